//! The decision for each part on a plate: what was found in it, and which to inspect first.

use std::collections::BTreeMap;

use meltwatch_detect::{Diagnosis, Event, PartCounts};
use meltwatch_frames::Position;
use serde::{Deserialize, Serialize};

use crate::storable::storable;
use crate::{Policy, Windowing};

/// The worst places that are kept for each part.
const WORST_PLACES: usize = 3;
/// No plate holds more parts. The events of further numbers are not tallied.
const MOST_PARTS: usize = 4096;
/// Signals come in runs, so fewer than this many say nothing about a part's rate.
const LEAST_SIGNALS: u64 = 40;

/// An event that stands out, in brief.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct WorstPlace {
    /// Its layer.
    pub layer: u32,
    /// Its first frame.
    pub first_frame: u64,
    /// Where its worst window lies.
    pub position: Option<Position>,
    /// That window's score.
    pub score: f32,
    /// The trouble that it looks like.
    pub diagnosis: Diagnosis,
}

/// What has been found in one part.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PartRecord {
    /// The part, and how much of it was scored.
    #[serde(flatten)]
    pub counts: PartCounts,
    /// Its place in the order of inspection, from 1; `None` if nothing in it stands out.
    pub inspect_rank: Option<u32>,
    /// Its events, those by chance included.
    pub events: u64,
    /// Those that stand out by the alarm policy.
    pub faults: u64,
    /// The length of track under those.
    pub flagged_mm: f32,
    /// The highest score of its events.
    pub peak_score: f32,
    /// The worst of the events that stand out, worst first.
    pub worst_places: Vec<WorstPlace>,
}

impl PartRecord {
    fn merge(&mut self, other: &Self) {
        self.counts.merge(&other.counts);
        self.events += other.events;
        self.faults += other.faults;
        self.flagged_mm = storable(self.flagged_mm + other.flagged_mm);
        self.peak_score = self.peak_score.max(other.peak_score);
        self.worst_places.extend(&other.worst_places);
        self.worst_places.sort_by(|a, b| b.score.total_cmp(&a.score));
        self.worst_places.truncate(WORST_PLACES);
    }
}

/// Tallies a build's events by part.
#[derive(Debug, Clone)]
pub struct PartTable {
    policy: Policy,
    windowing: Windowing,
    found: BTreeMap<u32, PartRecord>,
}

impl PartTable {
    /// An empty table, for the events of a model that cuts windows so.
    pub fn new(policy: &Policy, windowing: Windowing) -> Self {
        Self { policy: *policy, windowing, found: BTreeMap::new() }
    }

    /// A table that goes on from the [`rows`](Self::rows) of an earlier one. Their counts are left
    /// to the detector.
    #[doc(hidden)]
    pub fn resumed(policy: &Policy, windowing: Windowing, earlier: &[PartRecord]) -> Self {
        let found = earlier.iter().filter(|row| row.events > 0).map(|row| {
            let mut found =
                PartRecord { counts: PartCounts::default(), inspect_rank: None, ..row.clone() };
            found.counts.part = row.counts.part;
            (row.counts.part, found)
        });
        Self { found: found.collect(), ..Self::new(policy, windowing) }
    }

    /// Goes on with the events of another model.
    pub fn set_windowing(&mut self, windowing: Windowing) {
        self.windowing = windowing;
    }

    /// Adds an event. One without a part is passed over.
    pub fn add_event(&mut self, event: &Event) {
        let has_room = |part: &u32| self.found.len() < MOST_PARTS || self.found.contains_key(part);
        let Some(part) = event.peak.part.filter(has_room) else { return };
        let &Event { layer, first_frame, diagnosis, .. } = event;
        let (score, position) = (storable(event.peak.score), event.peak.position);
        let mut one = PartRecord { events: 1, peak_score: score, ..PartRecord::default() };
        if self.policy.stands_out(event, self.windowing) {
            (one.faults, one.flagged_mm) = (1, event.length_mm.map_or(0.0, storable));
            one.worst_places.push(WorstPlace { layer, first_frame, position, score, diagnosis });
        }
        one.counts.part = part;
        self.found.entry(part).and_modify(|found| found.merge(&one)).or_insert(one);
    }

    /// A row for each of the parts that have these `counts`, those to inspect first.
    ///
    /// A part is to be inspected if an event in it stands out, or if its windows signal too often.
    /// The longest flagged track comes first.
    pub fn rows(&self, counts: &[PartCounts]) -> Vec<PartRecord> {
        let mut rows = BTreeMap::<u32, PartRecord>::new();
        let mut numbers = BTreeMap::new();
        for counts in counts {
            numbers.extend(counts.former_numbers.iter().map(|&former| (former, counts.part)));
        }
        let scored = counts
            .iter()
            .map(|counts| PartRecord { counts: counts.clone(), ..PartRecord::default() });
        for piece in scored.chain(self.found.values().cloned()) {
            let part = *numbers.get(&piece.counts.part).unwrap_or(&piece.counts.part);
            rows.entry(part).and_modify(|row| row.merge(&piece)).or_insert(piece);
        }

        let most_signals = self.policy.most_signals(self.windowing.alpha);
        let is_suspect = |PartRecord { faults, counts, .. }: &PartRecord| {
            *faults > 0
                || counts.signals >= LEAST_SIGNALS
                    && counts.signals as f64 > most_signals * counts.windows as f64
        };
        let (mut suspects, others): (Vec<_>, Vec<_>) = rows.into_values().partition(is_suspect);
        suspects.sort_by(|a, b| {
            b.flagged_mm
                .total_cmp(&a.flagged_mm)
                .then(b.faults.cmp(&a.faults))
                .then(b.peak_score.total_cmp(&a.peak_score))
        });
        suspects.iter_mut().zip(1..).for_each(|(row, rank)| row.inspect_rank = Some(rank));
        suspects.into_iter().chain(others).collect()
    }
}
