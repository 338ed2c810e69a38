//! The process model: how large a melt pool to expect, from what the machine was told to do.
//!
//! A [`History`] follows the laser and gives the [`Conditions`] at each moment, from earlier
//! moments alone. A [`ProcessModel`] is a regression of the logarithm of the pool's area on them.
//! The detector scales each picture by it, and the advice on power inverts it.
//!
//! This crate serves the others and changes with the method. It is no part of the stable interface.
//!
//! ```
//! use meltwatch_process::{History, ProcessModel, Step};
//!
//! // A pool whose area follows the power, filmed at 10 kHz.
//! let mut history = History::default();
//! let samples: Vec<_> = (0..4000)
//!     .map(|frame| {
//!         let power_w = if frame / 50 % 2 == 0 { 200.0 } else { 100.0 };
//!         let step =
//!             Step { layer: 1, elapsed_ns: 100_000, on: true, position: None, power_w: Some(power_w) };
//!         (history.advance(&step), 0.8 * power_w)
//!     })
//!     .collect();
//! let model = ProcessModel::fit(&samples)?;
//!
//! let mut conditions = samples[3000].0;
//! conditions.power_w = Some(150.0);
//! assert!((model.log_area(&conditions).exp() - 120.0).abs() < 3.0);
//! # Ok::<(), meltwatch_spc::SpcError>(())
//! ```

mod heat;
mod history;
mod model;
mod terms;

pub use heat::{HEAT_TERMS, HeatScales};
pub use history::{Conditions, History, Step};
pub use model::ProcessModel;
