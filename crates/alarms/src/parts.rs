//! The decision for each part on a plate: what was found in it, and which to inspect first.

use std::collections::BTreeMap;

use meltwatch_detect::{Diagnosis, Event, Note, PartCounts};
use meltwatch_frames::Position;
use serde::{Deserialize, Serialize};

use crate::lasers::{self, share_out};
use crate::storable::storable;
use crate::{Indication, LaserShare, LayerAccount, Policy, TrackAccount, Windowing};

/// The worst places that are kept for each part.
const WORST_PLACES: usize = 3;
/// Signals come in runs, so fewer than this many say nothing about a part's rate.
const LEAST_SIGNALS: u64 = 40;
/// The indications that are kept for each part, and for no part. The strongest stay.
const MOST_INDICATIONS: usize = 100;

/// What is to be done with a part.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum PartVerdict {
    /// Enough of it was judged, and nothing was found.
    Clear,
    /// Nothing was found, but too little of it was judged to say so.
    #[default]
    NotAssessed,
    /// Something was found in it.
    Inspect,
}

impl PartVerdict {
    /// The name used in files and programs.
    pub fn name(self) -> &'static str {
        match self {
            Self::Clear => "clear",
            Self::NotAssessed => "not_assessed",
            Self::Inspect => "inspect",
        }
    }
}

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
    /// What is to be done with it, by the layers that have ended.
    #[serde(default)]
    pub verdict: PartVerdict,
    /// Why, in a sentence.
    #[serde(default)]
    pub reason: String,
    /// The share of its track that was judged.
    #[serde(default)]
    pub coverage: f32,
    /// What that rests on.
    #[serde(default)]
    pub track: TrackAccount,
    /// Up to a hundred places to inspect, strongest first.
    #[serde(default)]
    pub indications: Vec<Indication>,
    /// Its name in a slicer's file, which may be empty.
    #[serde(default)]
    pub name: String,
    /// Each laser's share, if several cameras watch the build.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub lasers: Vec<LaserShare>,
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
        self.track.merge(&other.track);
        other.lasers.iter().for_each(|laser| laser.add_to(&mut self.lasers));
        // Not in the order in which their cameras happened to connect.
        self.lasers.sort_by(|a, b| a.camera.cmp(&b.camera));
        if self.name.is_empty() {
            self.name.clone_from(&other.name);
        }
        for &found in &other.indications {
            Indication { part: Some(self.counts.part), ..found }
                .add_to(&mut self.indications, MOST_INDICATIONS);
        }
    }

    /// Gives it its coverage, its verdict and the reason.
    fn decide(&mut self, policy: &Policy, alpha: f64, layers: &LayerAccount) {
        let [judged, skipped] = self.track.layers.map_or([0; 2], |own| layers.around(own));
        let of_layers = f64::from(judged) / (f64::from(judged) + f64::from(skipped)).max(1.0);
        let watched = share_out(&mut self.lasers, &self.track);
        let coverage = watched * of_layers * self.track.judged / self.track.total().max(1.0);
        let percent = (1e3 * coverage).floor() / 10.0;
        let gap = match skipped {
            _ if self.counts.part == PartCounts::FURTHER => {
                Some("it stands for the parts that have no row of their own".to_owned())
            }
            _ if watched < policy.verdict.min_coverage && self.track.other_lasers > 0.0 => {
                Some("no camera here has filmed some of its vectors".to_owned())
            }
            _ if judged == 0 && layers.last_cut_short().is_none() => {
                Some("none of its frames was judged at its place".to_owned())
            }
            more if more > policy.verdict.max_missing_layers
                || of_layers < policy.verdict.min_coverage =>
            {
                let all = judged.saturating_add(skipped);
                Some(format!(
                    "{skipped} of {all} layers {} {}missing or had no positions",
                    if more == 1 { "was" } else { "were" },
                    if layers.last_cut_short().is_some() { "cut short, " } else { "" }
                ))
            }
            _ => {
                (coverage < policy.verdict.min_coverage).then(|| self.track.main_loss().to_owned())
            }
        };
        let PartCounts { signals, windows, .. } = self.counts;
        let signals_often = signals >= LEAST_SIGNALS
            && signals as f64 > policy.most_signals(alpha) * windows as f64;
        let of_process = self.indications.iter().find(|it| it.diagnosis != Diagnosis::Camera);
        // A frozen camera says nothing of the process. For a moment it leaves a place to look at, and
        // for long it leaves the part unjudged. So do the signals of settings that are not known.
        let is_unseen = self.track.frozen + self.track.unknown_settings
            > (1.0 - policy.verdict.min_coverage) * self.track.total();
        let found = match (of_process.or(self.indications.first()), self.indications.len()) {
            _ if is_unseen && of_process.is_none() => None,
            (Some(only), 1) => Some(only.to_string()),
            (Some(worst), all) => Some(format!("{all} indications. {worst}")),
            (None, _) if self.faults > 0 => Some("An event stands out".to_owned()),
            (None, _) => {
                signals_often.then(|| format!("Too many signals: {signals} of {windows} windows"))
            }
        };
        self.coverage = coverage as f32;
        (self.verdict, self.reason) = match (found, gap) {
            (Some(found), _) => (PartVerdict::Inspect, found),
            (None, Some(gap)) => {
                (PartVerdict::NotAssessed, format!("{percent} % of its track was judged: {gap}"))
            }
            (None, None) => (
                PartVerdict::Clear,
                format!("Nothing was found, and {percent} % of its track was judged"),
            ),
        };
    }
}

/// A note on each laser that differs from another, over all these `parts`. Each is held to its own model.
pub fn compare_lasers(parts: &[PartRecord]) -> Vec<Note> {
    lasers::compare(parts.iter().flat_map(|part| &part.lasers))
}

