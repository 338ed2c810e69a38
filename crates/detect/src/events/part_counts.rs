//! One part's counts.

use meltwatch_frames::CommandedTrack;
use serde::{Deserialize, Serialize};

use crate::Interval;

/// What has been scored of one part on the plate.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PartCounts {
    /// The part's number: the commands' own, or else its rank by its first frame, from 1.
    pub part: u32,
    /// Other numbers that its verdicts had, before its pieces were seen to touch.
    pub former_numbers: Vec<u32>,
    /// Its frames that were in at least one judged window.
    pub frames_scored: u64,
    /// Its windows.
    pub windows: u64,
    /// Those that signalled.
    pub signals: u64,
    /// Where it lies in x.
    pub x_mm: Option<Interval>,
    /// Where it lies in y.
    pub y_mm: Option<Interval>,
}

impl PartCounts {
    /// The most parts that are counted one by one.
    pub const MOST: usize = CommandedTrack::MOST;
    /// The number under which all further parts are counted together. It is never clear.
    pub const FURTHER: u32 = u32::MAX;

    /// The number under which a `part` is counted, in a table that has so many `rows`.
    #[doc(hidden)]
    pub fn row_of(part: u32, rows: usize, has_row: bool) -> u32 {
        if has_row || rows < Self::MOST { part } else { Self::FURTHER }
    }

    /// Adds the counts of another piece of the same part.
    pub fn merge(&mut self, other: &Self) {
        self.frames_scored += other.frames_scored;
        self.windows += other.windows;
        self.signals += other.signals;
        for (own, other) in [(&mut self.x_mm, other.x_mm), (&mut self.y_mm, other.y_mm)] {
            Interval::include(own, other.map(|other| other.least));
            Interval::include(own, other.map(|other| other.most));
        }
        self.former_numbers
            .extend(other.former_numbers.iter().chain([&other.part]).filter(|&&n| n != self.part));
        self.former_numbers.sort_unstable();
        self.former_numbers.dedup();
    }
}
