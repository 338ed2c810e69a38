//! Advice on what to change. It writes files and never drives a machine.

mod error;
mod page;
mod search;
mod sheet;
mod statistics;
mod sweep;
#[doc(hidden)]
pub mod wording;

pub use error::AdviseError;
