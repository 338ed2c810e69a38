//! What an alarm rests on, found again in the journal.

use meltwatch_alarms::{
    AlarmChange, BuildRun, Entry, EventRecord, Indication, JournalError, LayerRecord, PartRecord,
    Place, Policy, Reader, Stream,
};
use meltwatch_detect::{Event, LayerDigest};
use meltwatch_frames::Position;

use crate::ServiceError;
use crate::refusal::{Reason, Refusal};

/// An indication's strongest place moves a little as it grows.
const NEAR_MM: f32 = 1.0;

/// Each piece is absent if the alarm has no such thing, or retention has removed it.
pub(crate) struct AlarmEvidence {
    pub(crate) alarm: Entry<AlarmChange>,
    pub(crate) run: Option<BuildRun>,
    /// The strongest one at the alarm's place.
    pub(crate) event: Option<Entry<EventRecord>>,
    /// Of the layer of that place.
    pub(crate) digest: LayerDigest,
    pub(crate) part: Option<PartRecord>,
    pub(crate) indication: Option<Indication>,
}

/// An alarm that the search of a part has raised has a place without frames.
pub(crate) fn has_frames(place: &Place) -> bool {
    place.last_frame > 0
}

impl AlarmEvidence {
    pub(crate) fn find(reader: &Reader, id: u64, policy: &Policy) -> Result<Self, Refusal> {
        let unknown = || Reason::NotFound.because(format!("the journal has no alarm {id}"));
        let alarm = reader.alarm(id)?.ok_or_else(unknown)?;
        let (mut streams, place) = (reader.streams_under(&alarm)?, alarm.body.alarm.place);
        let digest = LayerDigest::default();
        let mut found =
            Self { alarm, run: None, event: None, digest, part: None, indication: None };
        let Some(place) = place else { return Ok(found) };

        if has_frames(&place) {
            found.event = strongest_event(reader, &streams, place.layer, |event| {
                event.first_frame <= place.last_frame && place.first_frame <= event.last_frame
            })?;
            streams
                .retain(|it| found.event.as_ref().is_none_or(|own| own.body.stream == it.number));
        }
        let Some(mut stream) = streams.last() else { return Ok(found) };
        for earlier in streams.iter().rev() {
            if let Some(digest) = digest_of(reader, earlier.number, place.layer)? {
                (found.digest, stream) = (digest, earlier);
                break;
            }
        }
        found.run = reader.run(&stream.source.machine, &stream.source.build, Some(stream.run))?;
        if let Some((run, number)) = found.run.as_ref().zip(place.part) {
            found.part = part_numbered(reader.parts_of(run, policy)?, number);
        }
        let near = found.part.iter().flat_map(|it| indications_at(it, place.layer, place.position));
        found.indication = near.into_iter().next();
        if let Some(indication) = found.indication.filter(|_| !has_frames(&place)) {
            found.event = strongest_event(reader, &streams, place.layer, |event| {
                event.peak.position.is_some_and(|at| indication.covers(event.layer, at))
            })?;
        }
        Ok(found)
    }
}

fn strongest_event(
    reader: &Reader,
    streams: &[Stream],
    layer: u32,
    fits: impl Fn(&Event) -> bool,
) -> Result<Option<Entry<EventRecord>>, JournalError> {
    let mut strongest: Option<Entry<EventRecord>> = None;
    for stream in streams {
        reader.for_each_in(stream.number, layer..=layer, |entry: Entry<EventRecord>| {
            let event = &entry.body.event;
            let is_weaker =
                |known: &Entry<EventRecord>| known.body.event.peak.score <= event.peak.score;
            if fits(event) && strongest.as_ref().is_none_or(is_weaker) {
                strongest = Some(entry);
            }
            Ok(())
        })?;
    }
    Ok(strongest)
}

/// `None` if the stream has no such layer. Empty if retention has removed its charts and map.
fn digest_of(
    reader: &Reader,
    stream: u64,
    layer: u32,
) -> Result<Option<LayerDigest>, JournalError> {
    let open = reader.open_layer(stream)?.filter(|(open, _)| open.summary.layer == layer);
    let mut digest = open.map(|(_, digest)| digest);
    reader.for_each_in(stream, layer..=layer, |ended: Entry<LayerRecord>| {
        digest = Some(reader.digest(ended.sequence)?.unwrap_or_default());
        Ok(())
    })?;
    Ok(digest)
}

/// The part that has this `number`, or had it before its pieces were seen to touch.
pub(crate) fn part_numbered(parts: Vec<PartRecord>, number: u32) -> Option<PartRecord> {
    let mut parts = parts.into_iter();
    parts.find(|it| it.counts.part == number || it.counts.former_numbers.contains(&number))
}

/// Those of a `part` in a `layer` that lie near a `position`, if one is given. The nearest is first.
pub(crate) fn indications_at(
    part: &PartRecord,
    layer: u32,
    position: Option<Position>,
) -> Vec<Indication> {
    let distance_mm = |found: &Indication| {
        let from_line = position.zip(found.ends).map(|(at, ends)| at.distance_to_line_mm(ends));
        let from_peak =
            position.zip(found.position).map(|(at, own)| at.distance_to_line_mm([own; 2]));
        from_line.into_iter().chain(from_peak).reduce(f32::min).unwrap_or(0.0)
    };
    let mut near = part.indications.clone();
    near.retain(|it| {
        (it.first_layer..=it.last_layer).contains(&layer)
            && distance_mm(it) <= 0.5 * it.width_mm + NEAR_MM
    });
    near.sort_by(|a, b| distance_mm(a).total_cmp(&distance_mm(b)));
    near
}

/// The `run` of a `build`, or else its latest. The `machine` is needed only if several ran it.
pub(crate) fn find_run(
    reader: &Reader,
    (build, run): (&str, Option<u32>),
    machine: Option<&str>,
) -> Result<BuildRun, ServiceError> {
    let refuse = |cause: &str| ServiceError::Report(format!("the build {build:?} {cause}"));
    let mut machines = reader.machines_of(build)?;
    machines.retain(|known| machine.is_none_or(|machine| ["", known].contains(&machine)));
    match &machines[..] {
        [] => Err(refuse("has no layer in the journal")),
        [machine] => match reader.run(machine, build, run)? {
            Some(run) => Ok(run),
            None => {
                let latest = reader.run(machine, build, None)?.map_or(0, |run| run.number);
                let run = run.unwrap_or(latest);
                Err(refuse(&format!("has no run {run} in the journal; its latest is {latest}")))
            }
        },
        [one, other, ..] => {
            Err(refuse(&format!("ran on both {one:?} and {other:?}: name the machine")))
        }
    }
}
