//! Sets the limit of drift.

use meltwatch_detect::parts::{Commands, Drift, Machine};

/// Less drift than this is never reported. Training on one job cannot show how the next differs:
/// a camera's gain changes by a few per cent from day to day, a build warms up by several, and
/// the light at a new place on the plate is known only to a few more.
const LEAST: f32 = 0.12;
/// The same without positions, where nothing of the light over the plate can be allowed for.
const LEAST_UNPLACED: f32 = 0.19;

/// The limit of drift for normal windows that lie `stride` frames apart, each with its deviation
/// and its level; `None` if they are too few to tell.
///
/// A drift signal lasts thousands of frames, so no build is long enough to calibrate its rate.
/// The limit is instead set where a process in control should never reach it, and takes none of α.
pub(crate) fn limit(
    windows: &[[f32; 2]],
    stride: usize,
    machine: &Machine,
    commands: Commands,
) -> Option<f32> {
    if machine.timing.ms((windows.len() * stride) as f32) < 2.0 * machine.timing.drift_ms {
        return None;
    }
    let (mut drift, mut seen) = (Drift::new(machine), 0.0_f32);
    for &[deviation, level] in windows {
        drift.update(deviation, level, stride);
        seen = seen.max(drift.size());
    }
    Some((2.0 * seen).max(if commands.positions { LEAST } else { LEAST_UNPLACED }))
}
