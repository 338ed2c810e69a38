//! What training measured on held-out windows, which the model file stores.

use std::fmt;

use serde::{Deserialize, Serialize};

/// The false-signal rate that a model is expected to give on a process in control.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct ExpectedRate {
    /// The share of held-out normal windows that signal, plus what new windows add to that.
    pub rate: f64,
    /// The lower end of a 95 % interval.
    pub low: f64,
    /// The upper end of that interval.
    pub high: f64,
    /// Held-out normal windows that set the limits.
    pub windows: usize,
    /// How many independent windows they are worth, given their overlap and autocorrelation.
    pub effective_windows: f64,
}

/// What training the network gained. Each figure is the share of altered copies of held-out windows
/// that signal, under limits that 1 % of the windows themselves pass.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TrainingGain {
    /// With the trained network.
    pub trained: f64,
    /// With the same network before its training.
    pub untrained: f64,
}

impl TrainingGain {
    /// Less than this is within what chance gives.
    const LEAST: f64 = 0.05;

    /// Whether the trained network does no better than the untrained one.
    pub fn is_nothing(self) -> bool {
        self.trained < self.untrained + Self::LEAST
    }
}

impl fmt::Display for TrainingGain {
    /// As in "finds 78 % of slightly altered held-out windows, against 21 % before its training".
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [trained, untrained] = [self.trained, self.untrained].map(|share| 100.0 * share);
        write!(
            f,
            "finds {trained:.0} % of slightly altered held-out windows, against {untrained:.0} % \
             before its training"
        )
    }
}
