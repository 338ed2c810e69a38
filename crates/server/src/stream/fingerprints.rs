//! Telling a frame that is sent again from a new one with the same index.

use std::hash::{DefaultHasher, Hash, Hasher};

use meltwatch_frames::{Frame, FrameInfo};

/// One lap of a 16-bit counter.
const SLOTS: usize = 1 << 16;
/// Noise alone makes a sensor's frames differ in a few hundred pixels.
const SAMPLES: usize = 31;
const SAMPLE_BYTES: usize = 8;

/// A frame's layer and index, as the camera gave them, and a hash of its time and some pixels.
#[derive(Debug, Clone, Copy)]
pub(super) struct Fingerprint {
    layer: u32,
    index: u64,
    content: u32,
}

impl Fingerprint {
    pub(super) fn of(frame: &Frame) -> Self {
        let (FrameInfo { layer, index, time_ns, .. }, pixels) = (frame.info, frame.data());
        let mut samples = [[0; SAMPLE_BYTES]; SAMPLES];
        for (sample, stretch) in
            samples.iter_mut().zip(pixels.chunks(pixels.len().div_ceil(SAMPLES)))
        {
            // One load for each, so that the processor waits for the memory of all at once.
            match stretch.first_chunk() {
                Some(whole) => *sample = *whole,
                None => sample[..stretch.len()].copy_from_slice(stretch),
            }
        }
        let mut hasher = DefaultHasher::new();
        (time_ns, samples.as_flattened()).hash(&mut hasher);
        Self { layer, index, content: hasher.finish() as u32 }
    }

    fn slot(self) -> usize {
        self.index as usize % SLOTS
    }
}

/// Those of a stream's latest frames.
#[derive(Debug, Default)]
pub(super) struct Fingerprints(Vec<Option<Fingerprint>>);

impl Fingerprints {
    pub(super) fn insert(&mut self, print: Fingerprint) {
        if self.0.len() <= print.slot() {
            self.0.resize(print.slot() + 1, None);
        }
        self.0[print.slot()] = Some(print);
    }

    /// Whether `frame` is the one that came under its index; `None` if none is remembered.
    pub(super) fn matches(&self, frame: &Frame) -> Option<bool> {
        let print = Fingerprint::of(frame);
        let earlier = (*self.0.get(print.slot())?)?;
        ((earlier.layer, earlier.index) == (print.layer, print.index))
            .then_some(earlier.content == print.content)
    }
}
