//! The chart of slow change in the pool's size.

use serde::{Deserialize, Serialize};

use crate::intake::Machine;

/// What happens once drift signals. The default, which is nothing, is that of format version 1.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct DriftRules {
    /// The share by which the limit is lowered until the signal ends, so that a pool near the limit
    /// raises one alarm and not one for each part.
    pub hysteresis: f32,
    /// Whether short faults are events of their own, beside that of the drift.
    pub separate_events: bool,
    /// The most by which the other charts' limits are widened, as a share of their distance from
    /// the typical value. A drifted pool would otherwise keep them signalling.
    pub most_widening: f32,
}

/// An exponentially weighted moving average of how far the pool is above what is expected.
#[derive(Debug, Clone, Copy)]
pub struct Drift {
    /// The time constant, in lit frames.
    frames: f32,
    /// A window counts up to this far from the level, so that a short fault cannot pass for drift.
    clip: f32,
    mean: f32,
    signals: bool,
    widening: f32,
}

impl Drift {
    /// The widening that one window adds when it signals.
    const WIDEN_BY: f32 = 0.04;
    /// A window beyond this score is a fault, and widens nothing.
    const PLAIN_FAULT: f32 = 2.0;

    /// No drift yet.
    pub fn new(&Machine { timing, rules, .. }: &Machine) -> Self {
        Self {
            frames: timing.frames(timing.drift_ms).max(1.0),
            clip: rules.drift_clip,
            mean: 0.0,
            signals: false,
            widening: 0.0,
        }
    }

    /// Takes in `frames` new frames, whose pictures were scaled for `level` and still had this
    /// `deviation`.
    pub fn update(&mut self, deviation: f32, level: f32, frames: usize) {
        let weight = (frames as f32 / self.frames).min(1.0);
        self.mean += weight * (deviation.clamp(-self.clip, self.clip) + level - self.mean);
    }

    /// The drift's size, in either direction.
    pub fn size(&self) -> f32 {
        self.mean.abs()
    }

    /// Holds the drift to the trained `limit`, and gives the limit that applies now.
    pub(crate) fn hold_to(&mut self, limit: f32, rules: &DriftRules) -> f32 {
        let limit =
            if self.signals { limit * (1.0 - rules.hysteresis.clamp(0.0, 0.9)) } else { limit };
        self.signals = self.size() > limit;
        limit
    }

    /// By how much the other charts' limits are widened now.
    pub(crate) fn widening(&self) -> f32 {
        if self.signals { self.widening } else { 0.0 }
    }

    /// Takes the other charts' `score`, and moves the widening towards where a share `alpha` of
    /// the windows passes their limits.
    pub(crate) fn widen(&mut self, score: f32, alpha: f32, rules: &DriftRules) {
        if self.signals && score < Self::PLAIN_FAULT {
            let step = Self::WIDEN_BY * (f32::from(u8::from(score > 1.0)) - alpha);
            self.widening = (self.widening + step).min(rules.most_widening).max(0.0);
        }
    }
}
