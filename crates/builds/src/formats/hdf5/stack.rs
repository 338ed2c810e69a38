//! Frames from an HDF5 file, with the laser power that RAISE-LPBF stores beside them.

use bytes::Bytes;
use meltwatch_frames::FrameFormat;

use crate::BuildError;
use crate::error::InFile;
use crate::formats::array::Array;
use crate::formats::clock::Clock;
use crate::formats::container::{self, Container, Dataset};
use crate::formats::hdf5::file::Hdf5;
use crate::formats::hdf5::store::Hdf5Store;
use crate::formats::lit::{self, Contrast};
use crate::formats::source::{LostFrames, Metadata, Source, spread};
use crate::options::Decoding;

/// The rate of RAISE-LPBF's camera, which its files do not state.
const RAISE_RATE_HZ: f64 = 20_000.0;
const MAX_SCAN_LINES: u64 = 1 << 20;

pub(crate) struct Hdf5Stack {
    array: Array<Hdf5Store>,
    /// The power of each frame's scan line, or none.
    powers_w: Vec<Option<f32>>,
    contrast: Contrast,
}

impl Hdf5Stack {
    pub(crate) fn open(
        hdf5: &Hdf5,
        stack: &Dataset,
        decoding: &Decoding,
    ) -> Result<Self, BuildError> {
        let path = hdf5.path().join(&stack.name);
        let store = hdf5.store(stack).reading(&path)?;
        let mut array = Array::new(&path, store, decoding).reading(&path)?;
        let powers_w = line_powers(hdf5, stack, &array).unwrap_or_default();
        let of_raise = Clock::rate(RAISE_RATE_HZ).filter(|_| !powers_w.is_empty());
        array.metadata.clock = container::clock(hdf5, stack, &array).or(of_raise);

        let sampled = spread(if powers_w.is_empty() { 0 } else { 32 }, array.stored_len());
        let levels = sampled
            .filter_map(|index| Some(lit::levels(&array.read(index, false).ok()?, array.format())));
        let contrast = Contrast::of(&levels.collect::<Vec<_>>());
        array.release();
        Ok(Self { array, powers_w, contrast })
    }
}

/// `scan_line_index` gives each frame a row of `laser_params`, which holds speed and power.
fn line_powers(hdf5: &Hdf5, stack: &Dataset, frames: &impl Source) -> Option<Vec<Option<f32>>> {
    let (group, _) = stack.split_name();
    let (lines, settings) =
        (hdf5.find(group, "scan_line_index")?, hdf5.find(group, "laser_params")?);
    if lines.vector_len() != Some(frames.len())
        || !matches!(settings.shape[..], [..MAX_SCAN_LINES, 2])
    {
        return None;
    }
    let settings = hdf5.values(settings, u64::MAX).ok()?;
    let power_w = |line: f64| {
        let [_speed, power] = settings.as_chunks().0.get(line as usize).filter(|_| line >= 0.0)?;
        Some(*power as f32).filter(|power| power.is_finite())
    };
    Some(hdf5.values(lines, frames.stored_len()).ok()?.into_iter().map(power_w).collect())
}

impl Source for Hdf5Stack {
    fn format(&self) -> FrameFormat {
        self.array.format()
    }

    fn len(&self) -> u64 {
        self.array.len()
    }

    fn stored_len(&self) -> u64 {
        self.array.stored_len()
    }

    fn read(&mut self, index: u64, ahead: bool) -> Result<Bytes, LostFrames> {
        self.array.read(index, ahead)
    }

    fn release(&mut self) {
        self.array.release();
    }

    fn metadata(&self) -> Metadata {
        self.array.metadata()
    }

    /// The file does not say when the laser is off, so a dark frame gets no power: with one it
    /// would count as a missing pool.
    fn power_w(&self, index: u64, data: &[u8]) -> Option<f32> {
        let power_w = (*self.powers_w.get(index as usize)?)?;
        self.contrast.is_above_floor(lit::levels(data, self.format())).then_some(power_w)
    }
}
