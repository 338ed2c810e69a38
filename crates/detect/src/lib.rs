//! The model file and the detector: frames in, verdicts and events out.

mod diagnostics;
mod event;
mod verdict;

pub use diagnostics::{
    ClusterSample, Diagnostics, Distribution, ExpectedRate, Join, LossPoint, Reconstruction,
};
pub use event::{Event, Film};
pub use verdict::{Cause, Causes, Counts, LayerSummary, Limits, Look, Statistics, Verdict};
