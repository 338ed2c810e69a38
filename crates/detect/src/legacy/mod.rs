//! What only models of formats 1 and 2 need, to give the verdicts that they were released with.
//!
//! Their networks have no classifier. Their `lasting` and `motion` are each the most unusual of
//! several hand-made indicators, and their drift is that of the brightness. Nothing here may change.

mod appearance;
mod brightness;
mod charts;
mod lasting;
mod modes;
mod motion;

pub(crate) use self::appearance::Appearance;
pub(crate) use self::brightness::ExpectedBrightness;
pub(crate) use self::charts::{Legacy, Scaling};
