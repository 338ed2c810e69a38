//! Taking a reviewer's mark, whichever way it has come.

use meltwatch_alarms::{
    BuildRun, Entry, EventRecord, Indication, Policy, Reader, Review, Source, Subject,
};
use meltwatch_api::v1::{self, add_mark_request::Subject as Asked};
use meltwatch_detect::Diagnosis;
use meltwatch_frames::{Judgement, Mark, Position};

use crate::access::Caller;
use crate::clock::unix_ms;
use crate::journal::evidence::{
    AlarmEvidence, find_run, has_frames, indications_at, part_numbered,
};
use crate::refusal::{Reason, Refusal};
use crate::shared::Shared;
use crate::text;

/// Answers once the mark is durable.
pub(crate) async fn add_mark(
    shared: &Shared,
    Caller(token): Caller,
    v1::AddMarkRequest { subject, judgement, trouble, comment, by }: v1::AddMarkRequest,
) -> Result<Entry<Review>, Refusal> {
    let judgement = Judgement::named(&judgement).ok_or_else(|| {
        Reason::Invalid
            .because(format!("a judgement is real, false or unsure, and not {judgement:?}"))
    })?;
    let troubles = Vec::from_iter(Diagnosis::ALL.iter().map(|trouble| trouble.name()));
    if !trouble.is_empty() && !troubles.contains(&trouble.as_str()) {
        let known = troubles.join(", ");
        return Err(
            Reason::Invalid.because(format!("a trouble is one of {known}, and not {trouble:?}"))
        );
    }
    let (by, policy) = (text::signature(by, &token, &comment)?, shared.config.policy);
    let subject = subject
        .ok_or_else(|| Reason::Invalid.because("name one event, alarm or indication to mark"))?;

    let mut entry = shared.store.review(move |reader| unjudged(reader, subject, &policy)).await?;
    let mark = &mut entry.body.mark;
    (mark.judgement, mark.trouble, mark.comment, mark.by) = (judgement, trouble, comment, by);
    entry.body.token = token;
    let entry = shared.recorder.add_review(entry).await?;
    if let Some(recordings) = shared.recordings.clone() {
        let Review { stream, mark, .. } = entry.body.clone();
        tokio::task::spawn_blocking(move || recordings.add_mark(stream, &mark)).await?;
    }
    Ok(entry)
}

/// The review of what is `asked` for, with all but what the reviewer says.
fn unjudged(reader: &Reader, asked: Asked, policy: &Policy) -> Result<Entry<Review>, Refusal> {
    match asked {
        Asked::EventSequence(sequence) => {
            let unknown =
                || Reason::NotFound.because(format!("the journal has no event {sequence}"));
            of_event(reader, reader.entry(sequence)?.ok_or_else(unknown)?)
        }
        Asked::AlarmId(id) => {
            let found = AlarmEvidence::find(reader, id, policy)?;
            let run_of_frames = found.alarm.body.alarm.place.filter(has_frames);
            match (found.event.zip(run_of_frames), found.run.zip(found.indication)) {
                // The alarm's run of signals may bridge several events.
                (Some((mut entry, place)), _) => {
                    let event = &mut entry.body.event;
                    event.first_frame = event.first_frame.min(place.first_frame);
                    event.last_frame = event.last_frame.max(place.last_frame);
                    of_event(reader, entry)
                }
                (None, Some((run, indication))) => Ok(of_indication(run, indication)),
                (None, None) => Err(Reason::WrongState.because(format!(
                    "alarm {id} has no event or indication to mark: it is about no place, its event \
                     has yet to end, or the journal no longer has it"
                ))),
            }
        }
        Asked::Indication(v1::IndicationPlace { machine, build, run, part, layer, position }) => {
            let run = find_run(reader, (&build, run), Some(&machine))?;
            let position = position.map(|v1::Position { x_mm, y_mm }| Position { x_mm, y_mm });
            let record = part_numbered(reader.parts_of(&run, policy)?, part)
                .ok_or_else(|| Reason::NotFound.because(format!("the build has no part {part}")))?;
            match (&indications_at(&record, layer, position)[..], position) {
                ([], _) => Err(Reason::NotFound.because(format!(
                    "part {part} has no indication in layer {layer}{}",
                    if position.is_some() { " at that position" } else { "" }
                ))),
                ([found], _) | ([found, ..], Some(_)) => Ok(of_indication(run, *found)),
                (several, None) => Err(Reason::Invalid.because(format!(
                    "part {part} has several indications in layer {layer}, so give a position. {}",
                    Vec::from_iter(several.iter().take(5).map(ToString::to_string)).join(". ")
                ))),
            }
        }
    }
}

fn of_event(reader: &Reader, entry: Entry<EventRecord>) -> Result<Entry<Review>, Refusal> {
    let (EventRecord { stream, event, .. }, source) = (entry.body, entry.source);
    let gone = || Reason::NotFound.because("the journal no longer has the event's build");
    let run = reader.stream(stream)?.ok_or_else(gone)?.run;
    let mut mark =
        Mark::of_frames(Judgement::Unsure, event.layer, event.first_frame..=event.last_frame);
    (mark.part, mark.position) = (event.peak.part, event.peak.position);
    (mark.camera, mark.length_mm) = (source.camera.clone(), event.length_mm.unwrap_or(0.0));
    let review = Review::new((stream, run), Subject::Event(entry.sequence), mark, String::new());
    Ok(Entry::new(unix_ms(), &source, review))
}

fn of_indication(run: BuildRun, found: Indication) -> Entry<Review> {
    let mut mark = Mark::default();
    (mark.first_layer, mark.last_layer) = (found.first_layer, found.last_layer);
    (mark.part, mark.position, mark.ends) = (found.part, found.position, found.ends);
    (mark.length_mm, mark.width_mm) = (found.length_mm(), found.width_mm);
    let review = Review::new(
        (run.streams[0].number, run.number),
        Subject::Indication(found),
        mark,
        String::new(),
    );
    let source = Source { machine: run.machine, camera: String::new(), build: run.build };
    Entry::new(unix_ms(), &source, review)
}
