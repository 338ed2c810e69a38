//! The constants that a verdict depends on, apart from durations. A model keeps its own.

use serde::{Deserialize, Serialize};

/// The default is what formats 1 and 2, which did not store them, were released with.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Rules {
    /// The frames whose mean size tells a fault from the level.
    pub recent_frames: f32,
    /// A step in the logarithm of the size beyond this is a fault, and is not followed however long
    /// it lasts. Drift, too, counts a window only up to `drift_clip` from the level.
    pub fault_step: f32,
    /// The same for the `first_frames`, when the level is not yet known.
    pub first_fault_step: f32,
    /// See `first_fault_step`.
    pub first_frames: f32,
    /// The level is followed up to this, which is half or twice the trained area.
    pub most_level: f32,
    /// See `fault_step`.
    pub drift_clip: f32,
    /// Exact repeats of a lit frame from which the camera counts as frozen. A video may hold one.
    pub frozen_from: u32,
    /// The score of a missing pool or a frozen camera, which are facts and have no chart.
    pub certain_score: f32,
}

impl Default for Rules {
    fn default() -> Self {
        Self {
            recent_frames: 16.0,
            fault_step: 0.25,
            first_fault_step: 0.4,
            first_frames: 100.0,
            most_level: 0.7,
            drift_clip: 0.3,
            frozen_from: 2,
            certain_score: 10.0,
        }
    }
}

impl Rules {
    pub(super) fn are_sound(&self) -> bool {
        let steps = [self.fault_step, self.first_fault_step, self.most_level, self.drift_clip];
        let mut all = steps.into_iter().chain([self.recent_frames, self.certain_score]);
        all.all(|value| value > 0.0 && value.is_finite())
    }
}
