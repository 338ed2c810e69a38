//! How the pool changes from frame to frame.
//!
//! In some faults every frame looks normal, and only their order is wrong. Each frame is therefore
//! reduced to its leading modes of shape and its centre, and a window is judged by the steps
//! between them. Means are trimmed, because the one large step of a track's start or a spark is
//! normal.

use super::modes::MODES;
use crate::intake::PreparedFrame;
use crate::statistics::{trimmed_mean, trimmed_means};

/// Steps are taken over one frame up to this many, which covers rhythms of two to eight frames.
const LAGS: usize = 3;
/// The size of the steps of each mode at each lag, then zigzag and stillness.
const OF_SHAPE: usize = MODES * LAGS + 2;

/// The indicators of the shape, then two of the centre.
pub(super) fn indicators(frames: &[PreparedFrame], modes: &[[f32; MODES]]) -> [f32; OF_SHAPE + 2] {
    let mut indicators = [0.0; OF_SHAPE + 2];
    let (of_shape, of_centre) = indicators.split_at_mut(OF_SHAPE);
    shape_steps(modes.len(), |frame| modes[frame], of_shape);
    of_centre.copy_from_slice(&[1, 2].map(|lag| centre_steps(frames, lag)));
    indicators
}

/// The indicators of a window of `frames` frames, whose modes `modes(frame)` gives.
fn shape_steps(frames: usize, modes: impl Fn(usize) -> [f32; MODES], indicators: &mut [f32]) {
    let step = |from: usize, lag: usize| -> [f32; MODES] {
        let (before, after) = (modes(from), modes(from + lag));
        std::array::from_fn(|mode| after[mode] - before[mode])
    };
    let dot = |a: [f32; MODES], b: [f32; MODES]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f32>();
    let starts = |lag: usize| 0..frames.saturating_sub(lag);

    for (lag, sizes) in (1..=LAGS).zip(indicators.as_chunks_mut::<MODES>().0) {
        let steps = starts(lag).map(|from| step(from, lag).map(f32::abs));
        *sizes = trimmed_means(steps, 1, 2).map(f32::sqrt);
    }
    let zigzag = trimmed_mean(starts(2).map(|from| -dot(step(from, 1), step(from + 1, 1))), 1, 2);
    let energy = trimmed_mean(starts(1).map(|from| dot(step(from, 1), step(from, 1))), 2, 3);
    indicators[MODES * LAGS] = zigzag.abs().sqrt().copysign(zigzag);
    indicators[MODES * LAGS + 1] = -(energy + 1e-3).ln();
}

/// How far the pool's centre moves within a track. Pictures are centred, and so do not show it.
fn centre_steps(frames: &[PreparedFrame], lag: usize) -> f32 {
    let pairs = frames.iter().zip(frames.iter().skip(lag));
    let in_track = pairs.filter(|(from, to)| to.age >= from.age.saturating_add(lag as u32));
    let steps =
        in_track.filter(|(from, to)| !from.is_missing && !to.is_missing).map(|(from, to)| {
            let [x, y] = [0, 1].map(|axis| to.centre_px[axis] - from.centre_px[axis]);
            (x * x + y * y).sqrt()
        });
    trimmed_mean(steps, 1, 2).sqrt()
}
