//! How bright a pool is once the process model has been allowed for.

use serde::Deserialize;

use super::lasting::SPARKS;
use crate::PoolFeatures;
use crate::intake::PreparedFrame;
use crate::statistics::trimmed_mean;

/// The expected logarithm of a pool's brightness: a level for the power plus a ramp for the age.
#[derive(Debug, Clone, PartialEq, Deserialize)]
pub(crate) struct ExpectedBrightness {
    /// The level when the power is not known.
    level: f32,
    /// Each trained power in watts, with its level. Only format 1 has any.
    by_power: Vec<(f32, f32)>,
    /// What to add for each of a track's first frames; the last entry serves all later ones.
    ramp: Vec<f32>,
}

impl ExpectedBrightness {
    /// How far a window's brightness is above what is expected, as a logarithm, sparks aside.
    pub(super) fn deviation(
        &self,
        frames: &[PreparedFrame],
        looks: &[PoolFeatures],
        with_power: bool,
    ) -> f32 {
        let deviation = |(frame, look): (&PreparedFrame, &PoolFeatures)| {
            let nearest = frame.info.power_w.filter(|_| with_power).and_then(|power_w| {
                let apart = |trained: &(f32, f32)| (trained.0 - power_w).abs();
                self.by_power.iter().min_by(|a, b| apart(a).total_cmp(&apart(b)))
            });
            let ramp = self.ramp.get(frame.age as usize).or(self.ramp.last()).unwrap_or(&0.0);
            let level = nearest.map_or(self.level, |&(_, level)| level);
            // The 1 keeps a missing pool finite.
            look.brightness.ln_1p() - level - ramp - (frame.expected + frame.level)
        };
        trimmed_mean(frames.iter().zip(looks).map(deviation), SPARKS, SPARKS)
    }
}
