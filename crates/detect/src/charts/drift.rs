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
    /// How much of a drift is put down to the part that is being scanned, if the parts before it had
    /// none. A laser or a window changes all parts alike.
    #[serde(default)]
    pub part_allowance: f32,
}

/// An exponentially weighted moving average of how far the pool is above what is expected.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Drift {
    /// The time constant, in lit frames.
    frames: f32,
    /// A window counts up to this far from the level, so that a short fault cannot pass for drift.
    clip: f32,
    mean: f32,
    signals: bool,
    widening: f32,
    /// The part that is being scanned, with the sum and the number of its windows' deviations.
    visit: (Option<u32>, f32, f32),
    /// A running mean over the parts before it, and what is put down to the part for that.
    elsewhere: Option<f32>,
    allowance: f32,
}

impl Drift {
    /// The widening that one window adds when it signals.
    const WIDEN_BY: f32 = 0.04;
    /// A window beyond this score is a fault, and widens nothing.
    const PLAIN_FAULT: f32 = 2.0;
    /// Fewer windows say nothing of a part.
    const LEAST_VISIT: f32 = 20.0;

    /// No drift yet.
    pub fn new(&Machine { timing, rules, .. }: &Machine) -> Self {
        Self {
            frames: timing.frames(timing.drift_ms).max(1.0),
            clip: rules.drift_clip,
            mean: 0.0,
            signals: false,
            widening: 0.0,
            visit: (None, 0.0, 0.0),
            elsewhere: None,
            allowance: 0.0,
        }
    }

    /// Takes in `frames` new frames, whose pictures were scaled for `level` and still had this
    /// `deviation`.
    pub fn update(&mut self, deviation: f32, level: f32, frames: usize) {
        let weight = (frames as f32 / self.frames).min(1.0);
        let value = deviation.clamp(-self.clip, self.clip) + level;
        self.mean += weight * (value - self.mean);
        (self.visit.1, self.visit.2) = (self.visit.1 + value, self.visit.2 + 1.0);
    }

    /// Says in which `part` the next window lies.
    pub(crate) fn enter(&mut self, part: Option<u32>, rules: &DriftRules) {
        let (before, sum, windows) = self.visit;
        if part.is_some() && part != before {
            if before.is_some() && windows >= Self::LEAST_VISIT {
                let mean = sum / windows;
                self.elsewhere = Some(self.elsewhere.map_or(mean, |it| it + (mean - it) / 3.0));
                self.allowance = rules.part_allowance;
            }
            self.visit = (part, 0.0, 0.0);
        }
    }

    /// The drift's size, in either direction.
    pub fn size(&self) -> f32 {
        let beyond_others = self.mean.abs() - self.elsewhere.map_or(0.0, f32::abs);
        self.mean.abs() - beyond_others.min(self.allowance).max(0.0)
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

#[cfg(test)]
mod tests {
    use super::*;

    const RULES: DriftRules = DriftRules {
        hysteresis: 0.4,
        separate_events: true,
        most_widening: 2.0,
        part_allowance: 0.06,
    };

    /// After so many windows of five frames. The time constant is 1,500 frames.
    fn after(windows: usize, deviation: f32, level: f32) -> Drift {
        let mut drift = Drift::new(&Machine::default());
        (0..windows).for_each(|_| drift.update(deviation, level, 5));
        drift
    }

    #[test]
    fn a_step_is_followed_exponentially_whether_the_crop_follows_it_or_not() {
        for drift in [after(300, -0.2, 0.0), after(300, 0.0, -0.2), after(300, 0.1, 0.1)] {
            assert!((drift.size() - 0.2 * (1.0 - (-1_f32).exp())).abs() < 1e-3, "{drift:?}");
        }
    }

    #[test]
    fn one_small_part_is_less_of_a_drift_than_small_pools_in_all() {
        let size_after = |parts: [f32; 3]| {
            let mut drift = after(0, 0.0, 0.0);
            for (part, deviation) in (1..).zip(parts) {
                drift.enter(Some(part), &RULES);
                (0..3000).for_each(|_| drift.update(deviation, 0.0, 5));
            }
            (100.0 * drift.size()).round()
        };
        assert_eq!(
            [[0.0, 0.01, -0.15], [-0.15; 3], [0.0, 0.0, 0.3]].map(size_after),
            [9.0, 15.0, 24.0]
        );
    }

    #[test]
    fn a_short_fault_however_gross_is_no_drift() {
        assert!(after(20, 50.0, 0.0).size() < 0.02);
    }

    #[test]
    fn a_signal_ends_only_well_below_the_limit() {
        let mut drift = after(0, 0.0, 0.0);
        let signals = [0.09, 0.11, 0.07, 0.05, 0.09].map(|mean| {
            drift.mean = mean;
            drift.hold_to(0.1, &RULES) < drift.size()
        });
        assert_eq!(signals, [false, true, true, false, false]);
    }

    #[test]
    fn only_a_drift_that_signals_widens_the_other_limits_and_only_until_they_give_alpha() {
        // Scores are spread evenly up to 1.5, so one in a hundred passes 1.485.
        let widened = |mut drift: Drift| {
            drift.hold_to(0.1, &RULES);
            for at in 0..20_000 {
                let score = 1.5 * (0.618_034 * at as f32).fract();
                drift.widen(score / (1.0 + drift.widening()), 0.01, &RULES);
            }
            drift.widening()
        };
        assert_eq!(widened(after(3000, 0.05, 0.0)), 0.0);
        assert!((widened(after(3000, 0.2, 0.0)) - 0.485).abs() < 0.05);
    }
}
