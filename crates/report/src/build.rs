//! The build report.

use std::collections::BTreeMap;

use meltwatch_alarms::{
    Alarm, LayerAccount, PartRecord, PartTable, PartVerdict, Policy, ReportRules, Windowing,
};
use meltwatch_detect::{
    Counts, Description, Event, LayerDigest, LayerSummary, Note, PartCounts, Topic,
};
use serde_json::{Value, json};

use crate::alarms::WorstAlarms;
use crate::bounds::Bounds;
use crate::events::WorstEvents;
use crate::finding::{Conclusion, Finding, Level, count, percent};
use crate::layers::Layers;
use crate::page;
use crate::places::MAX_HOT_SPOTS;

const MAX_PLACES: usize = 100;
/// The parts that the conclusion names. The table has them all.
const NAMED_PARTS: usize = 8;
const MAX_OMISSIONS: usize = 10;
/// Above this share of frames not scored, the verdict has holes worth a warning.
const TOLERATED_UNSCORED: f64 = 0.01;

/// Gathers a build's layers and events, in any order, and draws them as one page.
///
/// Memory and the page's size stay bounded: charts and maps get coarser without losing a peak,
/// only the worst events are kept, and the page says what it leaves out.
#[derive(Debug)]
pub struct BuildReport {
    name: String,
    model: Description,
    policy: Policy,
    layers: Layers,
    events: WorstEvents,
    alarms: WorstAlarms,
    /// Each layer's events that are strong enough for a place to recur, but too short.
    brief: BTreeMap<u32, Vec<Bounds>>,
    parts: PartTable,
    part_counts: Vec<PartCounts>,
    notes: Vec<Note>,
    events_lost: u64,
    maps_lost: u64,
    omissions: Vec<String>,
}

/// What the page's scripts read.
#[derive(serde::Serialize)]
struct Data<'a> {
    name: &'a str,
    model: &'a Description,
    conclusion: Conclusion,
    counts: Counts,
    layers: Value,
    events: &'a WorstEvents,
    alarms: &'a WorstAlarms,
    places: Value,
    rules: ReportRules,
    parts: Vec<PartRecord>,
    /// The title of each diagnosis, by its name.
    troubles: BTreeMap<&'static str, &'static str>,
    notes: Vec<Value>,
}

impl BuildReport {
    /// An empty report on a build that `model` scored, under the default alarm policy.
    pub fn new(build_name: &str, model: &Description) -> Self {
        Self::with_policy(build_name, model, &Policy::default())
    }

    /// An empty report in which `policy` says what stands out and what recurs.
    pub fn with_policy(build_name: &str, model: &Description, policy: &Policy) -> Self {
        Self {
            name: build_name.to_owned(),
            model: model.clone(),
            policy: *policy,
            brief: BTreeMap::new(),
            parts: PartTable::new(policy, model.into()),
            part_counts: Vec::new(),
            notes: Vec::new(),
            layers: Layers::default(),
            events: WorstEvents::default(),
            alarms: WorstAlarms::default(),
            events_lost: 0,
            maps_lost: 0,
            omissions: Vec::new(),
        }
    }

    /// Adds a layer that has ended.
    pub fn add_layer(&mut self, summary: LayerSummary, digest: LayerDigest) {
        self.layers.add(summary, digest, &self.policy.report_rules());
    }

    /// Adds an event, with or without its film.
    pub fn add_event(&mut self, event: Event) {
        let (rules, windowing) = (self.policy.report_rules(), Windowing::from(&self.model));
        if event.peak.score >= rules.recurring_score
            && windowing.frames_under(event.windows.into()) < rules.recurring_frames
        {
            let brief = self.brief.entry(event.layer).or_default();
            let bounds =
                Bounds::round([event.start, event.peak.position, event.end].into_iter().flatten());
            brief.extend(bounds.filter(|_| brief.len() < MAX_HOT_SPOTS));
        }
        self.parts.add_event(&event);
        let marked = self.policy.stands_out(&event, windowing);
        self.events.add(event, marked);
    }

    /// Adds alarms to the report's list, each once and in its latest state.
    pub fn add_alarms(&mut self, alarms: impl IntoIterator<Item = Alarm>) {
        alarms.into_iter().for_each(|alarm| self.alarms.add(alarm));
    }

