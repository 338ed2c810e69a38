//! What the detector gives out.

use crate::{Event, LayerSummary, Verdict};

/// Something that the detector has concluded.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Output {
    /// A window was judged.
    Verdict(Verdict),
    /// A run of signals has ended.
    Event(Box<Event>),
    /// A layer has ended.
    Layer(LayerSummary),
}
