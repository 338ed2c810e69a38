//! Piecing together a layer that one camera sent in several streams.

use std::mem;
use std::ops::Range;

use meltwatch_detect::Counts;

/// Which stream covers which frames of a layer.
#[derive(Debug, Default)]
pub(crate) struct LayerCoverage {
    streams: Vec<(u64, Range<u64>)>,
    are_gaps_taken: bool,
}

impl LayerCoverage {
    /// Takes the streams from the latest back. Gives the counts of the frames that no later one
    /// has, if there are any; those before the stream's first frame are left to [`Self::gaps`].
    pub(crate) fn add(
        &mut self,
        stream: u64,
        counts: Counts,
        first_scored: Option<u64>,
    ) -> Option<Counts> {
        // A stream counts every index that it lacks as missing, from 0 on.
        let start = counts.missing.min(first_scored.unwrap_or(u64::MAX));
        let frames = start..counts.frames() + counts.missing;
        let (own, all) = (self.uncovered(frames.clone(), stream), frames.end - frames.start);
        if own == 0 {
            return None;
        }
        self.streams.push((stream, frames));
        // The journal has only totals, so an overlap is taken from each in proportion.
        let share = |count: u64| (u128::from(count) * u128::from(own) / u128::from(all)) as u64;
        let [dark, unscored, missing, windows, signals] =
            [counts.dark, counts.unscored, counts.missing - start, counts.windows, counts.signals]
                .map(share);
        let scored = own - dark - unscored - missing;
        Some(Counts { scored, dark, unscored, missing, windows, signals })
    }

    /// How many frames lie before or between the streams.
    pub(crate) fn gaps(&self) -> u64 {
        let end = self.streams.iter().map(|(_, frames)| frames.end).max();
        self.uncovered(0..end.unwrap_or(0), 0)
    }

    /// The gaps the first time, and then 0.
    pub(crate) fn take_gaps(&mut self) -> u64 {
        if mem::replace(&mut self.are_gaps_taken, true) { 0 } else { self.gaps() }
    }

    /// Whether streams after `stream` have all of `frames`.
    pub(crate) fn has_later(&self, stream: u64, frames: Range<u64>) -> bool {
        self.uncovered(frames, stream) == 0
    }

    fn uncovered(&self, frames: Range<u64>, after_stream: u64) -> u64 {
        let mut later: Vec<_> =
            self.streams.iter().filter(|(stream, _)| *stream > after_stream).collect();
        later.sort_by_key(|(_, covered)| covered.start);
        let (mut at, mut count) = (frames.start, 0);
        for (_, covered) in later {
            count += covered.start.min(frames.end).saturating_sub(at);
            at = at.max(covered.end);
        }
        count + frames.end.saturating_sub(at)
    }
}
