//! The build report.

use meltwatch_detect::{Counts, Description, Event, LayerDigest, LayerSummary};
use serde_json::{Value, json};

use crate::events::WorstEvents;
use crate::finding::{Conclusion, Finding, Level, count, percent};
use crate::layers::Layers;
use crate::page;

const MAX_PLACES: usize = 100;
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
    layers: Layers,
    events: WorstEvents,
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
    places: Value,
}

impl BuildReport {
    /// An empty report on a build that `model` scored.
    pub fn new(build_name: &str, model: &Description) -> Self {
        Self {
            name: build_name.to_owned(),
            model: model.clone(),
            layers: Layers::default(),
            events: WorstEvents::default(),
            events_lost: 0,
            maps_lost: 0,
            omissions: Vec::new(),
        }
    }

    /// Adds a layer that has ended.
    pub fn add_layer(&mut self, summary: LayerSummary, digest: LayerDigest) {
        self.layers.add(summary, digest);
    }

    /// Adds an event, with or without its film.
    pub fn add_event(&mut self, event: Event) {
        self.events.add(event, &self.model);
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
        let (counts, places) = (self.layers.counts(), self.layers.places());
        page::BUILD.render(&Data {
            name: &self.name,
            model: &self.model,
            conclusion: self.conclude(&counts, places.len() as u64),
            counts,
            layers: self.layers.to_json(),
            events: &self.events,
            places: json!({ "total": places.len(), "worst": places[..places.len().min(MAX_PLACES)] }),
        })
    }

    fn conclude(&self, counts: &Counts, places: u64) -> Conclusion {
        if counts.windows == 0 && self.events.marked == 0 {
            let finding = Level::Caution.says("No layer with a scored window has ended.");
            return Conclusion::new(vec![finding], |_| "Nothing was scored");
        }
        let findings = [
            Some(self.marked_events()),
            recurring_places(places),
            self.signal_rate(counts),
            coverage(counts),
            lost(self.events_lost, "", "event"),
            lost(self.maps_lost, "the charts and map of ", "layer"),
        ];
        let (named, more) = self.omissions.split_at(self.omissions.len().min(MAX_OMISSIONS));
        let more = (!more.is_empty())
            .then(|| format!("{} more layers or files were not read.", more.len()));
        let omissions = named.iter().chain(&more).map(|sentence| Level::Caution.says(sentence));
        Conclusion::new(findings.into_iter().flatten().chain(omissions).collect(), |level| {
            match level {
                Level::Good => "Nothing stands out in this build",
                Level::Caution => "No event stands out, with reservations",
                Level::Attention => "This build needs a closer look",
            }
        })
    }

    fn marked_events(&self) -> Finding {
        match self.events.marked {
            0 => Level::Good.says("No event is long or severe enough to stand out from chance."),
            marked => Level::Attention.says(format!(
                "{} in {} went beyond what a sound process gives.",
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
                "{} of the windows signal, where a sound process gives about {}.",
                percent(rate),
                percent(alpha)
            ))
        })
    }
}

fn recurring_places(places: u64) -> Option<Finding> {
    let text = format!("{} failed in three or more consecutive layers.", count(places, "place"));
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
