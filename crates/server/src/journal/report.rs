//! The build report of a build that was streamed.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::path::Path;

use meltwatch_alarms::{
    BuildRun, Entry, EventRecord, History, JournalError, LayerAccount, LayerRecord, PartRecord,
    Policy, Reader, Stream, compare_lasers,
};
use meltwatch_detect::{Counts, Note, PartCounts, Topic};
use meltwatch_report::BuildReport;

use crate::ServiceError;
use crate::journal::evidence::find_run;
use crate::journal::layer_coverage::LayerCoverage;

const ALL_LAYERS: RangeInclusive<u32> = 0..=u32::MAX;
/// A report points to parts to inspect in so many runs of the same name, before and after its own.
const NEAR_RUNS: u32 = 4;

/// Gathers the report of `build` from the journal in `data`, which a service may be writing.
/// It is that of the build's latest run. Frames that a camera has streamed more than once within the run
/// count as they were last streamed.
pub fn build_report(
    data: &Path,
    build: &str,
    machine: Option<&str>,
) -> Result<BuildReport, ServiceError> {
    build_report_with_policy(data, build, machine, &Policy::default())
}

/// As [`build_report`], with a `policy` that says what stands out and what recurs.
pub fn build_report_with_policy(
    data: &Path,
    build: &str,
    machine: Option<&str>,
    policy: &Policy,
) -> Result<BuildReport, ServiceError> {
    build_report_of_run(data, (build, None), machine, policy)
}

/// As [`build_report_with_policy`], of the `run` of the build that has this number, from 1.
pub fn build_report_of_run(
    data: &Path,
    (build, run): (&str, Option<u32>),
    machine: Option<&str>,
    policy: &Policy,
) -> Result<BuildReport, ServiceError> {
    gather(data, (build, run), machine, (policy, Detail::All))
}

/// What a report is wanted for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Detail {
    All,
    /// Its parts, for which no picture, alarm or other run need be read.
    Parts,
}

pub(crate) fn gather(
    data: &Path,
    (build, run): (&str, Option<u32>),
    machine: Option<&str>,
    (policy, detail): (&Policy, Detail),
) -> Result<BuildReport, ServiceError> {
    let reader = Reader::open(data)?;
    let run = find_run(&reader, (build, run), machine)?;
    let (mut layers, mut streams) = (Vec::new(), BTreeMap::<u64, StreamTotals>::new());
    let mut open_digests = BTreeMap::new();
    for Stream { number, source, summary, .. } in &run.streams {
        let (camera, notes) = (source.camera.clone(), summary.notes.clone());
        streams.insert(*number, StreamTotals { camera, notes, ..StreamTotals::default() });
        reader.for_each_in(*number, ALL_LAYERS, |mut entry: Entry<LayerRecord>| {
            // Each layer repeats its stream's parts and notes.
            (entry.body.parts, entry.body.notes) = Default::default();
            layers.push(entry);
            Ok(())
        })?;
    }
    let ended: u64 = run.streams.iter().map(|stream| stream.summary.layers).sum();
    let layers_lost = ended.saturating_sub(layers.len() as u64);
    layers.sort_by_key(|entry| entry.sequence);
    // A layer that its stream has yet to end is not among the entries, and has no sequence number.
    for stream in &run.streams {
        if let Some((record, digest)) = reader.open_layer(stream.number)? {
            open_digests.insert(stream.number, digest);
            layers.push(Entry::new(0, &stream.source, record));
        }
    }
    if layers.is_empty() {
        let cause =
            format!("run {} of the build {build:?} has no layer in the journal", run.number);
        return Err(ServiceError::Report(cause));
    }
    // Only of a layer that lacks frames does the digest tell more than its pictures.
    let digest_of = |sequence, stream, counts: Counts| match sequence {
        _ if detail == Detail::Parts && counts.missing == 0 => Ok(None),
        0 => Ok(open_digests.get(&stream).cloned()),
        _ => reader.digest(sequence),
    };
    let model = match layers.iter().rev().find_map(|layer| layer.body.models.last()) {
        Some(span) => reader.model(&span.model_id)?,
        None => None,
    };
    let mut accounts = layer_accounts(&layers);
    // No part is clear while a camera has judged nothing.
    run.streams.iter().for_each(|it| _ = accounts.entry(it.source.camera.clone()).or_default());
    let account = LayerAccount::common(accounts.values());

    let mut report = BuildReport::with_policy(build, &model.unwrap_or_default(), policy);
    if layers_lost > 0 {
        report.add_omission(format!(
            "The journal no longer has {layers_lost} of the {ended} layers: a fault may lie there."
        ));
    }
    let (mut coverages, mut parts) = (BTreeMap::<_, LayerCoverage>::new(), Vec::new());
    // The events that each layer record counts, less those that are found.
    let (mut events_lost, mut maps_lost) = (BTreeMap::new(), 0);
    for Entry { sequence, source, body, .. } in layers.into_iter().rev() {
        let (mut summary, digest) =
            (body.summary, digest_of(sequence, body.stream, body.summary.counts)?);
        let place = (source.camera, summary.layer);
        let first_window = digest.as_ref().and_then(|digest| digest.spans().first());
        let coverage = coverages.entry(place.clone()).or_default();
        let first_scored = first_window.map(|span| span.first_frame);
        let stream = streams.entry(body.stream).or_default();
        stream.scored += summary.counts.scored;
        if let Some(counts) = coverage.add(body.stream, summary.counts, first_scored) {
            stream.kept += counts.scored;
            summary.counts = counts;
            events_lost.insert((body.stream, summary.layer), summary.events);
            maps_lost += u64::from(digest.is_none());
            // Most layers are streamed whole, and need not wait in memory for an earlier part.
            match coverage.gaps() {
                0 => report.add_layer(summary, digest.unwrap_or_default()),
                _ => parts.push((place, summary, sequence, body.stream)),
            }
        }
    }
    for (place, mut summary, sequence, stream) in parts.into_iter().rev() {
        summary.counts.missing += coverages.get_mut(&place).map_or(0, LayerCoverage::take_gaps);
        report.add_layer(summary, digest_of(sequence, stream, summary.counts)?.unwrap_or_default());
    }
    for (number, stream) in streams {
        reader.for_each_in(number, ALL_LAYERS, |entry: Entry<EventRecord>| {
            let mut event = entry.body.event;
            if let Some(lost) = events_lost.get_mut(&(number, event.layer)) {
                *lost = lost.saturating_sub(1);
            }
            let frames = event.first_frame..event.last_frame + 1;
            let coverage = coverages.get(&(entry.source.camera, event.layer));
            if !coverage.is_some_and(|coverage| coverage.has_later(number, frames)) {
                if detail == Detail::All {
                    event.film = reader.film(entry.sequence)?.unwrap_or_default();
                }
                report.add_event(event);
            }
            Ok(())
        })?;
        if stream.kept > 0 || stream.scored == 0 {
            stream.add_to(
                &mut report,
                reader.parts_of_stream(number)?,
                (&account, accounts.len() > 1),
            );
        }
    }
    report.add_losses(events_lost.values().sum(), maps_lost);
    if detail == Detail::All {
        add_context(&mut report, &reader, &run, policy)?;
    }
    Ok(report)
}

