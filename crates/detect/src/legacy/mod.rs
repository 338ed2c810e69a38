//! What only models of formats 1 and 2 need, to give the verdicts that they were released with.
//!
//! Their networks have no classifier. Their `lasting` and `motion` are each the most unusual of
//! several hand-made indicators, and their drift is that of the brightness. Nothing here may change.

mod appearance;
mod brightness;
mod charts;
mod file;
mod lasting;
mod modes;
mod motion;

use self::appearance::Appearance;
use self::brightness::ExpectedBrightness;
pub(crate) use self::charts::Legacy;
use self::charts::Scaling;
pub(crate) use self::file::{Contents, decode};
