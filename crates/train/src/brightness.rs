//! Fits the brightness that is left to expect, and the limit of drift from it.

use meltwatch_detect::parts::{Commands, Drift, ExpectedBrightness, PreparedFrame, Timing};
use meltwatch_spc::quantile;

/// A track has settled by this time.
const RAMP_MS: f32 = 3.2;
/// Frames that an age needs for a median of its own.
const LEAST_FRAMES: usize = 30;
/// Less drift than this is never reported. Training on one job cannot show how the next differs:
/// a camera's gain changes by a few per cent from day to day, a build warms up by several, and
/// the light at a new place on the plate is known only to a few more.
const LEAST_DRIFT: f32 = 0.12;
/// The same without positions, where nothing of the light over the plate can be allowed for.
const LEAST_DRIFT_UNPLACED: f32 = 0.19;

/// Fits a level and a ramp over the track's first frames, to frames with their brightness.
pub(crate) fn fit_expected(frames: &[(PreparedFrame, f32)], timing: &Timing) -> ExpectedBrightness {
    let mut by_age = vec![Vec::new(); timing.frames(RAMP_MS).clamp(2.0, 256.0) as usize];
    for (frame, brightness) in frames {
        let age = (frame.age as usize).min(by_age.len() - 1);
        by_age[age].push(ExpectedBrightness::default().deviation(*brightness, frame, None));
    }
    let level = quantile(&by_age.concat(), 0.5) as f32;
    let offset = |values: &Vec<f32>| match values.len() {
        ..LEAST_FRAMES => 0.0,
        _ => quantile(values, 0.5) as f32 - level,
    };
    ExpectedBrightness { level, by_power: Vec::new(), ramp: by_age.iter().map(offset).collect() }
}

/// The limit of drift for normal windows that lie `stride` frames apart, each with its deviation
/// and its level; `None` if they are too few to tell.
///
/// A drift signal lasts thousands of frames, so no build is long enough to calibrate its rate.
/// The limit is instead set where a process in control should never reach it, and takes none of α.
pub(crate) fn drift_limit(
    windows: &[[f32; 2]],
    stride: usize,
    timing: &Timing,
    commands: Commands,
) -> Option<f32> {
    if timing.ms((windows.len() * stride) as f32) < 2.0 * timing.drift_ms {
        return None;
    }
    let (mut drift, mut seen) = (Drift::new(timing), 0.0_f32);
    for &[deviation, level] in windows {
        drift.update(deviation, level, stride);
        seen = seen.max(drift.size());
    }
    Some((2.0 * seen).max(if commands.positions { LEAST_DRIFT } else { LEAST_DRIFT_UNPLACED }))
}
