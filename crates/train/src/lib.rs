//! Phase I: from recorded builds to a model, without labels; and the grading of a model against
//! labels where there are some.
//!
//! [`train`] fits the camera and process models, teaches the network to tell a third of the frames
//! from altered copies of them, annotates the windows by clustering and by the charts, fits the charts
//! to the normal ones, and sets the limits on the two thirds that fitted nothing.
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

mod alter;
mod annotation;
mod baselines;
mod data;

mod charts;
mod drift;
mod error;
mod evaluation;
mod evidence;
mod fitter;
mod gain;
mod grade;
mod grid;
mod limits;
mod method;
mod network;
mod options;
mod reconstruct;

mod train;
mod whitening;

pub use error::TrainError;
pub use evaluation::Evaluation;
pub use grade::{Grade, Grader};
pub use meltwatch_spc::Linkage;
use options::Omitted;
pub use options::{Options, Progress, Stage};
pub use train::{Trained, train};
