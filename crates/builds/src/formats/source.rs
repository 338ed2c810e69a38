//! What every way of storing frames has in common.

use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;
use meltwatch_frames::{CommandedTrack, FrameFormat, FrameInfo, PixelFormat, SensorReadings};

use crate::BuildError;
use crate::error::Cause;
use crate::formats::clock::Clock;

/// Frames of one format, by their index. Reading them in order is the fast way.
pub(crate) trait Source: Send {
    fn format(&self) -> FrameFormat;

    /// The frames that were recorded, damaged ones included.
    fn len(&self) -> u64;

    /// The frames before the place where the file is known to be cut off.
    fn stored_len(&self) -> u64 {
        self.len()
    }

    /// The pixels of a frame. `ahead` says whether the following frames will be read too.
    fn read(&mut self, index: u64, ahead: bool) -> Result<Bytes, LostFrames>;

    /// Damage that shows only once the last frame has been read.
    fn finish(&mut self) -> Result<(), BuildError> {
        Ok(())
    }

    /// Frees what was read ahead.
    fn release(&mut self) {}

    /// What the storage says besides the pixels.
    fn metadata(&self) -> Metadata {
        Metadata::default()
    }

    /// All about the frame that was read last, if that is stored with it.
    fn described(&self) -> Option<(FrameInfo, SensorReadings)> {
        None
    }

    /// The laser power that is stored with the frame whose pixels are `data`.
    fn power_w(&self, _index: u64, _data: &[u8]) -> Option<f32> {
        None
    }
}

/// Three hours of a 10 kHz camera, in a file that holds one layer.
pub(crate) const MAX_FRAMES: u64 = 100_000_000;

#[derive(Debug, Clone, Default)]
pub(crate) struct Metadata {
    /// Whether compression has changed the levels.
    pub(crate) lossy: bool,
    /// The highest value in a sample of an array whose type does not give the camera's depth.
    pub(crate) peak: Option<f64>,
    pub(crate) clock: Option<Clock>,
    /// What had to be decided from the data, for the user to read.
    pub(crate) notes: Vec<String>,
    /// For a source whose frames are [described](Source::described).
    pub(crate) streamed: Option<StreamedLayer>,
}

/// What a camera's stream has told of a whole layer.
#[derive(Debug, Clone)]
pub(crate) struct StreamedLayer {
    /// With those that were not stored.
    pub(crate) frames: u64,
    pub(crate) commanded: Option<Arc<[CommandedTrack]>>,
    /// Whether the recording stopped within it.
    pub(crate) is_cut_short: bool,
}

/// A frame cannot be read, and perhaps neither can those after it.
pub(crate) struct LostFrames {
    pub(crate) frames: u64,
    pub(crate) error: BuildError,
}

impl LostFrames {
    /// The frames from `index` on, in a file that ends after `stored` of its `len` frames.
    pub(crate) fn cut_off(path: &Path, index: u64, stored: u64, len: u64) -> Self {
        let cause = format!("it is cut off after {stored} of its {len} frames");
        Self { frames: len - index, error: BuildError::read(path, cause) }
    }
}

impl From<BuildError> for LostFrames {
    fn from(error: BuildError) -> Self {
        Self { frames: 1, error }
    }
}

/// A decoded frame.
pub(crate) struct Pixels {
    pub(crate) format: FrameFormat,
    pub(crate) data: Bytes,
    pub(crate) lossy: bool,
}

impl Pixels {
    /// Gives up the data if it has the format of the frames around it.
    pub(crate) fn expect(self, format: FrameFormat) -> Result<Bytes, Cause> {
        if self.format != format {
            return Err(format!("it is {}, but the other frames are {format}", self.format).into());
        }
        if self.data.len() != format.byte_len() {
            return Err("it holds less or more than one frame".into());
        }
        Ok(self.data)
    }
}

