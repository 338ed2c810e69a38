//! The account of every frame.

use serde::{Deserialize, Serialize};

/// What became of the frames given to a detector.
///
/// Once a layer has ended, each of its frames is scored, dark or unscored.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Counts {
    /// Frames in at least one judged window.
    pub scored: u64,
    /// Frames with the laser off.
    pub dark: u64,
    /// Frames that were shed, or lay in a run of lit frames too short for a window.
    pub unscored: u64,
    /// Indices that never arrived.
    pub missing: u64,
    /// Windows judged.
    pub windows: u64,
    /// Windows that signalled.
    pub signals: u64,
}

impl Counts {
    /// The frames that arrived and are accounted for.
    pub fn frames(&self) -> u64 {
        self.scored + self.dark + self.unscored
    }
}

impl std::ops::AddAssign for Counts {
    fn add_assign(&mut self, other: Self) {
        self.scored += other.scored;
        self.dark += other.dark;
        self.unscored += other.unscored;
        // Senders choose the indices, so a gap can be as large as they like.
        self.missing = self.missing.saturating_add(other.missing);
        self.windows += other.windows;
        self.signals += other.signals;
    }
}
