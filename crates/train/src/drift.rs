//! Sets the limit of drift.

use meltwatch_detect::internal::{Commands, Drift, Machine};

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

#[test]
fn the_limit_is_twice_the_most_seen_unless_that_is_little_or_the_build_is_short() {
    // The average's time constant is 1,500 frames.
    let of = |level, windows, commands| {
        limit(&vec![[0.0, level]; windows], 5, &Machine::default(), commands)
    };
    assert!((of(-0.2, 3000, Commands::ALL).unwrap() - 0.4).abs() < 1e-3);
    assert_eq!(of(0.01, 3000, Commands::ALL), Some(LEAST));
    assert_eq!(of(0.01, 3000, Commands::default()), Some(LEAST_UNPLACED));
    assert_eq!(of(0.2, 599, Commands::ALL), None);
}