/// Checks a size from a header, before anything is allocated for it.
pub(crate) fn grey_format(width: u64, height: u64, bits: u32) -> Result<FrameFormat, Cause> {
    let pixels = match bits {
        1..=8 => PixelFormat::Mono8,
        9..=16 => PixelFormat::Mono16,
        _ => return Err(format!("it has {bits} bits a sample, and at most 16 are read").into()),
    };
    let side = |length| u32::try_from(length).unwrap_or(u32::MAX);
    Ok(FrameFormat::new(side(width), side(height), pixels)?)
}

/// BT.601 luma. The weights add up to 256, so grey that was saved as colour comes back exactly.
pub(crate) fn luma(red: u16, green: u16, blue: u16) -> u16 {
    ((77 * u32::from(red) + 150 * u32::from(green) + 29 * u32::from(blue) + 128) >> 8) as u16
}

/// Turns interleaved samples of grey or RGB, with or without alpha, into the data of a frame.
pub(crate) fn to_grey<T>(samples: &[T], channels: usize, format: FrameFormat) -> Bytes
where
    T: Copy + Into<u16>,
{
    let pixels = format.pixels();
    let colour = |pixel: &[T]| luma(pixel[0].into(), pixel[1].into(), pixel[2].into());
    match channels {
        // With its stride known, the compiler vectorises the common case.
        3 => pack(samples.as_chunks::<3>().0.iter().map(|pixel| colour(pixel)), pixels),
        1 | 2 => pack(samples.iter().step_by(channels).map(|&grey| grey.into()), pixels),
        _ => pack(samples.chunks_exact(channels).map(colour), pixels),
    }
}

fn pack(levels: impl Iterator<Item = u16>, pixels: PixelFormat) -> Bytes {
    if pixels == PixelFormat::Mono8 {
        levels.map(|level| level as u8).collect()
    } else {
        levels.flat_map(u16::to_le_bytes).collect()
    }
}

/// Reads pairs of bytes as 16-bit samples.
pub(crate) fn words(bytes: &[u8], from_bytes: impl Fn([u8; 2]) -> u16) -> Vec<u16> {
    bytes.as_chunks().0.iter().map(|&pair| from_bytes(pair)).collect()
}

/// Appends `count` samples of up to 16 bits that are packed with the high bit first.
pub(crate) fn unpack_bits(bytes: &[u8], count: usize, bits: usize, samples: &mut Vec<u16>) {
    samples.extend((0..count).map(|at| {
        let byte = |k: usize| u32::from(bytes.get(at * bits / 8 + k).copied().unwrap_or(0));
        let window = byte(0) << 24 | byte(1) << 16 | byte(2) << 8;
        (window << (at * bits % 8) >> (32 - bits)) as u16
    }));
}

/// `count` rising indices below `len`, one from each of as many equal stretches. Their places in
/// the stretches follow the golden ratio, so that they cannot fall in step with the hatch.
pub(crate) fn spread(count: u64, len: u64) -> impl Iterator<Item = u64> {
    let count = count.min(len);
    (0..count).map(move |k| {
        let bound = |k: u64| (u128::from(k) * u128::from(len) / u128::from(count)) as u64;
        let place = (0.5 + k as f64 * 0.618_033_988_749_895).fract();
        bound(k) + (place * (bound(k + 1) - bound(k)) as f64) as u64
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn grey_saved_as_colour_comes_back_exactly() {
        assert!((0..=u16::MAX).all(|level| luma(level, level, level) == level));
    }

    #[test]
    fn a_spread_rises_and_misses_no_phase_of_a_period() {
        let indices: Vec<_> = spread(100, 1000).collect();
        assert!(indices.is_sorted_by(|a, b| a < b) && indices[99] < 1000);
        assert!((0..10).all(|phase| indices.iter().any(|index| index % 10 == phase)));
        assert_eq!(spread(9, 3).collect::<Vec<_>>(), [0, 1, 2]);
    }
}
