//! TIFF files of one page or many.
//!
//! The `tiff` crate decodes the pixels. The chain of pages is walked here, so that any page can be
//! read directly and a damaged one costs no other.

use std::collections::HashSet;
use std::fs::File;
use std::io::{self, BufReader, Cursor, Read, Seek, SeekFrom};
use std::path::PathBuf;

use bytes::Bytes;
use meltwatch_frames::FrameFormat;
use tiff::decoder::{Decoder, DecodingResult};
use tiff::tags::Tag;

use crate::BuildError;
use crate::error::{Cause, InFile};
use crate::source::{Lost, Pixels, Source, grey_format, luma, to_grey};
use crate::storage::{DiskFile, StoredFile};

/// A multi-page TIFF file.
pub(crate) struct TiffStack {
    path: PathBuf,
    tiff: Tiff<BufReader<File>>,
    pages: Vec<Page>,
    format: FrameFormat,
    /// Why the chain of pages ends early, if it does.
    broken: Option<Cause>,
    _file: DiskFile,
}

impl TiffStack {
    pub(crate) fn open(stored: &StoredFile) -> Result<Self, BuildError> {
        let (path, file) = (stored.path(), stored.unpacked()?);
        let mut tiff = Tiff::new(BufReader::new(File::open(&file).reading(path)?)).reading(path)?;
        let mut pages = Vec::new();
        let broken = tiff.walk(&mut pages, usize::MAX).err();
        let format = match pages.iter().find_map(|page| tiff.decode(page).ok()) {
            Some(pixels) => pixels.format,
            None => {
                let cause = pages.first().and_then(|page| tiff.decode(page).err()).or(broken);
                return Err(BuildError::read(path, cause.unwrap_or("it has no pages".into())));
            }
        };
        Ok(Self { path: path.to_owned(), tiff, pages, format, broken, _file: file })
    }
}

impl Source for TiffStack {
    fn format(&self) -> FrameFormat {
        self.format
    }

    fn len(&self) -> u64 {
        self.pages.len() as u64
    }

    fn read(&mut self, index: u64, _ahead: bool) -> Result<Bytes, Lost> {
        let pixels = self.tiff.decode(&self.pages[index as usize]);
        let data = pixels.and_then(|pixels| pixels.expect(self.format));
        Ok(data.map_err(|cause| format!("page {}: {cause}", index + 1)).reading(&self.path)?)
    }

    fn finish(&mut self) -> Result<(), BuildError> {
        self.broken.take().map_or(Ok(()), |cause| {
            Err(format!("what follows page {} is lost: {cause}", self.pages.len()))
                .reading(&self.path)
        })
    }
}

/// Whether the file has more than one page, thumbnails aside.
pub(crate) fn is_stack(file: &StoredFile) -> Result<bool, BuildError> {
    // Unpacking a large file only to look at it would take long, and frames are smaller.
    const LARGE: usize = 40 << 20;
    fn several_pages(reader: impl Read + Seek) -> Result<bool, Cause> {
        let mut pages = Vec::new();
        let walked = Tiff::new(reader)?.walk(&mut pages, 2);
        // A first page that points at a missing second one is what is left of a stack.
        if pages.is_empty() { walked.map(|()| false) } else { Ok(pages.len() > 1 || walked.is_err()) }
    }
    let path = file.path();
    if !file.is_zipped() {
        return several_pages(BufReader::new(File::open(path).reading(path)?)).reading(path);
    }
    let head = file.head(LARGE)?;
    Ok(head.len() == LARGE || several_pages(Cursor::new(head)).reading(path)?)
}

pub(crate) fn decode_single(bytes: &[u8]) -> Result<Pixels, Cause> {
    let mut tiff = Tiff::new(Cursor::new(bytes))?;
    let mut pages = Vec::new();
    tiff.walk(&mut pages, 2)?;
    match &pages[..] {
        [page] => tiff.decode(page),
        [] => Err("it has no pages".into()),
        _ => Err("it has several pages, but the files around it have one".into()),
    }
}

struct Page {
    directory_at: u64,
    /// Where the page says that its samples index a palette, if they do.
    palette_flag_at: Option<u64>,
}

