//! Faint differences that last through a window, as a spark or a track's start does not.

use meltwatch_frames::vectors::LANES;

use crate::statistics::{Window, trimmed_mean};

/// Frames of a window that may be as unusual as they like.
pub(super) const SPARKS: usize = 2;

/// The residual's excess, the residual's map, too bright, too dim, and out of place.
pub(super) fn indicators(
    window: &Window,
    residual: impl Iterator<Item = f32>,
    deviation: f32,
) -> [f32; 5] {
    let pixels = window.readout.map.len() as f32;
    let excess = trimmed_mean(window.readout.excess.iter().copied(), 0, SPARKS) / pixels;
    // Fourth powers, so that a few pixels far off outweigh many slightly off.
    let map = residual.map(|z| (z * z) * (z * z));
    let map = sum(&map.collect::<Vec<_>>()) / pixels;

    let [x, y] = [0, 1].map(|axis| {
        trimmed_mean(window.frames.iter().map(|frame| frame.offset_px[axis]), SPARKS, SPARKS)
    });
    [excess.sqrt(), map.sqrt().sqrt(), deviation, -deviation, x.hypot(y)]
}

/// In several sums at once, because each addition would otherwise wait for the one before.
fn sum(values: &[f32]) -> f32 {
    let (blocks, rest) = values.as_chunks::<LANES>();
    let add = |sums: [f32; LANES], more: &[f32; LANES]| std::array::from_fn(|i| sums[i] + more[i]);
    blocks.iter().fold([0.0; LANES], add).iter().chain(rest).sum()
}