/// Adds the run's alarms, and what other lasers and other runs say of it.
fn add_context(
    report: &mut BuildReport,
    reader: &Reader,
    run: &BuildRun,
    policy: &Policy,
) -> Result<(), JournalError> {
    let parts = report.parts();
    if let Some(further) = parts.iter().find(|part| part.counts.part == PartCounts::FURTHER) {
        report.add_omission(format!(
            "Part {} stands for more than one: {}.",
            PartCounts::FURTHER,
            further.name.to_lowercase()
        ));
    }
    for id in reader.alarm_ids(run)? {
        report.add_alarms(reader.alarm(id)?.map(|entry| entry.body.alarm));
    }
    report.add_notes(compare_lasers(&parts));
    report.add_notes(History::of(reader, run, &parts, policy)?.trends);
    let BuildRun { machine, build, number, latest, .. } = run;
    let near = number.saturating_sub(NEAR_RUNS)..=number.saturating_add(NEAR_RUNS).min(*latest);
    for other in near.filter(|other| other != number) {
        let Some(found) = reader.run(machine, build, Some(other))? else { continue };
        let parts = reader.parts_of(&found, policy)?;
        if let suspects @ 1.. = parts.iter().filter(|part| part.inspect_rank.is_some()).count() {
            report.add_omission(format!(
                "This is run {number} of {latest} under this name. Run {other} has a report of its own, with {suspects} of its parts to inspect."
            ));
        }
    }
    Ok(())
}

/// Those of each camera. A layer that was streamed again counts as it was last.
fn layer_accounts(layers: &[Entry<LayerRecord>]) -> BTreeMap<String, LayerAccount> {
    let ended =
        layers.iter().map(|it| ((&it.source.camera, it.body.summary.layer), it.body.is_placed));
    let mut accounts = BTreeMap::<_, LayerAccount>::new();
    for ((camera, layer), is_placed) in BTreeMap::from_iter(ended) {
        accounts.entry(camera.clone()).or_default().add(layer, is_placed);
    }
    accounts
}

/// What one stream says of the whole build.
#[derive(Default)]
struct StreamTotals {
    camera: String,
    notes: Vec<Note>,
    scored: u64,
    /// Its scored frames that no later stream has.
    kept: u64,
}

impl StreamTotals {
    fn add_to(
        self,
        report: &mut BuildReport,
        parts: Vec<PartRecord>,
        (layers, has_other_cameras): (&LayerAccount, bool),
    ) {
        // The journal has only totals, so what was streamed again is taken from each in proportion.
        let share =
            if self.kept < self.scored { self.kept as f64 / self.scored as f64 } else { 1.0 };
        report.add_assessment(&parts, layers);
        if has_other_cameras {
            report.add_laser(&self.camera, &parts);
        }
        report.add_parts(parts.into_iter().map(|part| {
            let mut counts = part.counts;
            for count in [&mut counts.frames_scored, &mut counts.windows, &mut counts.signals] {
                *count = (*count as f64 * share).round() as u64;
            }
            counts
        }));
        report.add_notes(self.notes.into_iter().filter(|note| note.topic != Topic::Laser));
    }
}