struct Tiff<R> {
    reader: R,
    big_endian: bool,
    /// The bytes in an offset: 8 in BigTIFF, otherwise 4. The first offset stands at that place.
    offset_len: usize,
}

impl<R: Read + Seek> Tiff<R> {
    fn new(mut reader: R) -> Result<Self, Cause> {
        let mut magic = [0; 4];
        reader.read_exact(&mut magic)?;
        let offset_len = match &magic {
            b"II*\0" | b"MM\0*" => 4,
            b"II+\0" | b"MM\0+" => 8,
            _ => return Err("it is no TIFF file".into()),
        };
        Ok(Self { reader, big_endian: magic[0] == b'M', offset_len })
    }

    fn read_number(&mut self, len: usize) -> Result<u64, Cause> {
        let mut bytes = [0; 8];
        self.reader.read_exact(&mut bytes[..len]).map_err(|_| "the file is cut off")?;
        if self.big_endian {
            bytes[..len].reverse();
        }
        Ok(u64::from_le_bytes(bytes))
    }

    fn encode_number(&self, number: u64, len: usize) -> Vec<u8> {
        let mut bytes = number.to_le_bytes()[..len].to_vec();
        if self.big_endian {
            bytes.reverse();
        }
        bytes
    }

    /// Adds up to `limit` pages. Those found before an error stay.
    fn walk(&mut self, pages: &mut Vec<Page>, limit: usize) -> Result<(), Cause> {
        const SUBFILE_TYPE: u64 = 254;
        const PHOTOMETRIC: u64 = 262;
        const SHORT: u64 = 3;
        const PALETTE: u64 = 3;
        let offset_len = self.offset_len;
        self.reader.seek(SeekFrom::Start(offset_len as u64))?;
        let mut directory_at = self.read_number(offset_len)?;
        let mut seen = HashSet::new();
        while directory_at != 0 && pages.len() < limit {
            if !seen.insert(directory_at) {
                return Err("its pages form a loop".into());
            }
            self.reader.seek(SeekFrom::Start(directory_at))?;
            let (mut page, mut thumbnail) = (Page { directory_at, palette_flag_at: None }, false);
            for _ in 0..self.read_number(if offset_len == 8 { 8 } else { 2 })? {
                let (tag, kind) = (self.read_number(2)?, self.read_number(2)?);
                self.read_number(offset_len)?;
                let value_len = if kind == SHORT { 2 } else { 4 };
                let value = self.read_number(value_len)?;
                self.read_number(offset_len - value_len)?;
                thumbnail |= tag == SUBFILE_TYPE && value & 1 == 1;
                if (tag, kind, value) == (PHOTOMETRIC, SHORT, PALETTE) {
                    page.palette_flag_at = Some(self.reader.stream_position()? - offset_len as u64);
                }
            }
            if !thumbnail {
                pages.push(page);
            }
            directory_at = self.read_number(offset_len)?;
        }
        Ok(())
    }

