//! Notices a buffer that plays its frames again. No two frames of a real pool have the same noise.

use std::hash::{DefaultHasher, Hasher};

use meltwatch_frames::{Frame, Optics};

/// The most lit frames that a loop may have and be noticed.
const REMEMBERED: usize = 4096;
/// So many frames in a row must repeat earlier ones, in their order.
const PROOF: u32 = 8;

#[derive(Debug)]
pub(super) struct ReplayCheck {
    /// The row through the trained pool, as a share of the frame.
    row: (usize, usize),
    layer: Option<u32>,
    /// The hashes of the layer's lit frames by their numbers, and the numbers by the hashes.
    hashes: Vec<u64>,
    numbers: Vec<usize>,
    frames: usize,
    /// How far back the latest frames were seen before, and how many of them were.
    lag: usize,
    repeats: u32,
}

impl ReplayCheck {
    pub(super) fn new(optics: &Optics) -> Self {
        let height = optics.height as usize;
        Self {
            row: ((optics.pool_y_px as usize).min(height - 1), height),
            layer: None,
            hashes: vec![0; REMEMBERED],
            numbers: vec![0; REMEMBERED],
            frames: 0,
            lag: 0,
            repeats: 0,
        }
    }

    /// Takes the next lit frame, and says whether it is part of a replay.
    pub(super) fn is_replay(&mut self, frame: &Frame) -> bool {
        if self.layer.replace(frame.info.layer) != Some(frame.info.layer) {
            (self.frames, self.repeats) = (0, 0);
        }
        // One row, since a counter or a time stamp in another goes on changing.
        let row_bytes = frame.data().len() / self.row.1;
        let mut hasher = DefaultHasher::new();
        hasher.write(&frame.data()[self.row.0 * row_bytes..][..row_bytes]);
        let (hash, now) = (hasher.finish(), self.frames);
        let earlier = std::mem::replace(&mut self.numbers[hash as usize % REMEMBERED], now);
        let repeats = |lag: usize| {
            (2..=now.min(REMEMBERED)).contains(&lag)
                && self.hashes[(now - lag) % REMEMBERED] == hash
        };
        // A row without noise may stay the same by right.
        let has_changed = now > 0 && self.hashes[(now - 1) % REMEMBERED] != hash;
        (self.lag, self.repeats) = match now.saturating_sub(earlier) {
            _ if repeats(self.lag) => (self.lag, self.repeats.saturating_add(has_changed.into())),
            lag => (lag, repeats(lag).into()),
        };
        self.hashes[now % REMEMBERED] = hash;
        self.frames += 1;
        self.repeats >= PROOF
    }
}
