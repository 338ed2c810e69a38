//! A run of a build beside the earlier prints of the same job.

use std::collections::BTreeMap;

use meltwatch_detect::{Interval, Note, PartCounts, Topic};
use serde::Serialize;

use crate::trend::{self, Sums};
use crate::{BuildRun, JournalError, PartRecord, PartVerdict, Policy, Reader};

/// So many of a printer's runs are looked through, for so many prints.
const MOST_RUNS: usize = 200;
const MOST_PRINTS: usize = 20;
/// A part is the same if each edge of its box lies this near, in millimetres or as a share of its side.
const SAME_EDGE: (f32, f32) = (0.5, 0.05);
/// A job is the same if this share of its parts is.
const SAME_JOB: f64 = 0.8;
/// Pools grow as a build warms, so a trend leaves out a print with a smaller share of the usual layers.
const SAME_HEIGHT: f64 = 0.8;

/// One part in one print.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct PrintedPart {
    /// Its number in the run that is compared with the others.
    pub part: u32,
    /// The pools' area over the expected one, before the detector allows for the day's level.
    pub pool_area_ratio: Option<f64>,
    /// The share of its windows that signalled.
    pub signal_rate: Option<f64>,
    /// What was to be done with it.
    pub verdict: PartVerdict,
}

/// One print of a job.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Print {
    /// The build's name.
    pub build: String,
    /// Its run.
    pub run: u32,
    /// When it began.
    pub started_unix_ms: u64,
    /// The layers of the camera that has the most.
    pub layers: u64,
    /// The model, if one model judged all of it.
    pub model_id: Option<String>,
    /// As for a part, over all parts.
    pub pool_area_ratio: Option<f64>,
    /// As for a part, over all parts.
    pub signal_rate: Option<f64>,
    /// How its cameras differed from training at the end.
    pub notes: Vec<Note>,
    /// The parts that it has in common with the run that is compared.
    pub parts: Vec<PrintedPart>,
    #[serde(skip)]
    cameras: BTreeMap<String, CameraPrint>,
}

/// What one camera has seen of a print.
#[derive(Debug, Clone, Default, PartialEq)]
struct CameraPrint {
    layers: u64,
    /// Each model that judged some of it, where `None` stands for any further ones.
    models: Vec<Option<String>>,
    sums: Sums,
}

/// The only one of these.
fn one_model<'a>(mut models: impl Iterator<Item = &'a Option<String>>) -> Option<String> {
    let first = models.next()?;
    first.clone().filter(|_| models.all(|other| other == first))
}

/// The prints of one job on one printer.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct History {
    /// Oldest first, ending with the run that is compared.
    pub prints: Vec<Print>,
    /// A note on whatever has moved steadily from print to print.
    pub trends: Vec<Note>,
}

impl History {
    /// Of a `run`, which has these `parts`. A job is known by the places of its parts, whatever its name.
    pub fn of(
        reader: &Reader,
        run: &BuildRun,
        parts: &[PartRecord],
        policy: &Policy,
    ) -> Result<Self, JournalError> {
        let layout = Layout::of(parts);
        let own = parts.iter().map(|part| (part.counts.part, part));
        let mut prints = vec![print(reader, run, own.collect())?];
        for (build, number) in reader.runs_before(run, MOST_RUNS)? {
            if prints.len() == MOST_PRINTS || layout.0.is_empty() {
                break;
            }
            let Some(earlier) = reader.run(&run.machine, &build, Some(number))? else { continue };
            let parts = reader.parts_of(&earlier, policy)?;
            let same = parts.iter().filter_map(|part| Some((layout.find(&part.counts)?, part)));
            let same = BTreeMap::from_iter(same);
            if same.len() as f64 >= SAME_JOB * parts.len().max(layout.0.len()) as f64 {
                prints.push(print(reader, &earlier, same)?);
            }
        }
        prints.reverse();
        Ok(Self { trends: trends(&prints), prints })
    }
}

