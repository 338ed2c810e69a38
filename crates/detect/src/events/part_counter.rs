//! Says which part each frame belongs to, and counts each part's windows.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use meltwatch_frames::Position;

use super::plate::{LatestPlace, PartMap};
use crate::intake::PreparedFrame;
use crate::{Interval, PartCounts, Verdict};

/// The parts of one stream.
#[derive(Debug, Default)]
pub(crate) struct PartCounter {
    map: Arc<Mutex<PartMap>>,
    /// Whether other cameras have it too.
    is_shared: bool,
    latest: LatestPlace,
    /// Whether any frame has named its part. Numbers from the positions would then clash.
    are_named: bool,
    counts: BTreeMap<u32, PartCounts>,
}

impl PartCounter {
    pub(crate) fn sharing(map: Arc<Mutex<PartMap>>) -> Self {
        Self { map, is_shared: true, ..Self::default() }
    }

    /// Goes on from the [`parts`](Self::parts) of an earlier counter.
    pub(crate) fn resume(&mut self, earlier: Vec<PartCounts>) {
        let numbered = earlier.iter().filter(|counts| counts.part != PartCounts::FURTHER);
        self.are_named = lock(&self.map).resume(&Vec::from_iter(numbered.cloned())).is_none();
        self.counts = earlier.into_iter().map(|counts| (counts.part, counts)).collect();
    }

    /// Gives the next frames the parts that their positions show, unless the commands name parts.
    pub(crate) fn place(&mut self, frames: &mut [PreparedFrame]) {
        let mut map = lock(&self.map);
        map.latest = self.latest;
        for frame in frames {
            self.are_named |= frame.info.part.is_some();
            if let Some(at) = frame.info.position.filter(|_| !self.are_named) {
                frame.info.part = map.add(at, (1..u32::MAX).contains(&frame.age));
            }
        }
        self.latest = map.latest;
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
        let part = PartCounts::row_of(part?, self.counts.len(), self.counts.contains_key(&part?));
        Some(
            self.counts.entry(part).or_insert_with(|| PartCounts { part, ..PartCounts::default() }),
        )
    }

    /// In the order of their numbers.
    pub(crate) fn parts(&self) -> Vec<PartCounts> {
        let (mut parts, map) = (BTreeMap::new(), lock(&self.map));
        for (&number, counts) in &self.counts {
            let part = if self.are_named { number } else { map.root(number) };
            parts
                .entry(part)
                .or_insert_with(|| PartCounts { part, ..PartCounts::default() })
                .merge(counts);
        }
        // Another camera may have last spoken of a part before it grew into one of these.
        for (former, root) in map.joined().filter(|_| self.is_shared && !self.are_named) {
            parts
                .entry(root)
                .and_modify(|it| it.merge(&PartCounts { part: former, ..PartCounts::default() }));
        }
        parts.into_values().collect()
    }
}

/// The map is whole after each place that is added.
fn lock(map: &Mutex<PartMap>) -> MutexGuard<'_, PartMap> {
    map.lock().unwrap_or_else(PoisonError::into_inner)
}
