//! The false-signal rate that training measured, which the model file stores.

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