/// Tallies a build's events by part.
#[derive(Debug, Clone)]
pub struct PartTable {
    policy: Policy,
    windowing: Windowing,
    found: BTreeMap<u32, PartRecord>,
    /// The indications that lie in no known part.
    unplaced: Vec<Indication>,
    /// The build's layers, without which no part is assessed.
    pub layers: LayerAccount,
}

impl PartTable {
    /// An empty table, for the events of a model that cuts windows so.
    pub fn new(policy: &Policy, windowing: Windowing) -> Self {
        Self {
            policy: *policy,
            windowing,
            found: BTreeMap::new(),
            unplaced: Vec::new(),
            layers: LayerAccount::default(),
        }
    }

    /// A table that goes on from the [`rows`](Self::rows) of an earlier one. Their counts are left
    /// to the detector.
    #[doc(hidden)]
    pub fn resumed(policy: &Policy, windowing: Windowing, earlier: &[PartRecord]) -> Self {
        let mut table = Self::new(policy, windowing);
        table.add_rows(earlier);
        table
    }

    /// Adds what another table has found in these `rows`, but not their counts.
    #[doc(hidden)]
    pub fn add_rows(&mut self, rows: &[PartRecord]) {
        for row in rows {
            let found =
                PartRecord { counts: PartCounts::default(), lasers: Vec::new(), ..row.clone() };
            self.add(row.counts.part, &found);
        }
    }

    /// Says that these `rows` are what one of several cameras has seen.
    #[doc(hidden)]
    pub fn add_laser(&mut self, camera: &str, rows: &[PartRecord]) {
        for row in rows {
            self.add(
                row.counts.part,
                &PartRecord {
                    lasers: vec![LaserShare::new(camera, &row.counts, &row.track)],
                    ..PartRecord::default()
                },
            );
        }
    }

    /// Gives a `part` its name, unless it has one.
    pub fn name(&mut self, part: u32, name: &str) {
        if self.row_of(part) == part {
            self.add(part, &PartRecord { name: name.to_owned(), ..PartRecord::default() });
        }
    }

    /// Goes on with the events of another model.
    pub fn set_windowing(&mut self, windowing: Windowing) {
        self.windowing = windowing;
    }

    /// Adds an event.
    pub fn add_event(&mut self, event: &Event) {
        let &Event { layer, first_frame, diagnosis, .. } = event;
        let (score, position) = (storable(event.peak.score), event.peak.position);
        let mut one = PartRecord { events: 1, peak_score: score, ..PartRecord::default() };
        if self.policy.is_indication(event, self.windowing) {
            (one.faults, one.flagged_mm) = (1, event.length_mm.map_or(0.0, storable));
            one.worst_places.push(WorstPlace { layer, first_frame, position, score, diagnosis });
            self.add_indication(Indication::of_event(event, self.policy.strength(event)));
        }
        event.peak.part.inspect(|&part| self.add(part, &one));
    }

    /// Adds an indication, which is joined to any that it touches. Says whether it is news: at another
    /// place than those of its part, or in a higher layer.
    pub fn add_indication(&mut self, found: Indication) -> bool {
        let Some(part) = found.part else {
            found.add_to(&mut self.unplaced, MOST_INDICATIONS);
            return true;
        };
        let mut known = self.found.get(&part).into_iter().flat_map(|part| &part.indications);
        let is_news = !known.any(|it| it.touches(&found) && it.last_layer >= found.last_layer);
        self.add(part, &PartRecord { indications: vec![found], ..PartRecord::default() });
        is_news
    }

    /// Adds what has become of some of the frames of a `part`.
    pub fn add_track(&mut self, part: u32, track: TrackAccount) {
        self.add(part, &PartRecord { track, ..PartRecord::default() });
    }

    /// The indications that lie in no known part, strongest first.
    pub fn unplaced(&self) -> &[Indication] {
        &self.unplaced
    }

    fn row_of(&self, part: u32) -> u32 {
        PartCounts::row_of(part, self.found.len(), self.found.contains_key(&part))
    }

    fn add(&mut self, part: u32, more: &PartRecord) {
        let part = self.row_of(part);
        let mut more = more.clone();
        more.counts.part = part;
        self.found.entry(part).and_modify(|found| found.merge(&more)).or_insert(more);
    }

    /// A row for each of the parts that have these `counts`, those to inspect first.
    ///
    /// A part is to be inspected if it has an indication, or if its windows signal too often.
    /// The longest flagged track comes first.
    pub fn rows(&self, counts: &[PartCounts]) -> Vec<PartRecord> {
        let mut rows = BTreeMap::<u32, PartRecord>::new();
        let mut numbers = BTreeMap::new();
        for counts in counts {
            for &former in &counts.former_numbers {
                let known = numbers.entry(former).or_insert(counts.part);
                *known = counts.part.min(*known);
            }
        }
        let scored = counts
            .iter()
            .map(|counts| PartRecord { counts: counts.clone(), ..PartRecord::default() });
        for piece in scored.chain(self.found.values().cloned()) {
            let part = *numbers.get(&piece.counts.part).unwrap_or(&piece.counts.part);
            let row = rows.entry(part).or_default();
            row.counts.part = part;
            row.merge(&piece);
        }

        if let Some(further) = rows.get_mut(&PartCounts::FURTHER).filter(|row| row.name.is_empty())
        {
            "All further parts".clone_into(&mut further.name);
        }
        rows.values_mut()
            .for_each(|row| row.decide(&self.policy, self.windowing.alpha, &self.layers));
        let is_suspect = |row: &PartRecord| row.verdict == PartVerdict::Inspect;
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
