//! Says which part each frame belongs to, and counts each part's windows.

use std::collections::BTreeMap;

use meltwatch_frames::Position;

use crate::events::PartMap;
use crate::intake::PreparedFrame;
use crate::{Interval, PartCounts, Verdict};

/// No plate holds more. Further numbers are a sender's mistake, and are not counted.
const MOST_PARTS: usize = 4096;

/// The parts of one stream.
#[derive(Debug, Default)]
pub(crate) struct PartCounter {
    map: PartMap,
    /// Whether any frame has named its part. Numbers from the positions would then clash.
    are_named: bool,
    counts: BTreeMap<u32, PartCounts>,
}

impl PartCounter {
    /// Goes on from the [`parts`](Self::parts) of an earlier counter.
    pub(crate) fn resumed(earlier: Vec<PartCounts>) -> Self {
        let map = PartMap::resumed(&earlier);
        let counts = earlier.into_iter().map(|counts| (counts.part, counts)).collect();
        Self { are_named: map.is_none(), map: map.unwrap_or_default(), counts }
    }

    /// Gives the next frame the part that its position shows, unless the commands name parts.
    pub(crate) fn place(&mut self, frame: &mut PreparedFrame) {
        self.are_named |= frame.info.part.is_some();
        if let Some(at) = frame.info.position.filter(|_| !self.are_named) {
            frame.info.part = self.map.add(at, (1..u32::MAX).contains(&frame.age));
        }
    }

    /// Counts a window, and its `fresh` frames that no earlier window held.
    pub(crate) fn count(&mut self, verdict: &Verdict, fresh: &[PreparedFrame]) {
        for frames in fresh.chunk_by(|a, b| a.info.part == b.info.part) {
            let Some(counts) = self.of(frames[0].info.part) else { continue };
            counts.frames_scored += frames.len() as u64;
            for Position { x_mm, y_mm } in frames.iter().filter_map(|frame| frame.info.position) {
                Interval::include(&mut counts.x_mm, Some(x_mm));
                Interval::include(&mut counts.y_mm, Some(y_mm));
            }
        }
        if let Some(counts) = self.of(verdict.part) {
            counts.windows += 1;
            counts.signals += u64::from(verdict.signal());
        }
    }

    fn of(&mut self, part: Option<u32>) -> Option<&mut PartCounts> {
        let part =
            part.filter(|part| self.counts.len() < MOST_PARTS || self.counts.contains_key(part))?;
        Some(
            self.counts.entry(part).or_insert_with(|| PartCounts { part, ..PartCounts::default() }),
        )
    }

    /// In the order of their numbers.
    pub(crate) fn parts(&self) -> Vec<PartCounts> {
        let mut parts = BTreeMap::new();
        for (&number, counts) in &self.counts {
            let part = if self.are_named { number } else { self.map.root(number) };
            parts
                .entry(part)
                .or_insert_with(|| PartCounts { part, ..PartCounts::default() })
                .merge(counts);
        }
        parts.into_values().collect()
    }
}
