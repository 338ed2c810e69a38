//! What the journal keeps.

use meltwatch_detect::{Event, LayerSummary, Note, PoolFeatures, Statistics, Verdict};
use serde::{Deserialize, Serialize};

use crate::PartRecord;
use crate::storable::storable;

/// These keep a layer's entry below 40 kB on any plate.
const LISTED_PARTS: usize = 32;
const LISTED_FORMER_NUMBERS: usize = 16;
const LISTED_INDICATIONS: usize = 16;

/// Where frames come from.
#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Source {
    /// The printer.
    pub machine: String,
    /// The camera within it.
    pub camera: String,
    /// The build.
    pub build: String,
}

impl Source {
    /// Whether both come from one camera, whatever the build.
    pub fn is_same_camera(&self, other: &Self) -> bool {
        (&self.machine, &self.camera) == (&other.machine, &other.camera)
    }
}

/// One entry of the journal.
#[derive(Debug, Clone, PartialEq)]
pub struct Entry<T> {
    /// Its number among the entries of its type, from 1; 0 until the journal has it.
    pub sequence: u64,
    /// When it happened, since 1970.
    pub time_ms: u64,
    /// Whom it is about.
    pub source: Source,
    /// What happened.
    pub body: T,
}

impl<T> Entry<T> {
    /// An entry that the journal has yet to number.
    pub fn new(time_ms: u64, source: &Source, body: T) -> Self {
        Self { sequence: 0, time_ms, source: source.clone(), body }
    }
}

/// An event, and what gave it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct EventRecord {
    /// Tells apart the streams of one camera and build.
    pub stream: u64,
    /// The model that gave the verdicts.
    pub model_id: String,
    /// The event. A [`Reader`](crate::Reader) gives its film separately.
    pub event: Event,
}

impl EventRecord {
    /// Makes the event's numbers fit to be stored.
    pub fn new(stream: u64, model_id: &str, mut event: Event) -> Self {
        let Verdict { statistics, look, score, expected_area_px, duration_ms, length_mm, .. } =
            &mut event.peak;
        let Statistics { t2, s2, lasting, motion, drift, measured } = statistics;
        let PoolFeatures { area_px, brightness, spatter_px } = look;
        let charts = [t2, s2, lasting, motion, drift, measured, score];
        let sizes = [duration_ms, length_mm, &mut event.duration_ms, &mut event.length_mm];
        for number in (charts.into_iter())
            .chain([area_px, brightness, spatter_px, expected_area_px])
            .chain(sizes.into_iter().flatten())
            .chain(&mut event.highest_scores)
        {
            *number = storable(*number);
        }
        Self { stream, model_id: model_id.to_owned(), event }
    }
}

/// The model that judged a layer's windows from some frame on.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct ModelSpan {
    /// The model.
    pub model_id: String,
    /// The last frame of the first window that it judged.
    pub from_frame: u64,
}

/// A layer that has ended.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LayerRecord {
    /// Tells apart the streams of one camera and build.
    pub stream: u64,
    /// Its totals.
    pub summary: LayerSummary,
    /// Which model gave each verdict.
    pub models: Vec<ModelSpan>,
    /// The stream's totals so far for up to 32 parts, those to inspect first.
    #[serde(default)]
    pub parts: Vec<PartRecord>,
    /// How many more parts there are.
    #[serde(default)]
    pub parts_omitted: u32,
    /// How the stream differs from training.
    #[serde(default)]
    pub notes: Vec<Note>,
    /// Whether any of its frames were judged at their places, and it was not cut short.
    #[serde(default)]
    pub is_placed: bool,
}

impl LayerRecord {
    /// Makes the summary's numbers fit to be stored.
    pub fn new(stream: u64, summary: LayerSummary, models: Vec<ModelSpan>) -> Self {
        let summary = LayerSummary { peak_score: storable(summary.peak_score), ..summary };
        Self {
            stream,
            summary,
            models,
            parts: Vec::new(),
            parts_omitted: 0,
            notes: Vec::new(),
            is_placed: false,
        }
    }

    /// Lists the first of `parts`, and counts the rest.
    pub fn list_parts(&mut self, parts: &[PartRecord]) {
        self.parts = parts.iter().take(LISTED_PARTS).cloned().collect();
        self.parts_omitted = (parts.len() - self.parts.len()) as u32;
        let mut room = LISTED_INDICATIONS;
        for part in &mut self.parts {
            part.indications.truncate(room.min(LISTED_INDICATIONS / 4));
            room -= part.indications.len();
            part.counts.former_numbers.truncate(LISTED_FORMER_NUMBERS);
        }
    }
}
