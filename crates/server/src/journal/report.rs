//! The build report of a build that was streamed.

use std::collections::BTreeMap;
use std::mem::take;
use std::path::Path;

use meltwatch_alarms::{
    Entry, EventRecord, Filter, JournalError, LayerAccount, LayerRecord, PartRecord, Policy,
    Reader, Record, Runs, compare_lasers,
};
use meltwatch_detect::{LayerSummary, Note, Topic};
use meltwatch_report::BuildReport;

use crate::ServiceError;
use crate::journal::layer_coverage::LayerCoverage;

const PAGE: usize = 500;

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
    let mut reader = Reader::open(data)?;
    let machine = machine.unwrap_or_default().to_owned();
    let filter = Filter { machine, build: build.to_owned(), min_rank: 0.0 };
    let mut layers: Vec<Entry<LayerRecord>> = Vec::new();
    let mut streams = BTreeMap::<u64, StreamTotals>::new();
    for_each(&mut reader, &filter, |_, mut entry: Entry<LayerRecord>| {
        // Each layer repeats its stream's parts and notes, so only the latest are kept.
        let stream = streams.entry(entry.body.stream).or_default();
        (stream.parts, stream.notes) = (take(&mut entry.body.parts), take(&mut entry.body.notes));
        stream.camera.clone_from(&entry.source.camera);
        layers.push(entry);
        Ok(())
    })?;

    // A layer that its stream has yet to end is not among the entries, and has no sequence number.
    let mut open_digests = BTreeMap::new();
    for (point, digest) in reader.resume_points()? {
        let source = point.source();
        let is_wanted = source.build == build && ["", &source.machine].contains(&&*filter.machine);
        if let Some(record) = point.open_layer.filter(|_| is_wanted) {
            open_digests.insert(point.stream, digest);
            streams.entry(point.stream).or_default().camera.clone_from(&source.camera);
            layers.push(Entry::new(point.time_ms, &source, record));
        }
    }
    let digest_of = |sequence, stream| match sequence {
        0 => Ok(open_digests.get(&stream).cloned()),
        _ => reader.digest(sequence),
    };

    let refuse = |cause: &str| ServiceError::Report(format!("the build {build:?} {cause}"));
    let Some(latest) = layers.last().filter(|_| !build.is_empty()) else {
        return Err(refuse("has no layer in the journal"));
    };
    if let Some(other) = layers.iter().find(|layer| layer.source.machine != latest.source.machine) {
        let (one, other) = (&latest.source.machine, &other.source.machine);
        return Err(refuse(&format!("ran on both {one:?} and {other:?}: name the machine")));
    }
    let mut runs = Runs::default();
    let run_of = BTreeMap::from_iter(layers.iter().map(|Entry { source, body, .. }| {
        let LayerSummary { layer, counts, .. } = body.summary;
        (
            body.stream,
            runs.of((&source.camera, body.stream), layer, [counts.missing, counts.frames()]),
        )
    }));
    let (run, all_runs) = (run.unwrap_or(runs.count()), runs.count());
    let is_of_run = |stream: u64| run_of.get(&stream).map_or(run == all_runs, |&own| own == run);
    layers.retain(|layer| is_of_run(layer.body.stream));
    if layers.is_empty() {
        return Err(refuse(&format!("has no run {run}, only {all_runs}")));
    }
    let model = match layers.iter().rev().find_map(|layer| layer.body.models.last()) {
        Some(span) => reader.model(&span.model_id)?,
        None => None,
    };
    let accounts = layer_accounts(&layers);
    let account = LayerAccount::common(accounts.values());

    let mut report = BuildReport::with_policy(build, &model.unwrap_or_default(), policy);
    for (other, suspects) in inspected_elsewhere(&streams, &run_of, run) {
        report.add_omission(format!(
            "This is run {run} of {all_runs} under this name. Run {other} has a report of its own, with {suspects} of its parts to inspect."
        ));
    }
    let (mut coverages, mut parts) = (BTreeMap::<_, LayerCoverage>::new(), Vec::new());
    // The events that each layer record counts, less those that are found.
    let (mut events_lost, mut maps_lost) = (BTreeMap::new(), 0);
    for Entry { sequence, source, body, .. } in layers.into_iter().rev() {
        let (mut summary, digest) = (body.summary, digest_of(sequence, body.stream)?);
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
        report.add_layer(summary, digest_of(sequence, stream)?.unwrap_or_default());
    }
    for_each(&mut reader, &filter, |reader, entry: Entry<EventRecord>| {
        let EventRecord { stream, mut event, .. } = entry.body;
        if let Some(lost) = events_lost.get_mut(&(stream, event.layer)) {
            *lost = lost.saturating_sub(1);
        }
        let frames = event.first_frame..event.last_frame + 1;
        let coverage = coverages.get(&(entry.source.camera, event.layer));
        if is_of_run(stream) && !coverage.is_some_and(|coverage| coverage.has_later(stream, frames))
        {
            event.film = reader.film(entry.sequence)?.unwrap_or_default();
            report.add_event(event);
        }
        Ok(())
    })?;
    for (number, stream) in streams.into_iter().filter(|(_, stream)| stream.kept > 0) {
        stream.add_to(&mut report, reader.part_totals(number)?, (&account, accounts.len() > 1));
    }
    report.add_notes(compare_lasers(&report.parts()));
    report.add_losses(events_lost.values().sum(), maps_lost);
    Ok(report)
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

/// Each run but this `run` that has parts to inspect, with their number.
fn inspected_elsewhere(
    streams: &BTreeMap<u64, StreamTotals>,
    run_of: &BTreeMap<u64, u32>,
    run: u32,
) -> BTreeMap<u32, usize> {
    let mut all = BTreeMap::new();
    for (stream, &other) in run_of.iter().filter(|(_, other)| **other != run) {
        let parts = streams.get(stream).into_iter().flat_map(|stream| &stream.parts);
        if let suspects @ 1.. = parts.filter(|part| part.inspect_rank.is_some()).count() {
            let most = all.entry(other).or_default();
            *most = suspects.max(*most);
        }
    }
    all
}

/// What one stream says of the whole build.
#[derive(Default)]
struct StreamTotals {
    camera: String,
    /// As its latest layer lists them.
    parts: Vec<PartRecord>,
    notes: Vec<Note>,
    scored: u64,
    /// Its scored frames that no later stream has.
    kept: u64,
}

impl StreamTotals {
    fn add_to(
        self,
        report: &mut BuildReport,
        all_parts: Option<Vec<PartRecord>>,
        (layers, has_other_cameras): (&LayerAccount, bool),
    ) {
        // The journal has only totals, so what was streamed again is taken from each in proportion.
        let share = self.kept as f64 / self.scored.max(self.kept) as f64;
        let parts = all_parts.unwrap_or(self.parts);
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

/// Page by page, because one long transaction would keep the journal's log from being reused.
fn for_each<T: Record>(
    reader: &mut Reader,
    filter: &Filter,
    mut visit: impl FnMut(&Reader, Entry<T>) -> Result<(), JournalError>,
) -> Result<(), JournalError> {
    let mut after = 0;
    loop {
        let page = reader.page(filter, after, PAGE)?;
        page.entries.into_iter().try_for_each(|entry| visit(reader, entry))?;
        if !page.more {
            return Ok(());
        }
        after = page.after;
    }
}
