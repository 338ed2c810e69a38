//! Frames from a Phantom `.cine` file.
//!
//! They come as the sensor saw them: the flips, crop and tone curve that the maker's viewer keeps
//! in the file are not applied.

use std::path::PathBuf;
use std::sync::LazyLock;

use bytes::Bytes;
use meltwatch_frames::FrameFormat;

use crate::BuildError;
use crate::error::{Cause, InFile};
use crate::excerpt::{Excerpt, little_endian};
use crate::formats::clock::Clock;
use crate::formats::source::{
    LostFrames, MAX_FRAMES, Metadata, Source, grey_format, to_grey, unpack_bits, words,
};
use crate::storage::StoredFile;

/// Places in the camera's setup.
const SETUP_LEN_AT: usize = 142;
const FRAME_RATE_AT: usize = 768;
/// The tagged block that has a time for each stored frame.
const TIME_BLOCK: u64 = 1002;

/// Packed 10-bit levels are 12-bit ones on the curve of BT.709, with black at 64 and white at 1014.
/// This undoes it to within two levels of the maker's table.
static LINEAR: LazyLock<[u16; 1024]> = LazyLock::new(|| {
    std::array::from_fn(|code| {
        let signal = (code as f64 - 64.0) / 950.0;
        let light =
            if signal < 0.081 { signal / 4.5 } else { ((signal + 0.0993) / 1.0993).powf(2.22) };
        if code > 1014 { 4095 } else { (64.0 + 4000.0 * light).round() as u16 }
    })
});

#[derive(Clone, Copy)]
enum Packing {
    /// Whole bytes, with the last row first. Colours are blue, green, red.
    Plain { sample_len: usize, channels: usize },
    /// One stream of bits, with the first row first.
    Packed { bits: usize },
}

pub(crate) struct Cine {
    path: PathBuf,
    file: Excerpt,
    format: FrameFormat,
    packing: Packing,
    offsets: Vec<u64>,
    /// The frames that start within the file.
    stored_len: u64,
    clock: Option<Clock>,
}

impl Cine {
    pub(crate) fn open(stored: &StoredFile) -> Result<Self, BuildError> {
        Self::parse(stored.path().to_owned(), stored.seekable()?).reading(stored.path())
    }

    fn parse(path: PathBuf, mut file: Excerpt) -> Result<Self, Cause> {
        let header = file.bytes_at(0, 44)?;
        if !header.starts_with(b"CI") {
            return Err("it is no Phantom .cine file".into());
        }
        match little_endian(&header, 4, 2) {
            0 => {}
            2 => return Err("it is raw colour; save it as interpolated Cine, or as TIFF".into()),
            _ => return Err("it is compressed; save it as Cine Raw, or as TIFF".into()),
        }
        let [len, bitmap_at, setup_at, offsets_at] =
            [20, 24, 28, 32].map(|at| little_endian(&header, at, 4));
        if !(1..MAX_FRAMES).contains(&len) {
            return Err(format!("its header claims {len} frames").into());
        }

        let bitmap = file.bytes_at(bitmap_at, 20)?;
        let (packing, bits) = match (little_endian(&bitmap, 16, 4), little_endian(&bitmap, 14, 2)) {
            (0, 8) => (Packing::Plain { sample_len: 1, channels: 1 }, 8),
            (0, 16) => (Packing::Plain { sample_len: 2, channels: 1 }, 16),
            (0, 24) => (Packing::Plain { sample_len: 1, channels: 3 }, 8),
            (0, 48) => (Packing::Plain { sample_len: 2, channels: 3 }, 16),
            (256, _) => (Packing::Packed { bits: 10 }, 16),
            (1024, _) => (Packing::Packed { bits: 12 }, 16),
            (packing, bits) => {
                return Err(format!("its pixels have {bits} bits in packing {packing}").into());
            }
        };
        let format = grey_format(little_endian(&bitmap, 4, 4), little_endian(&bitmap, 8, 4), bits)?;

        // The first version of the format has offsets of 32 bits.
        let offset_len = if little_endian(&header, 6, 2) == 0 { 4 } else { 8 };
        let table = file.bytes_at(offsets_at, len * offset_len as u64)?;
        let offsets: Vec<_> =
            table.chunks(offset_len).map(|offset| little_endian(offset, 0, offset_len)).collect();
        let stored_len = offsets.iter().rposition(|&at| at < file.len()).map_or(0, |last| last + 1);
        let clock = clock(&mut file, setup_at, offsets_at, len);
        Ok(Self { path, file, format, packing, offsets, stored_len: stored_len as u64, clock })
    }

