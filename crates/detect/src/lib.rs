//! The model file and the detector: frames in, verdicts and events out.
//!
//! `score`, `serve` and `evaluate` all run this one [`Detector`], and training calibrates its
//! limits through the same code.
//!
//! The structs that it gives out, such as [`Verdict`], gain fields as the method does. To make one
//! or take one apart, end the list of fields with `..`.
//!
//! ```no_run
//! use std::sync::Arc;
//!
//! use meltwatch_detect::{CpuEngine, Detector, Model, Output};
//!
//! # fn camera() -> Vec<meltwatch_frames::Frame> { Vec::new() }
//! let model = Arc::new(Model::load("printer.model".as_ref())?);
//! let engine = Arc::new(CpuEngine::new(&model));
//! let mut detector = Detector::new(model, engine);
//! for frame in camera() {
//!     detector.push(&frame)?;
//! }
//! detector.end_layer();
//! for output in detector.poll()? {
//!     if let Output::Event(event) = output {
//!         println!("frames {} to {}: {}", event.first_frame, event.last_frame, event.reason);
//!     }
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod baselines;
mod brightness;
mod calibration;
mod detector;
mod diagnostics;
mod digest;
mod engine;
mod event;
mod intake;
mod look;
mod model;
mod model_file;
mod motion;
mod preset;
mod reason;
mod recorder;
mod reference;
mod trim;
mod verdict;
mod windower;

pub use baselines::BaselineScores;
pub use detector::{Detector, Judged, Output};
pub use diagnostics::{
    ClusterSample, Diagnostics, Distribution, ExpectedRate, Join, LossPoint, Reconstruction,
};
pub use digest::{LayerDigest, Reading, Span, Spot};
pub use engine::{CpuEngine, Engine, EngineError};
pub use event::{Event, Film};
pub use model::{Description, Model, ModelError, Provenance};
pub use preset::Preset;
pub use verdict::{Cause, Causes, Counts, LayerSummary, Limits, Look, Statistics, Verdict};

/// The inside of a model, for the crates that train one or run it on a GPU. It changes with the
/// method, and is no part of the stable interface.
#[doc(hidden)]
pub mod parts {
    pub use crate::baselines::{BaselineStatistics, Baselines};
    pub use crate::brightness::{Drift, ExpectedBrightness};
    pub use crate::calibration::{Anchors, Calibration, Commands};
    pub use crate::engine::{Readout, Readouts};
    pub use crate::intake::{Intake, Reel, Shot};
    pub use crate::look::Ruler;
    pub use crate::model::{Parts, Settings, write_atomically};
    pub use crate::motion::{MODES, halve};
    pub use crate::reference::{Glance, Measurement, Reference};
}