    /// Adds what one stream has scored of each part.
    pub fn add_parts(&mut self, parts: impl IntoIterator<Item = PartCounts>) {
        self.part_counts.extend(parts);
    }

    /// Adds the indications and the coverage that a pipeline has found in these `parts`, and sets the
    /// build's `layers`. Without it, no part is clear.
    pub fn add_assessment(&mut self, parts: &[PartRecord], layers: &LayerAccount) {
        for part in parts {
            self.parts.add_track(part.counts.part, part.track);
            self.parts.name(part.counts.part, &part.name);
            part.indications.iter().for_each(|&found| _ = self.parts.add_indication(found));
        }
        self.parts.layers.clone_from(layers);
    }

    /// Says that these `parts` are what one of several cameras has seen.
    pub fn add_laser(&mut self, camera: &str, parts: &[PartRecord]) {
        self.parts.add_laser(camera, parts);
    }

    /// Adds ways in which the build differs from training. One that is there already is not repeated.
    pub fn add_notes(&mut self, notes: impl IntoIterator<Item = Note>) {
        for note in notes {
            if !self.notes.contains(&note) {
                self.notes.push(note);
            }
        }
    }

    /// What has been found in each part, with those to inspect first.
    pub fn parts(&self) -> Vec<PartRecord> {
        self.parts.rows(&self.part_counts)
    }

    /// Notes how many events, and how many layers' charts and maps, can no longer be had.
    pub fn add_losses(&mut self, events: u64, maps: u64) {
        self.events_lost += events;
        self.maps_lost += maps;
    }

    /// Notes, in a sentence, something of the build that was not read.
    pub fn add_omission(&mut self, sentence: String) {
        self.omissions.push(sentence);
    }

    /// The self-contained page.
    pub fn html(&self) -> String {
        let (counts, rules, parts) =
            (self.layers.counts(), self.policy.report_rules(), self.parts());
        let places = self.layers.places(&self.brief, &rules);
        page::BUILD.render(&Data {
            name: &self.name,
            model: &self.model,
            conclusion: self.conclude(&counts, places.len() as u64, &parts),
            counts,
            layers: self.layers.to_json(),
            events: &self.events,
            alarms: &self.alarms,
            places: json!({ "total": places.len(), "worst": places[..places.len().min(MAX_PLACES)] }),
            rules,
            parts,
            troubles: page::trouble_titles(),
            notes: self.notes.iter().map(note_row).collect(),
        })
    }

    fn conclude(&self, counts: &Counts, places: u64, parts: &[PartRecord]) -> Conclusion {
        if counts.windows == 0 && self.events.marked == 0 {
            let finding = Level::Caution.says("No layer with a scored window has ended.");
            return Conclusion::new(vec![finding], |_| "Nothing was scored");
        }
        let findings = [
            parts_to_inspect(parts),
            parts_not_assessed(parts),
            clear_parts(parts),
            Some(self.marked_events()),
            recurring_places(places, self.policy.report_rules().recurring_layers),
            self.alarms.finding(),
            self.signal_rate(counts),
            coverage(counts),
            lost(self.events_lost, "", "event"),
            lost(self.maps_lost, "the charts and map of ", "layer"),
        ];
        let warnings = self.notes.iter().filter(|note| note.topic.is_warning());
        let warnings = warnings
            .map(|note| Level::Caution.says(format!("This build is unlike training: {note}.")));
        let lasers = self.notes.iter().filter(|note| note.topic == Topic::Laser);
        let warnings = warnings
            .chain(lasers.map(|note| Level::Caution.says(format!("The lasers differ: {note}."))));
        let trends = self.notes.iter().filter(|note| note.topic == Topic::Trend);
        let warnings = warnings
            .chain(trends.map(|note| Level::Caution.says(format!("From print to print, {note}."))));
        let (named, more) = self.omissions.split_at(self.omissions.len().min(MAX_OMISSIONS));
        let more = (!more.is_empty())
            .then(|| format!("{} more layers or files were not read.", more.len()));
        let omissions = named.iter().chain(&more).map(|sentence| Level::Caution.says(sentence));
        let findings = findings.into_iter().flatten().chain(warnings).chain(omissions);
        Conclusion::new(findings.collect(), |level| match level {
            Level::Good => "Nothing stands out in this build",
            Level::Caution => "No event stands out, with reservations",
            Level::Attention => "This build needs a closer look",
        })
    }

