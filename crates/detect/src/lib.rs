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

mod appearance;
mod backlog;
mod baselines;
mod brightness;
mod calibration;
mod charting;
mod charts;
mod coverage;
mod cpu_engine;
mod detector;
mod diagnosis;
mod diagnosis_kind;
mod diagnostics;
mod digest;
mod drift;
mod engine;
mod event;
mod events;
mod expected_rate;
mod frame_sink;
mod intake;
mod judge;
mod look;
mod machine;
mod model;
mod model_file;
mod model_parts;
mod modes;
mod output;
mod part_counter;
mod part_counts;
mod plate;
mod preset;
mod reason;
mod reference;
mod sensors;
mod verdict;
mod windower;

pub use baselines::BaselineScores;
pub use charting::Judged;
pub use coverage::{Coverage, Interval};
pub use cpu_engine::CpuEngine;
pub use detector::Detector;
pub use diagnosis_kind::Diagnosis;
pub use diagnostics::{ClusterSample, Diagnostics, Distribution, Join, LossPoint, Reconstruction};
pub use digest::{LayerDigest, Reading, Span, Spot};
pub use engine::{Engine, EngineError};
pub use event::{Event, Film};
pub use expected_rate::ExpectedRate;
pub use intake::{Note, Topic};
pub use model::{Description, Model};
pub use model_file::ModelError;
pub use model_parts::Provenance;
pub use output::Output;
pub use part_counts::PartCounts;
pub use preset::Preset;
pub use verdict::{Cause, Causes, Counts, LayerSummary, Limits, Look, Statistics, Verdict};

/// The inside of a model, for the crates that train one or run it on a GPU. It changes with the
/// method, and is no part of the stable interface.
#[doc(hidden)]
pub mod parts {
    pub use crate::appearance::{Appearance, BackdropCells, CELLS_PER_PIXEL, TERMS};
    pub use crate::baselines::{BaselineStatistics, Baselines};
    pub use crate::brightness::ExpectedBrightness;
    pub use crate::calibration::{Anchors, Calibration};
    pub use crate::charts::{CHARTS, Chart, Measurement, SPARKS, Tail, Window};
    pub use crate::diagnosis::Trouble;
    pub use crate::drift::{Drift, DriftRules};
    pub use crate::engine::{Readout, Readouts};
    pub use crate::frame_sink::FrameSink;
    pub use crate::intake::{Intake, PreparedFrame, PreparedFrames, Scan};
    pub use crate::look::LookMeter;
    pub use crate::machine::{
        Commands, Machine, NOMINAL_RATE_HZ, Placement, Process, RATES_HZ, Timing,
    };
    pub use crate::model::write_atomically;
    pub use crate::model_parts::{Parts, Settings};
    pub use crate::modes::{MODES, halve};
    pub use crate::plate::PartMap;
    pub use crate::reference::{FrameFeatures, Reference};
    pub use crate::sensors::{Departure, SensorLine, Sensors};
}
