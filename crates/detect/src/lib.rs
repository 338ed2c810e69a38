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

mod charts;
mod detector;
mod error;
mod events;
mod grid;
mod intake;
mod legacy;
mod model;
mod statistics;

pub use charts::{Cause, Causes, Diagnosis, LayerSummary, Limits, Verdict};
pub use detector::{Detector, Failover, Judged};
pub use error::ModelError;
pub use events::{Event, Film, LayerDigest, Output, PartCounts, Reading, Span, Spot};
pub use grid::LayerGrid;
pub use intake::{Counts, Coverage, FrameSink, Interval, Note, Topic};
pub use model::{
    ClusterSample, Description, Diagnostics, Distribution, ExpectedRate, Join, LossPoint, Model,
    Preset, Provenance, Reconstruction, TrainingGain,
};
pub use statistics::{
    BaselineScores, CpuEngine, DeviceKind, Engine, EngineError, PoolFeatures, Statistics,
};

/// The former name of [`PoolFeatures`].
#[deprecated(note = "it is called `PoolFeatures`")]
pub type Look = PoolFeatures;

/// The inside of a model, for the crates that train one or run it on a GPU. It changes with the
/// method, and is no part of the stable interface.
#[doc(hidden)]
pub mod internal {
    pub use meltwatch_kernel::Input;

    pub use crate::charts::{Calibration, Chart, Drift, DriftRules, Scale};
    pub use crate::detector::DetectorState;
    pub use crate::events::{PartMap, SignalRun};
    pub use crate::grid::{
        CELL_MM, CHANNELS, Channel, DEEPEST, Excursion, GridBuilder, GridCell, GridNoise, Sample,
        SearchLimits, robust_spread, search,
    };
    pub use crate::intake::{
        Backdrop, BackdropCells, CELLS_PER_PIXEL, Commands, Departure, Intake, Machine,
        NOMINAL_RATE_HZ, OFFSET, PictureState, Placement, PreparedFrame, PreparedFrames, Process,
        RATES_HZ, Rules, STEP, Scan, SensorLine, Sensors, TRACK_START, Timing, ZOOM,
    };
    pub use crate::model::{ModelContents, Settings, write_atomically};
    pub use crate::statistics::{
        BaselineStatistics, Baselines, Class, FeatureMeter, Measurement, OddsRule, Readout,
        Readouts, Reference, Window,
    };
}
