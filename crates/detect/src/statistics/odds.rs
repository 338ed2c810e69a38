//! From the classifier's evidence to the statistics `lasting` and `motion`.

use serde::{Deserialize, Serialize};

/// How the classifier's odds are charted. The default is for a network that has none.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct OddsRule {
    /// They are charted to this power, which puts their scores on the scale of the other charts'.
    pub exponent: f32,
    /// A fault goes on, so one window makes the next more suspect: by up to this much in the
    /// logarithm of its odds,
    pub most_carried: f32,
    /// and by half of that where the logarithm of its own is this.
    pub half_carried_at: f32,
}

impl OddsRule {
    /// The statistic for the `evidence` at every place; 0 without any.
    pub(super) fn statistic(self, evidence: &[f32]) -> f32 {
        let Some(most) = evidence.iter().copied().reduce(f32::max) else { return 0.0 };
        let log_odds = most + evidence.iter().map(|value| (value - most).exp()).sum::<f32>().ln();
        (self.exponent * log_odds).min(LARGEST_LOGARITHM).exp()
    }

    /// What the statistic `own` becomes after a window that ended with the statistic `before`.
    pub fn after(self, before: f32, own: f32) -> f32 {
        if self.most_carried == 0.0 || before <= 0.0 {
            return own;
        }
        let share = 1.0 / (1.0 + (self.half_carried_at - before.ln() / self.exponent).exp());
        own * (self.exponent * self.most_carried * share).exp()
    }

    pub(crate) fn is_sound(self) -> bool {
        let ranges =
            [(self.exponent, 1.0), (self.most_carried, 10.0), (self.half_carried_at, 100.0)];
        ranges.iter().all(|(value, most)| (0.0..=*most).contains(value))
            && (self.exponent > 0.0 || self.most_carried == 0.0)
    }
}

/// Keeps a statistic finite whatever the weights are.
const LARGEST_LOGARITHM: f32 = 60.0;

#[test]
fn the_odds_of_all_places_add_up_and_only_a_suspect_window_raises_the_next() {
    let rule = OddsRule { exponent: 0.5, most_carried: 4_f32.ln(), half_carried_at: 4.0 };
    assert!((rule.statistic(&[7_f32.ln(), 2_f32.ln()]) - 3.0).abs() < 1e-5);
    let found = [0.0, 0.1, 2_f32.exp(), 1e9].map(|before| rule.after(before, 3.0));
    for (found, expected) in found.into_iter().zip([3.0, 3.0, 3.0 * 2_f32.sqrt(), 6.0]) {
        assert!((found - expected).abs() < 1e-3, "{found} against {expected}");
    }
}