    fn frame(&mut self, index: u64) -> Result<Bytes, Cause> {
        // An annotation comes first. It starts with its own length and ends with the pixels'.
        let start = self.offsets[index as usize];
        let annotation_len = little_endian(&self.file.bytes_at(start, 4)?, 0, 4);
        if annotation_len < 8 {
            return Err("its annotation is damaged".into());
        }
        let pixels_at = start + annotation_len;
        let len = little_endian(&self.file.bytes_at(pixels_at - 4, 4)?, 0, 4) as usize;
        let (width, height) = (self.format.width() as usize, self.format.height() as usize);
        let wrong_size = || format!("it has {len} bytes, which is no frame of {width}×{height}");

        match self.packing {
            Packing::Packed { bits } => {
                if len != (width * height * bits).div_ceil(8) {
                    return Err(wrong_size().into());
                }
                let (bytes, mut levels) = (self.file.bytes_at(pixels_at, len as u64)?, Vec::new());
                unpack_bits(&bytes, width * height, bits, &mut levels);
                if bits == 10 {
                    let linear = &*LINEAR;
                    levels.iter_mut().for_each(|level| *level = linear[usize::from(*level)]);
                }
                Ok(to_grey(&levels, 1, self.format))
            }
            Packing::Plain { sample_len, channels } => {
                let row_len = width * channels * sample_len;
                if ![row_len * height, row_len.next_multiple_of(4) * height].contains(&len) {
                    return Err(wrong_size().into());
                }
                let bytes = self.file.bytes_at(pixels_at, len as u64)?;
                let rows: Vec<_> =
                    bytes.chunks(len / height).rev().map(|r| &r[..row_len]).collect();
                let bytes = rows.concat();
                let mut samples = match (channels, sample_len) {
                    (1, _) => return Ok(bytes.into()),
                    (_, 1) => bytes.into_iter().map(u16::from).collect(),
                    _ => words(&bytes, u16::from_le_bytes),
                };
                samples.chunks_mut(channels).for_each(<[u16]>::reverse);
                Ok(to_grey(&samples, channels, self.format))
            }
        }
    }
}

/// The times of the frames, else the rate that the camera was set to.
fn clock(file: &mut Excerpt, setup_at: u64, blocks_end: u64, frames: u64) -> Option<Clock> {
    let start = file.bytes_at(setup_at, SETUP_LEN_AT as u64 + 2).ok()?;
    let setup = file.bytes_at(setup_at, little_endian(&start, SETUP_LEN_AT, 2)).ok()?;
    let rate = Clock::rate(little_endian(&setup, FRAME_RATE_AT, 4) as f64);

    // Each block starts with its length and its tag.
    let mut at = setup_at + setup.len() as u64;
    while at + 8 <= blocks_end {
        let head = file.bytes_at(at, 8).ok()?;
        let (len, tag) = (little_endian(&head, 0, 4), little_endian(&head, 4, 2));
        if tag == TIME_BLOCK && len == 8 + 8 * frames {
            // Seconds and a binary fraction of 32 bits each. The lowest two bits are flags.
            let time_ns = |time: &[u8]| {
                ((u128::from(little_endian(time, 0, 8) & !3) * 1_000_000_000) >> 32) as u64
            };
            let times = file.bytes_at(at + 8, len - 8).ok()?;
            return Clock::stamps(times.chunks(8).map(time_ns).collect()).or(rate);
        }
        if len < 8 {
            break;
        }
        at += len;
    }
    rate
}

impl Source for Cine {
    fn format(&self) -> FrameFormat {
        self.format
    }

    fn len(&self) -> u64 {
        self.offsets.len() as u64
    }

    fn stored_len(&self) -> u64 {
        self.stored_len.max(1)
    }

    fn read(&mut self, index: u64, _ahead: bool) -> Result<Bytes, LostFrames> {
        if index >= self.stored_len {
            return Err(LostFrames::cut_off(&self.path, index, self.stored_len, self.len()));
        }
        let frame = self.frame(index).map_err(|cause| format!("frame {index}: {cause}"));
        Ok(frame.reading(&self.path)?)
    }

    fn metadata(&self) -> Metadata {
        Metadata { clock: self.clock.clone(), ..Metadata::default() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_curve_meets_the_published_table() {
        let published = [
            (0, 2),
            (64, 64),
            (160, 156),
            (256, 290),
            (512, 998),
            (800, 2468),
            (1014, 4064),
            (1023, 4095),
        ];
        for (code, level) in published {
            assert!(LINEAR[code].abs_diff(level) <= 2, "{code}: {}", LINEAR[code]);
        }
        assert!(LINEAR.is_sorted());
    }
}
