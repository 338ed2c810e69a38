//! Phase I: from recorded builds to a model, without labels; and the grading of a model against
//! labels where there are some.
//!
//! [`train`] fits the camera and process models, fits the network to a third of the frames, annotates the windows
//! by clustering and by the charts, fits the charts to the normal ones, and sets the limits on
//! the two thirds that fitted nothing.
//!
//! ```no_run
//! use meltwatch_builds::{Build, ReadOptions};
//! use meltwatch_net::Processor;
//! use meltwatch_train::{Options, train};
//!
//! let build = Build::open("builds/bracket".as_ref(), &ReadOptions::default())?;
//! let trained = train(&[build], &Options::default(), &Processor::auto(), |_| {})?;
//! trained.model.save("printer.model".as_ref())?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod annotate;
mod baselines;
mod brightness;
mod charts;
mod clusters;
mod data;
mod error;
mod evidence;
mod fitter;
mod grade;
mod hold_out;
mod limits;
mod machine;
mod method;
mod network;
mod options;
mod reading;
mod reconstruct;
mod sample;
mod search;
mod sensors;
mod train;
mod trim;
mod windows;

pub use error::TrainError;
pub use grade::{Grade, Grader};
pub use meltwatch_spc::Linkage;
pub use options::{Options, Progress, Stage};
pub use train::{Trained, train};
