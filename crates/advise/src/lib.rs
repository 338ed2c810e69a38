//! Advice on what to change, each with its uncertainty and a self-contained page. It writes files
//! and never drives a machine.
//!
//! | Question | From | Answer |
//! |---|---|---|
//! | Which laser power keeps the pool even | The layers printed so far | [`power::PowerAdvice`] |
//! | When to start the next layer | [`cooling::Cooling`] | [`Dwell`] |
//! | How fast to print each stretch | That and a [`speed::HeadPath`] | [`speed::SpeedPlan`] |
//! | Which settings to print with | [`window::Experiment`] | [`window::ProcessWindow`] |
//!
//! ```
//! use meltwatch_advise::cooling::{Cooling, Reading};
//! use meltwatch_advise::{Dwell, Limits};
//!
//! // A surface that cools from 260 °C towards 100 °C, read every ten seconds.
//! let readings = (1..=3).flat_map(|layer| {
//!     let times_s = (0..30).map(|step| 10.0 * f64::from(step));
//!     times_s.map(move |t| Reading::new(layer, "corner", t, 100.0 + 160.0 * (-0.01 * t).exp()))
//! });
//! let cooling = Cooling::fit(readings, 24.0)?;
//! let dwell = Dwell::advise(&cooling, &Limits::new(120.0, 150.0, 135.0))?;
//! assert_eq!(dwell.earliest_s.map(f64::round), Some(116.0));
//! assert_eq!(dwell.latest_s.map(f64::round), Some(208.0));
//! # Ok::<(), meltwatch_advise::AdviseError>(())
//! ```

pub mod cooling;
mod dwell;
mod error;
mod outlook;
mod page;
pub mod power;
#[cfg(test)]
mod reference;
mod search;
pub mod speed;
mod statistics;
mod sweep;
mod timing;
pub mod window;
pub mod wording;

pub use dwell::Dwell;
pub use error::AdviseError;
pub use outlook::Outlook;
pub use timing::Limits;