    fn marked_events(&self) -> Finding {
        match self.events.marked {
            0 => Level::Good.says("No event is long or severe enough to stand out from chance."),
            marked => Level::Attention.says(format!(
                "{} in {} went beyond what a process in control gives.",
                count(marked, "event"),
                count(self.events.marked_layers.len() as u64, "layer"),
            )),
        }
    }

    fn signal_rate(&self, counts: &Counts) -> Option<Finding> {
        let (windows, alpha) = (counts.windows as f64, self.model.alpha);
        // Signals come in runs of a few, which about doubles the binomial standard deviation.
        let chance = 3.0 * 2.0 * (alpha / windows).sqrt();
        let rate = counts.signals as f64 / windows;
        let tolerated = self.model.expected.high.max(1.5 * alpha) + chance;
        let level = if rate > tolerated { Level::Caution } else { Level::Good };
        (counts.windows > 0).then(|| {
            level.says(format!(
                "{} of the windows signal, where a process in control gives about {}.",
                percent(rate),
                percent(alpha)
            ))
        })
    }
}

fn note_row(note: &Note) -> Value {
    json!({ "topic": note.topic, "message": note.message, "warning": note.topic.is_warning() })
}

fn parts_to_inspect(parts: &[PartRecord]) -> Option<Finding> {
    let suspects: Vec<_> = parts.iter().filter(|part| part.inspect_rank.is_some()).collect();
    let name = |part: &&PartRecord| match part.indications.first() {
        Some(worst) => {
            format!("part {} ({})", part.counts.part, worst.diagnosis.title().to_lowercase())
        }
        None => format!("part {} (too many signals)", part.counts.part),
    };
    let names: Vec<_> = suspects.iter().take(NAMED_PARTS).map(name).collect();
    let more = if suspects.len() > NAMED_PARTS { ", then the others in the table" } else { "" };
    let of = count(parts.len() as u64, "part");
    let text = format!("Inspect {} of {of}: {}{more}.", suspects.len(), names.join(", then "));
    (!suspects.is_empty()).then(|| Level::Attention.says(text))
}

fn parts_not_assessed(parts: &[PartRecord]) -> Option<Finding> {
    if parts.is_empty() {
        return Some(
            Level::Caution.says("No part is assessed: the frames have no scan positions."),
        );
    }
    let mut open = parts.iter().filter(|part| part.verdict == PartVerdict::NotAssessed);
    let (first, of) = (open.next()?, count(parts.len() as u64, "part"));
    let (all, part) = (1 + open.count(), first.counts.part);
    Some(
        Level::Caution.says(format!("Not assessed: {all} of {of}. Part {part}: {}.", first.reason)),
    )
}

fn clear_parts(parts: &[PartRecord]) -> Option<Finding> {
    let clear = parts.iter().filter(|part| part.verdict == PartVerdict::Clear).count();
    (clear > 0).then(|| {
        Level::Good.says(format!("Clear: {clear} of {}.", count(parts.len() as u64, "part")))
    })
}

fn recurring_places(places: u64, layers: u32) -> Option<Finding> {
    let text = format!("{} failed in {layers} or more consecutive layers.", count(places, "place"));
    (places > 0).then(|| Level::Attention.says(text))
}

fn lost(number: u64, part: &str, noun: &str) -> Option<Finding> {
    let text =
        format!("The journal no longer has {part}{}: a fault may lie there.", count(number, noun));
    (number > 0).then(|| Level::Caution.says(text))
}

fn coverage(counts: &Counts) -> Option<Finding> {
    let lost = counts.unscored as f64 + counts.missing as f64;
    let share = lost / (lost + counts.scored as f64);
    (share > TOLERATED_UNSCORED).then(|| {
        let share = percent(share);
        Level::Caution
            .says(format!("{share} of the frames were not scored: a fault may lie there."))
    })
}
