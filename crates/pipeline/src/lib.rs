//! The one way from frames to windows, events, alarms and the summary of a build.
//!
//! `score`, `evaluate` and each camera of the service run a [`Pipeline`], and so can your program:
//!
//! ```
//! use std::sync::Arc;
//!
//! use meltwatch_alarms::Policy;
//! use meltwatch_detect::{CpuEngine, Model};
//! use meltwatch_pipeline::{Pipeline, Update};
//!
//! # let simulation = meltwatch_sim::Simulation::new(&meltwatch_sim::Scenario::named("demo")?, 1)?;
//! # let camera = simulation.layers().take(2).map(|layer| layer.frames());
//! let model = Arc::new(Model::load("../../models/demo.model".as_ref())?);
//! let engine = Arc::new(CpuEngine::new(&model));
//! let mut pipeline = Pipeline::new(model, engine, &Policy::default());
//! for layer in camera {
//!     for frame in layer {
//!         pipeline.sink().push(&frame)?;
//!     }
//!     pipeline.sink().end_layer();
//!     for update in pipeline.poll()? {
//!         if let Update::Alarm(change) = update {
//!             println!("{}", change.alarm.message);
//!         }
//!     }
//! }
//! let summary = pipeline.summary();
//! assert!(summary.counts.scored > 0 && !summary.alarms.is_empty());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod error;
mod inspection;
mod pipeline;
mod plate;
mod record;
mod recorded;
mod results;
mod sensitivity;
mod tables;
mod track;
mod trial;

pub use error::PipelineError;
pub use pipeline::{Pipeline, Summary, Update};
pub use plate::Plate;
pub use recorded::{Observer, RecordedCamera, check_pictures, compare};
pub use results::{ResultOptions, write_results};
pub use sensitivity::{SensitivityOptions, measure_sensitivity};
pub use tables::TableFormat;
pub use trial::Trial;

/// An indication reaches through so many layers at most, so the search of a layer is over that much later.
pub const SEARCHED_LAYERS: u32 = meltwatch_detect::internal::DEEPEST;