fn print(
    reader: &Reader,
    run: &BuildRun,
    parts: BTreeMap<u32, &PartRecord>,
) -> Result<Print, JournalError> {
    let (mut cameras, mut notes) = (BTreeMap::<_, CameraPrint>::new(), BTreeMap::new());
    for stream in run.streams.iter().filter(|stream| stream.summary.layers > 0) {
        let (summary, name) = (&stream.summary, &stream.source.camera);
        let camera = cameras.entry(name.clone()).or_default();
        camera.layers += summary.layers;
        if !summary.model_id.is_empty() {
            camera
                .models
                .push(Some(summary.model_id.clone()).filter(|_| !summary.has_changed_model));
        }
        reader.parts_of_stream(stream.number)?.iter().for_each(|part| camera.sums += part.into());
        notes.insert(name, &summary.notes);
    }
    let mut distinct = Vec::new();
    for note in notes.into_values().flatten() {
        if !distinct.contains(note) {
            distinct.push(note.clone());
        }
    }
    let mut all = Sums::default();
    cameras.values().for_each(|camera| all += camera.sums);
    let parts = parts.into_iter().map(|(part, record)| {
        let sums = Sums::from(record);
        let (pool_area_ratio, signal_rate) = (sums.area_ratio(), sums.signal_rate());
        PrintedPart { part, pool_area_ratio, signal_rate, verdict: record.verdict }
    });
    Ok(Print {
        build: run.build.clone(),
        run: run.number,
        started_unix_ms: run.time_ms.start,
        layers: cameras.values().map(|camera| camera.layers).max().unwrap_or(0),
        model_id: one_model(cameras.values().flat_map(|camera| &camera.models)),
        pool_area_ratio: all.area_ratio(),
        signal_rate: all.signal_rate(),
        notes: distinct,
        parts: parts.collect(),
        cameras,
    })
}

/// Each camera has its own laser and model, and so its own trends.
fn trends(prints: &[Print]) -> Vec<Note> {
    let Some(latest) = prints.last() else { return Vec::new() };
    let mut notes = Vec::new();
    for (name, own) in &latest.cameras {
        let Some(model) = one_model(own.models.iter()) else { continue };
        let mut alike = Vec::from_iter(prints.iter().filter_map(|print| print.cameras.get(name)));
        alike.retain(|print| one_model(print.models.iter()).as_ref() == Some(&model));
        let mut heights = Vec::from_iter(alike.iter().map(|print| print.layers));
        heights.sort_unstable();
        let usual = heights[heights.len() / 2] as f64;
        alike.retain(|print| print.layers as f64 >= SAME_HEIGHT * usual);
        let whose = if latest.cameras.len() > 1 { format!(" of {name}") } else { String::new() };
        let found = trend::find(&Vec::from_iter(alike.iter().map(|print| print.sums)), &whose);
        notes.extend(found.map(|sentence| Note::new(Topic::Trend, sentence)));
    }
    notes
}

/// The boxes of a job's parts, in the order of their least x.
struct Layout(Vec<([Interval; 2], u32)>);

impl Layout {
    fn of(parts: &[PartRecord]) -> Self {
        let boxes = parts.iter().filter_map(|it| Some((bounds(&it.counts)?, it.counts.part)));
        let mut boxes = Vec::from_iter(boxes);
        boxes.sort_by(|a, b| a.0[0].least.total_cmp(&b.0[0].least));
        Self(boxes)
    }

    /// The number of the part that lies where this one does.
    fn find(&self, part: &PartCounts) -> Option<u32> {
        let own = bounds(part)?;
        let reach = own.map(|side| SAME_EDGE.0.max(SAME_EDGE.1 * (side.most - side.least)));
        let distance = |other: &[Interval; 2]| {
            let along = |axis: usize| {
                let (own, other) = (own[axis], other[axis]);
                (own.least - other.least).abs().max((own.most - other.most).abs()) / reach[axis]
            };
            along(0).max(along(1))
        };
        let from = self.0.partition_point(|([x, _], _)| x.least < own[0].least - reach[0]);
        let near =
            self.0[from..].iter().take_while(|([x, _], _)| x.least <= own[0].least + reach[0]);
        let near = near.map(|(other, part)| (distance(other), *part)).filter(|it| it.0 <= 1.0);
        near.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, part)| part)
    }
}

fn bounds(part: &PartCounts) -> Option<[Interval; 2]> {
    Some([part.x_mm?, part.y_mm?])
}
