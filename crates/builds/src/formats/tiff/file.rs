//! The pages of a TIFF file.
//!
//! The chain of pages is walked here, so that any page can be read directly and a damaged one
//! costs no other.

use std::collections::HashSet;
use std::io::{self, Read, Seek, SeekFrom};

use tiff::decoder::Decoder;
use tiff::tags::Tag;

use crate::error::Cause;

/// OME's list of the pages of a long recording makes for a long description.
const MAX_DESCRIPTION_BYTES: u64 = 1 << 20;

#[derive(Clone, Copy)]
pub(crate) struct Page {
    /// Where its directory starts.
    pub(crate) at: u64,
    /// How far its pixels lie behind those of that directory, which it may share with others.
    pub(crate) shift: u64,
    /// Its width and height.
    size: [u64; 2],
}

/// Removes the thumbnails that no tag marks: a few pages of at most half the others' sides, which
/// stand at the start, at the end, or beside every frame. Elsewhere such a page is a damaged frame.
pub(crate) fn remove_thumbnails(pages: &mut Vec<Page>) {
    const MOST_IN_A_ROW: usize = 4;
    let Some(full) = pages.iter().take(MOST_IN_A_ROW + 1).map(|page| page.size).max() else {
        return;
    };
    let is_small = |page: &Page| [0, 1].iter().all(|&at| page.size[at] <= full[at].div_ceil(2));
    let runs = Vec::from_iter(pages.chunk_by(|a, b| is_small(a) == is_small(b)));
    let alternate = runs.iter().all(|run| is_small(&run[0]) || run.len() == 1);
    let are_thumbnails = |at: usize, run: &[Page]| {
        let is_placed = alternate || at == 0 || at == runs.len() - 1;
        runs.len() > 1 && is_small(&run[0]) && run.len() <= MOST_IN_A_ROW && is_placed
    };
    let kept = runs.iter().enumerate().filter(|&(at, run)| !are_thumbnails(at, run));
    *pages = kept.flat_map(|(_, run)| run.iter().copied()).collect();
}

impl Page {
    /// The page whose pixels lie `shift` bytes behind this one's, and which has no directory.
    pub(crate) fn shifted(self, shift: u64) -> Self {
        Self { shift, ..self }
    }
}

/// A tag that has one number for its value.
#[derive(Clone, Copy)]
pub(crate) struct Field {
    tag: u64,
    pub(crate) value: u64,
    value_at: u64,
    value_len: usize,
}

pub(crate) struct Directory {
    fields: Vec<Field>,
    /// Where the description lies, and its length.
    description: Option<(u64, u64)>,
    /// Where the first strip's offset lies, and its length.
    first_strip: Option<(u64, usize)>,
    /// Where the bits of the first sample lie.
    first_bits: Option<u64>,
    next_at: u64,
}

impl Directory {
    pub(crate) fn get(&self, tag: Tag) -> Option<Field> {
        self.fields.iter().copied().find(|field| field.tag == u64::from(tag.to_u16()))
    }

