//! The pages of a TIFF file.
//!
//! The `tiff` crate decodes the pixels. The chain of pages is walked here, so that any page can be
//! read directly and a damaged one costs no other. The crate refuses palettes and packed samples,
//! so it is shown such a page as plain grey bytes, which are then made into levels.

use std::collections::HashSet;
use std::io::{self, Read, Seek, SeekFrom};

use tiff::ColorType::{Gray, GrayA, Multiband, RGB, RGBA};
use tiff::decoder::{Decoder, DecodingResult};
use tiff::tags::{PhotometricInterpretation, Tag};

use crate::error::Cause;
use crate::source::{Pixels, grey_format, luma, to_grey};

/// Where a page's directory starts.
#[derive(Clone, Copy)]
pub(crate) struct Page(u64);

/// A tag that has one number for its value.
#[derive(Clone, Copy)]
struct Field {
    tag: u64,
    value: u64,
    value_at: u64,
    value_len: usize,
}

struct Directory {
    fields: Vec<Field>,
    next_at: u64,
}

impl Directory {
    fn get(&self, tag: Tag) -> Option<Field> {
        self.fields.iter().copied().find(|field| field.tag == u64::from(tag.to_u16()))
    }
}

pub(crate) struct Tiff<R> {
    reader: R,
    big_endian: bool,
    /// The bytes in an offset: 8 in BigTIFF, otherwise 4. The first offset stands at that place.
    offset_len: usize,
}

impl<R: Read + Seek> Tiff<R> {
    pub(crate) fn new(mut reader: R) -> Result<Self, Cause> {
        let mut magic = [0; 4];
        reader.read_exact(&mut magic).map_err(|_| "the file is cut off")?;
        let offset_len = match &magic {
            b"II*\0" | b"MM\0*" => 4,
            b"II+\0" | b"MM\0+" => 8,
            _ => return Err("it is no TIFF file".into()),
        };
        Ok(Self { reader, big_endian: magic[0] == b'M', offset_len })
    }

    /// Adds up to `limit` pages, thumbnails aside. Those found before an error stay.
    pub(crate) fn walk(&mut self, pages: &mut Vec<Page>, limit: usize) -> Result<(), Cause> {
        self.reader.seek(SeekFrom::Start(self.offset_len as u64))?;
        let mut at = self.read_number(self.offset_len)?;
        let mut seen = HashSet::new();
        while at != 0 && pages.len() < limit {
            if !seen.insert(at) {
                return Err("its pages form a loop".into());
            }
            let directory = self.directory(Page(at))?;
            if directory.get(Tag::NewSubfileType).is_none_or(|kind| kind.value & 1 == 0) {
                pages.push(Page(at));
            }
            at = directory.next_at;
        }
        Ok(())
    }

    fn directory(&mut self, Page(start): Page) -> Result<Directory, Cause> {
        const SHORT: u64 = 3;
        let offset_len = self.offset_len;
        self.reader.seek(SeekFrom::Start(start))?;
        let count_len = if offset_len == 8 { 8 } else { 2 };
        let mut fields = Vec::new();
        for entry in 0..self.read_number(count_len)?.min(u16::MAX.into()) as usize {
            let (tag, kind) = (self.read_number(2)?, self.read_number(2)?);
            let count = self.read_number(offset_len)?;
            let value_len = if kind == SHORT { 2 } else { 4 };
            let value = self.read_number(value_len)?;
            self.read_number(offset_len - value_len)?;
            let end = count_len + (entry + 1) * (4 + 2 * offset_len);
            let value_at = start + (end - offset_len) as u64;
            fields.extend((count == 1).then_some(Field { tag, value, value_at, value_len }));
        }
        Ok(Directory { fields, next_at: self.read_number(offset_len)? })
    }

    fn read_number(&mut self, len: usize) -> Result<u64, Cause> {
        let mut bytes = [0; 8];
        self.reader.read_exact(&mut bytes[..len]).map_err(|_| "the file is cut off")?;
        if self.big_endian {
            bytes[..len].reverse();
        }
        Ok(u64::from_le_bytes(bytes))
    }

