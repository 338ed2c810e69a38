//! How bright a sound pool is, given the commanded power and how far its track has run.

use serde::{Deserialize, Serialize};

/// The expected logarithm of a pool's brightness: a level for the power plus a ramp for the age.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct ExpectedBrightness {
    /// The level when the power is not known.
    pub level: f32,
    /// Each trained power in watts, with its level.
    pub by_power: Vec<(f32, f32)>,
    /// What to add for each of a track's first frames; the last entry serves all later ones.
    pub ramp: Vec<f32>,
}

impl ExpectedBrightness {
    /// The scale on which brightness is compared. The 1 keeps a missing pool finite.
    pub fn logarithm(brightness: f32) -> f32 {
        brightness.ln_1p()
    }

    /// How far `brightness` is above what is expected, as the logarithm of their ratio.
    pub fn deviation(&self, brightness: f32, age: u32, power_w: Option<f32>) -> f32 {
        let nearest = power_w.and_then(|power_w| {
            let apart = |trained: &(f32, f32)| (trained.0 - power_w).abs();
            self.by_power.iter().min_by(|a, b| apart(a).total_cmp(&apart(b)))
        });
        let ramp = self.ramp.get(age as usize).or(self.ramp.last()).unwrap_or(&0.0);
        Self::logarithm(brightness) - nearest.map_or(self.level, |&(_, level)| level) - ramp
    }
}

/// An exponentially weighted moving average of that deviation.
#[derive(Debug, Clone, Copy, Default)]
pub struct Drift(f32);

impl Drift {
    /// The time constant, in lit frames.
    pub const FRAMES: f32 = 1500.0;
    /// Deviations count up to this, so that a short fault cannot pass for drift.
    pub const CLIP: f32 = 0.3;

    /// Takes in the mean deviation of `frames` new frames.
    pub fn update(&mut self, deviation: f32, frames: usize) {
        let weight = (frames as f32 / Self::FRAMES).min(1.0);
        self.0 += weight * (deviation.clamp(-Self::CLIP, Self::CLIP) - self.0);
    }

    /// The drift's size, in either direction.
    pub fn size(self) -> f32 {
        self.0.abs()
    }
}