    pub(crate) fn value(&self, tag: Tag) -> Option<u64> {
        self.get(tag).map(|field| field.value)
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
            let page = Page { at, shift: 0, size: [0; 2] };
            let directory = self.directory(page)?;
            if directory.get(Tag::NewSubfileType).is_none_or(|kind| kind.value & 1 == 0) {
                let size = [Tag::ImageWidth, Tag::ImageLength].map(|tag| directory.value(tag));
                pages.push(Page { size: size.map(|side| side.unwrap_or(0)), ..page });
            }
            at = directory.next_at;
        }
        Ok(())
    }

    pub(crate) fn directory(&mut self, Page { at: start, .. }: Page) -> Result<Directory, Cause> {
        let offset_len = self.offset_len;
        self.reader.seek(SeekFrom::Start(start))?;
        let count_len = if offset_len == 8 { 8 } else { 2 };
        let (mut fields, mut description, mut first_strip, mut first_bits) =
            (Vec::new(), None, None, None);
        for entry in 0..self.read_number(count_len)?.min(u16::MAX.into()) as usize {
            let (tag, kind) = (self.read_number(2)?, self.read_number(2)?);
            let count = self.read_number(offset_len)?;
            let element_len = match kind {
                1 | 2 => 1,
                3 => 2,
                16 => offset_len,
                _ => 4,
            };
            // Values that do not fit into the entry lie elsewhere, and it holds their offset.
            let inline = count <= (offset_len / element_len) as u64;
            let value_len = if inline { element_len } else { offset_len };
            let value = self.read_number(value_len)?;
            self.read_number(offset_len - value_len)?;
            let end = count_len + (entry + 1) * (4 + 2 * offset_len);
            let value_at = if inline { start + (end - offset_len) as u64 } else { value };
            match Tag::from_u16(tag as u16) {
                Some(Tag::ImageDescription) => _ = description.get_or_insert((value_at, count)),
                Some(Tag::StripOffsets) => first_strip = Some((value_at, element_len)),
                Some(Tag::BitsPerSample) => first_bits = Some(value_at),
                _ => {}
            }
            fields.extend((count == 1).then_some(Field { tag, value, value_at, value_len }));
        }
        let next_at = self.read_number(offset_len)?;
        Ok(Directory { fields, description, first_strip, first_bits, next_at })
    }

    /// Empty if there is none, or it cannot be read.
    pub(crate) fn description(&mut self, directory: &Directory) -> String {
        let mut text = Vec::new();
        if let Some((at, len)) = directory.description
            && self.reader.seek(SeekFrom::Start(at)).is_ok()
        {
            _ = self.reader.by_ref().take(len.min(MAX_DESCRIPTION_BYTES)).read_to_end(&mut text);
        }
        String::from_utf8_lossy(&text).into_owned()
    }

    /// For an uncompressed page: its bytes, and how many like it fit into the rest of the file.
    pub(crate) fn room(&mut self, directory: &Directory) -> Option<(u64, u64)> {
        if directory.value(Tag::Compression).is_some_and(|compression| compression != 1) {
            return None;
        }
        let mut number = |at, len| {
            self.reader.seek(SeekFrom::Start(at)).ok()?;
            self.read_number(len).ok()
        };
        let (strip_at, strip_len) = directory.first_strip?;
        let (start, bits) = (number(strip_at, strip_len)?, number(directory.first_bits?, 2)?);
        let samples = directory.value(Tag::SamplesPerPixel).unwrap_or(1);
        let row_bits = directory.value(Tag::ImageWidth)?.checked_mul(samples)?.checked_mul(bits)?;
        let len = row_bits.div_ceil(8).checked_mul(directory.value(Tag::ImageLength)?)?;
        let rest = self.reader.seek(SeekFrom::End(0)).ok()?.checked_sub(start)?;
        Some((len, rest.checked_div(len)?))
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
    pub(crate) fn decoder(
        &mut self,
        page: Page,
        changes: impl Iterator<Item = (Field, u64)>,
    ) -> Result<Decoder<Patched<&mut R>>, Cause> {
        let changes = changes.map(|(field, value)| (field.value_at, field.value_len, value));
        let first_page = (self.offset_len as u64, self.offset_len, page.at);
        let patches = changes.chain([first_page]).map(|(at, len, value)| match self.big_endian {
            true => (at, value.to_be_bytes()[8 - len..].to_vec()),
            false => (at, value.to_le_bytes()[..len].to_vec()),
        });
        let patches = patches.collect();
        self.reader.rewind()?;
        Ok(Decoder::new(Patched { reader: &mut self.reader, at: 0, patches, pixels: None })?)
    }
}

/// A file with other bytes in a few places.
pub(crate) struct Patched<R> {
    reader: R,
    at: u64,
    patches: Vec<(u64, Vec<u8>)>,
    /// Set once the directory has been read, and only pixels are left.
    pub(crate) pixels: Option<PixelBytes>,
}

/// How the stored pixels differ from what the directory makes the decoder expect.
#[derive(Clone, Copy)]
pub(crate) struct PixelBytes {
    pub(crate) shift: u64,
    /// `FillOrder` 2: each byte has its lowest bit first.
    pub(crate) bits_reversed: bool,
}

impl<R: Read> Read for Patched<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.reader.read(buffer)?;
        let read = &mut buffer[..len];
        match self.pixels {
            Some(PixelBytes { bits_reversed: true, .. }) => {
                read.iter_mut().for_each(|byte| *byte = byte.reverse_bits());
            }
            Some(_) => {}
            None => {
                for (start, patch) in &self.patches {
                    for (place, &byte) in (*start..).zip(patch) {
                        if (self.at..self.at + len as u64).contains(&place) {
                            read[(place - self.at) as usize] = byte;
                        }
                    }
                }
            }
        }
        self.at += len as u64;
        Ok(len)
    }
}

impl<R: Seek> Seek for Patched<R> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.at = self.reader.seek(match (to, self.pixels) {
            (SeekFrom::Start(at), Some(pixels)) => SeekFrom::Start(at.saturating_add(pixels.shift)),
            _ => to,
        })?;
        Ok(self.at)
    }
}
