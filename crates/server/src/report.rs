//! The build report of a build that was streamed.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::path::Path;

use meltwatch_alarms::{Entry, EventRecord, Filter, JournalError, LayerRecord, Reader, Record};
use meltwatch_detect::LayerDigest;
use meltwatch_report::BuildReport;

use crate::ServiceError;

const PAGE: usize = 500;

/// Gathers the report of `build` from the journal in `data`, which a service may be writing.
/// Frames that a camera has streamed more than once count as they were last streamed.
pub fn build_report(
    data: &Path,
    build: &str,
    machine: Option<&str>,
) -> Result<BuildReport, ServiceError> {
    let mut reader = Reader::open(data)?;
    let machine = machine.unwrap_or_default().to_owned();
    let filter = Filter { machine, build: build.to_owned(), min_rank: 0.0 };
    let mut layers: Vec<Entry<LayerRecord>> = Vec::new();
    for_each(&mut reader, &filter, |_, entry| {
        layers.push(entry);
        Ok(())
    })?;

    let refuse = |cause: &str| ServiceError::Report(format!("the build {build:?} {cause}"));
    let Some(latest) = layers.last().filter(|_| !build.is_empty()) else {
        return Err(refuse("has no layer in the journal"));
    };
    if let Some(other) = layers.iter().find(|layer| layer.source.machine != latest.source.machine) {
        let (one, other) = (&latest.source.machine, &other.source.machine);
        return Err(refuse(&format!("ran on both {one:?} and {other:?}: name the machine")));
    }
    let model = match layers.iter().rev().find_map(|layer| layer.body.models.last()) {
        Some(span) => reader.model(&span.model_id)?,
        None => None,
    };

    let mut report = BuildReport::new(build, &model.unwrap_or_default());
    let mut shown = Shown::default();
    for Entry { sequence, source, body, .. } in layers.into_iter().rev() {
        let digest = reader.digest(sequence)?.unwrap_or_default();
        let (place, frames) = ((source.camera, body.summary.layer), frames_of(&digest));
        if !shown.has_later(&place, body.stream, &frames) {
            shown.0.entry(place).or_default().push((body.stream, frames));
            report.add_layer(body.summary, digest);
        }
    }
    for_each(&mut reader, &filter, |reader, entry: Entry<EventRecord>| {
        let EventRecord { stream, mut event, .. } = entry.body;
        let frames = event.first_frame..=event.last_frame;
        if !shown.has_later(&(entry.source.camera, event.layer), stream, &frames) {
            event.film = reader.film(entry.sequence)?.unwrap_or_default();
            report.add_event(event);
        }
        Ok(())
    })?;
    Ok(report)
}

type Frames = RangeInclusive<u64>;

/// For each camera and layer, the streams that are in the report and the frames that they cover.
#[derive(Default)]
struct Shown(BTreeMap<(String, u32), Vec<(u64, Frames)>>);

impl Shown {
    fn has_later(&self, place: &(String, u32), stream: u64, frames: &Frames) -> bool {
        self.0.get(place).into_iter().flatten().any(|(other, covered)| {
            *other > stream && covered.start() <= frames.end() && frames.start() <= covered.end()
        })
    }
}

fn frames_of(digest: &LayerDigest) -> Frames {
    let ends = digest.spans().first().zip(digest.spans().last());
    ends.map_or(0..=u64::MAX, |(first, last)| first.first_frame..=last.last_frame)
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
