//! A stream's totals for each part, and when the journal needs them.

use std::mem;

use meltwatch_alarms::{PartRecord, PartTable, Policy, Windowing};
use meltwatch_detect::{Detector, Event, PartCounts};

/// The totals of so many parts go with every resume point. Those of more are too large for that.
const FEW_PARTS: usize = 64;

pub(super) struct StreamParts {
    pub(super) table: PartTable,
    /// As the detector last gave them.
    counts: Vec<PartCounts>,
    has_unsaved_fault: bool,
}

impl StreamParts {
    /// Goes on from the `earlier` totals, which a new stream has none of.
    pub(super) fn new(policy: &Policy, windowing: Windowing, earlier: &[PartRecord]) -> Self {
        Self {
            table: PartTable::resumed(policy, windowing, earlier),
            counts: earlier.iter().map(|part| part.counts.clone()).collect(),
            has_unsaved_fault: false,
        }
    }

    pub(super) fn add_event(&mut self, event: &Event) {
        self.table.add_event(event);
        self.has_unsaved_fault |= self.table.is_fault(event);
    }

    /// A `detector` that has failed is not asked.
    pub(super) fn totals(&mut self, detector: Option<&Detector>) -> Vec<PartRecord> {
        if let Some(detector) = detector {
            self.counts = detector.parts();
        }
        self.table.rows(&self.counts)
    }

    /// Whether the totals should go with the resume point that is being saved.
    pub(super) fn take_due(&mut self) -> bool {
        mem::take(&mut self.has_unsaved_fault) || self.counts.len() <= FEW_PARTS
    }
}