    /// A decoder of the file as it would be if it started at `page` and had these values.
    fn decoder(
        &mut self,
        page: Page,
        changes: impl Iterator<Item = (Field, u64)>,
    ) -> Result<Decoder<Patched<&mut R>>, Cause> {
        let changes = changes.map(|(field, value)| (field.value_at, field.value_len, value));
        let first_page = (self.offset_len as u64, self.offset_len, page.0);
        let patches = changes.chain([first_page]).map(|(at, len, value)| match self.big_endian {
            true => (at, value.to_be_bytes()[8 - len..].to_vec()),
            false => (at, value.to_le_bytes()[..len].to_vec()),
        });
        let patches = patches.collect();
        self.reader.rewind()?;
        Ok(Decoder::new(Patched { reader: &mut self.reader, at: 0, patches })?)
    }

    pub(crate) fn decode(&mut self, page: Page) -> Result<Pixels, Cause> {
        let directory = self.directory(page)?;
        let code = |kind: PhotometricInterpretation| u64::from(kind.to_u16());
        let palette = directory.get(Tag::PhotometricInterpretation);
        let palette =
            palette.filter(|kind| kind.value == code(PhotometricInterpretation::RGBPalette));
        let packed =
            directory.get(Tag::BitsPerSample).filter(|bits| matches!(bits.value, 1..=7 | 9..=15));
        let packed = packed.zip(directory.get(Tag::ImageWidth));
        if packed.is_some() && directory.get(Tag::TileWidth).is_some() {
            return Err("its samples are packed in tiles; save it with 16 bits".into());
        }
        let as_grey = palette.map(|kind| (kind, code(PhotometricInterpretation::BlackIsZero)));
        let as_bytes = packed
            .map(|(bits, width)| [(bits, 8), (width, (width.value * bits.value).div_ceil(8))]);
        let only_page = page.0 == 2 * self.offset_len as u64 && directory.next_at == 0;
        let mut decoder = self.decoder(page, as_bytes.into_iter().flatten().chain(as_grey))?;

        let (colour, (width, height)) = (decoder.colortype()?, decoder.dimensions()?);
        if !matches!(
            colour,
            Gray(_) | GrayA(_) | RGB(_) | RGBA(_) | Multiband { num_samples: 2, .. }
        ) {
            return Err(format!("its colours are {colour:?}, not grey, RGB or a palette").into());
        }
        let stored = (colour.bit_depth().into(), width.into());
        let (bits, width) = packed.map_or(stored, |(bits, width)| (bits.value, width.value));
        let format = grey_format(width, height.into(), bits as u32)?;
        let channels = usize::from(colour.num_samples());
        if only_page && let Ok(description) = decoder.get_tag_ascii_string(Tag::ImageDescription) {
            refuse_hidden_pages(&description)?;
        }

        let mut buffer = DecodingResult::U8(Vec::new());
        decoder.read_image_to_buffer(&mut buffer)?;
        let mut samples = match (buffer, bits, channels) {
            (DecodingResult::U8(grey), 8, 1) if palette.is_none() => {
                return Ok(Pixels { format, data: grey.into() });
            }
            (DecodingResult::U8(samples), 8, _) => samples.into_iter().map(u16::from).collect(),
            (DecodingResult::U8(bytes), _, 1) => unpack_bits(&bytes, width as usize, bits as usize),
            (DecodingResult::U16(samples), 16, _) => samples,
            _ => return Err("its samples are not unsigned integers of 8 to 16 bits".into()),
        };
        if directory.get(Tag::PlanarConfiguration).is_some_and(|planar| planar.value == 2) {
            let plane = samples.len() / channels;
            samples = (0..plane * channels)
                .map(|i| samples[i % channels * plane + i / channels])
                .collect();
        }
        if palette.is_some() {
            look_up(&mut samples, &decoder.get_tag_u16_vec(Tag::ColorMap)?, bits)?;
        }
        Ok(Pixels { format, data: to_grey(&samples, channels, format) })
    }
}

/// A palette lists all reds, then all greens, then all blues, with 16 bits each.
fn look_up(samples: &mut [u16], palette: &[u16], bits: u64) -> Result<(), Cause> {
    let colours = 1 << bits;
    if palette.len() != 3 * colours {
        return Err("its palette is incomplete".into());
    }
    let shift = if bits > 8 { 0 } else { 8 };
    for sample in samples {
        let part = |plane: usize| palette[plane * colours + usize::from(*sample)] >> shift;
        *sample = luma(part(0), part(1), part(2));
    }
    Ok(())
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
fn unpack_bits(bytes: &[u8], width: usize, bits: usize) -> Vec<u16> {
    let mut samples = Vec::new();
    for row in bytes.chunks_exact((width * bits).div_ceil(8)) {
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
