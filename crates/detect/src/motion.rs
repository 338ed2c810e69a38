//! Indicators of how a pool moves from frame to frame.
//!
//! A fault may show only sound frames, in an unsound order. Each frame is therefore reduced to its
//! leading modes of shape, and a window is judged by the steps between them. Means are trimmed,
//! because the one large step of a track's start or a spark is normal.

use crate::trim::trimmed_mean;

/// Modes of shape that are followed.
pub const MODES: usize = 8;
/// Steps are taken over one frame up to this many, which covers rhythms of two to eight frames.
const LAGS: usize = 3;
/// The size of the steps of each mode at each lag, then zigzag and stillness.
pub(crate) const INDICATORS: usize = MODES * LAGS + 2;

/// Writes `picture` at half its resolution, which is the one that the modes have.
pub fn halve(picture: &[u8], side: usize, halved: &mut Vec<f32>) {
    for rows in picture.chunks_exact(2 * side) {
        let (above, below) = rows.split_at(side);
        let squares = above.as_chunks::<2>().0.iter().zip(below.as_chunks::<2>().0);
        let sum = |[a, b]: [u8; 2]| u16::from(a) + u16::from(b);
        halved.extend(squares.map(|(&above, &below)| f32::from(sum(above) + sum(below))));
    }
}

/// The indicators of a window of `frames` frames, whose modes `modes(frame)` gives.
pub(crate) fn indicators(
    frames: usize,
    modes: impl Fn(usize) -> [f32; MODES],
) -> [f32; INDICATORS] {
    let step = |from: usize, lag: usize| -> [f32; MODES] {
        let (before, after) = (modes(from), modes(from + lag));
        std::array::from_fn(|mode| after[mode] - before[mode])
    };
    let dot = |a: [f32; MODES], b: [f32; MODES]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f32>();
    let starts = |lag: usize| 0..frames.saturating_sub(lag);

    let mut indicators = [0.0; INDICATORS];
    for (index, size) in indicators[..MODES * LAGS].iter_mut().enumerate() {
        let (lag, mode) = (1 + index / MODES, index % MODES);
        let sizes = starts(lag).map(|from| (modes(from + lag)[mode] - modes(from)[mode]).abs());
        *size = trimmed_mean(sizes, 1, 2).sqrt();
    }
    let zigzag = trimmed_mean(starts(2).map(|from| -dot(step(from, 1), step(from + 1, 1))), 1, 2);
    let energy = trimmed_mean(starts(1).map(|from| dot(step(from, 1), step(from, 1))), 2, 3);
    indicators[MODES * LAGS] = zigzag.abs().sqrt().copysign(zigzag);
    indicators[MODES * LAGS + 1] = -(energy + 1e-3).ln();
    indicators
}