    fn decode(&mut self, page: &Page) -> Result<Pixels, Cause> {
        // The decoder is shown a file that starts at this page. It refuses palettes, so it is told
        // that the indices are grey levels.
        const BLACK_IS_ZERO: u64 = 1;
        let first_page = self.encode_number(page.directory_at, self.offset_len);
        let mut patches = vec![(self.offset_len as u64, first_page)];
        patches.extend(page.palette_flag_at.map(|at| (at, self.encode_number(BLACK_IS_ZERO, 2))));
        self.reader.rewind()?;
        let mut decoder = Decoder::new(Patched { reader: &mut self.reader, at: 0, patches })?;

        let (width, height) = decoder.dimensions()?;
        let colour = decoder.colortype()?;
        let (bits, channels) = (colour.bit_depth(), usize::from(colour.num_samples()));
        let format = grey_format(width.into(), height.into(), bits.into())?;
        let interleaved = decoder.find_tag_unsigned(Tag::PlanarConfiguration)? != Some(2_u16);
        use tiff::ColorType::{Gray, GrayA, Multiband, RGB, RGBA};
        if !matches!(colour, Gray(_) | GrayA(_) | RGB(_) | RGBA(_) | Multiband { num_samples: 2, .. })
        {
            return Err(format!("its colours are {colour:?}, not grey, RGB or a palette").into());
        }
        if !decoder.more_images() && page.directory_at == self.offset_len as u64 * 2 {
            refuse_hidden_pages(&decoder.get_tag_ascii_string(Tag::ImageDescription).unwrap_or_default())?;
        }

        let mut buffer = DecodingResult::U8(Vec::new());
        decoder.read_image_to_buffer(&mut buffer)?;
        let mut samples = match (buffer, bits) {
            (DecodingResult::U8(grey), 8) if channels == 1 && page.palette_flag_at.is_none() => {
                return Ok(Pixels { format, data: grey.into() });
            }
            (DecodingResult::U8(samples), 8) => samples.into_iter().map(u16::from).collect(),
            (DecodingResult::U16(samples), 16) => samples,
            (mut packed @ (DecodingResult::U8(_) | DecodingResult::U16(_)), _) if channels == 1 => {
                let swapped = bits > 8 && self.big_endian != cfg!(target_endian = "big");
                unpack_bits(packed.as_buffer(0).as_bytes_mut(), format, bits.into(), swapped)
            }
            _ => return Err("its samples are not unsigned integers of 8 to 16 bits".into()),
        };
        if !interleaved {
            let plane = samples.len() / channels;
            samples = (0..plane * channels).map(|i| samples[i % channels * plane + i / channels]).collect();
        }
        if page.palette_flag_at.is_some() {
            let palette = decoder.get_tag_u16_vec(Tag::ColorMap)?;
            let colours = 1 << bits;
            if palette.len() != 3 * colours {
                return Err("its palette is incomplete".into());
            }
            let shift = if bits > 8 { 0 } else { 8 };
            for sample in &mut samples {
                let part = |plane: usize| palette[plane * colours + usize::from(*sample)] >> shift;
                *sample = luma(part(0), part(1), part(2));
            }
        }
        Ok(Pixels { format, data: to_grey(&samples, channels, format) })
    }
}

/// Beyond 4 GB, ImageJ describes only the first page and counts the others in a comment.
fn refuse_hidden_pages(description: &str) -> Result<(), Cause> {
    match description.lines().find_map(|line| line.strip_prefix("images=")) {
        Some(count) if description.starts_with("ImageJ") && count != "1" => {
            Err(format!("it lists one of its {count} pages; save it as BigTIFF or .npy").into())
        }
        _ => Ok(()),
    }
}

/// Samples of 10, 12 or 14 bits are packed with the high bit first, and rows start on a byte.
/// `swapped` undoes the decoder's swapping of bytes, which suits only 16-bit samples.
fn unpack_bits(bytes: &mut [u8], format: FrameFormat, bits: usize, swapped: bool) -> Vec<u16> {
    let width = format.width() as usize;
    let mut samples = Vec::new();
    for row in bytes.chunks_exact_mut((width * bits).div_ceil(8)).take(format.height() as usize) {
        if swapped {
            row.as_chunks_mut::<2>().0.iter_mut().for_each(|pair| pair.reverse());
        }
        samples.extend((0..width).map(|x| {
            let byte = |k: usize| u32::from(row.get(x * bits / 8 + k).copied().unwrap_or(0));
            let window = byte(0) << 24 | byte(1) << 16 | byte(2) << 8;
            (window << (x * bits % 8) >> (32 - bits)) as u16
        }));
    }
    samples
}

/// A file with other bytes in a few places.
struct Patched<R> {
    reader: R,
    at: u64,
    patches: Vec<(u64, Vec<u8>)>,
}

impl<R: Read> Read for Patched<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.reader.read(buffer)?;
        for (start, patch) in &self.patches {
            for (place, &byte) in (*start..).zip(patch) {
                if (self.at..self.at + len as u64).contains(&place) {
                    buffer[(place - self.at) as usize] = byte;
                }
            }
        }
        self.at += len as u64;
        Ok(len)
    }
}

impl<R: Seek> Seek for Patched<R> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.at = self.reader.seek(to)?;
        Ok(self.at)
    }
}
