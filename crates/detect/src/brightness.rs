//! How bright a pool is once the process model has been allowed for.

use serde::{Deserialize, Serialize};

use crate::intake::PreparedFrame;

/// The expected logarithm of a pool's brightness: a level for the power plus a ramp for the age.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct ExpectedBrightness {
    /// The level when the power is not known.
    pub level: f32,
    /// Each trained power in watts, with its level. Only a model without a process model has any.
    pub by_power: Vec<(f32, f32)>,
    /// What to add for each of a track's first frames; the last entry serves all later ones.
    pub ramp: Vec<f32>,
}

impl ExpectedBrightness {
    /// How far `brightness` is above what is expected, as the logarithm of their ratio.
    pub fn deviation(&self, brightness: f32, frame: &PreparedFrame, power_w: Option<f32>) -> f32 {
        let nearest = power_w.and_then(|power_w| {
            let apart = |trained: &(f32, f32)| (trained.0 - power_w).abs();
            self.by_power.iter().min_by(|a, b| apart(a).total_cmp(&apart(b)))
        });
        let ramp = self.ramp.get(frame.age as usize).or(self.ramp.last()).unwrap_or(&0.0);
        let level = nearest.map_or(self.level, |&(_, level)| level);
        // The 1 keeps a missing pool finite.
        brightness.ln_1p() - level - ramp - (frame.expected + frame.level)
    }
}

