//! From a window's statistics to its verdict: the control charts and their limits.

mod calibration;
mod cause;
mod chart;
mod diagnosis;
mod drift;
mod verdict;

pub use self::calibration::{Calibration, Scale};
pub use self::cause::{Cause, Causes};
pub use self::chart::{Chart, Limits};
pub use self::diagnosis::Diagnosis;
pub use self::drift::{Drift, DriftRules};
pub use self::verdict::{LayerSummary, Verdict};
