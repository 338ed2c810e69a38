//! The detector's and the journal's types as the messages that callers see.

use meltwatch_alarms::{
    Action, AlarmChange, Change, Entry, EventRecord, Evidence, Filter, Indication, Kind,
    LaserShare, LayerRecord, ModelSpan, Page, PartRecord, Place, Record, Review, Severity, Source,
    Subject, WorstPlace,
};
use meltwatch_api::v1;
use meltwatch_detect::{
    Causes, Counts, Description, Limits, Note, PartCounts, PoolFeatures, Statistics, Verdict,
};

/// A record of the journal that callers can read.
pub(crate) trait Published: Record {
    type Message: serde::Serialize + Send + 'static;

    fn message(entry: Entry<Self>) -> Self::Message;
}

pub(crate) fn page<T: Published>(page: Page<T>) -> (Vec<T::Message>, Option<v1::Cursor>) {
    let Page { entries, after, more, lost } = page;
    (entries.into_iter().map(T::message).collect(), Some(v1::Cursor { after, more, lost }))
}

pub(crate) fn filter<T: Record>(filter: Option<v1::Filter>) -> Filter {
    let v1::Filter { machine, build, min_severity, min_score } = filter.unwrap_or_default();
    let is_alarm = T::LOG == AlarmChange::LOG;
    // The journal ranks severities by the numbers that they have in the messages.
    Filter { machine, build, min_rank: if is_alarm { min_severity as f32 } else { min_score } }
}

impl Published for AlarmChange {
    type Message = v1::AlarmChange;

    fn message(Entry { sequence, time_ms, source, body }: Entry<Self>) -> v1::AlarmChange {
        let (active, Source { machine, camera, build }) = (body.is_active(), source);
        let AlarmChange { change, alarm } = body;
        let diagnosis = alarm.diagnosis().to_string();
        let Evidence { occurrences, frames, peak_score, causes: fired } = alarm.evidence;
        let (shelved, shelved_until_unix_ms) = alarm.shelved.unzip();
        v1::AlarmChange {
            sequence,
            time_unix_ms: time_ms,
            change: step(change).into(),
            id: alarm.id,
            machine,
            camera,
            build,
            kind: kind(alarm.kind).into(),
            severity: severity(alarm.severity).into(),
            active,
            message: alarm.message,
            place: alarm.place.map(place),
            evidence: Some(v1::Evidence { occurrences, frames, peak_score, causes: causes(fired) }),
            raised_at_unix_ms: alarm.raised_ms,
            cleared_at_unix_ms: alarm.cleared_ms,
            shelved_until_unix_ms,
            acknowledged: alarm.acknowledged.map(action),
            shelved: shelved.map(action),
            diagnosis,
            troubles: (alarm.troubles.into_iter())
                .map(|(trouble, occurrences)| v1::TroubleCount {
                    diagnosis: trouble.to_string(),
                    occurrences,
                })
                .collect(),
        }
    }
}

impl Published for EventRecord {
    type Message = v1::Event;

    fn message(entry: Entry<Self>) -> v1::Event {
        let event = entry.body.event;
        v1::Event {
            sequence: entry.sequence,
            time_unix_ms: entry.time_ms,
            machine: entry.source.machine,
            camera: entry.source.camera,
            build: entry.source.build,
            layer: event.layer,
            first_frame: event.first_frame,
            last_frame: event.last_frame,
            windows: event.windows,
            start: event.start.map(Into::into),
            end: event.end.map(Into::into),
            peak: Some(verdict(&event.peak)),
            causes: causes(event.causes),
            reason: event.reason,
            model_id: entry.body.model_id,
            diagnosis: event.diagnosis.to_string(),
            duration_ms: event.duration_ms,
            length_mm: event.length_mm,
        }
    }
}

impl Published for LayerRecord {
    type Message = v1::Layer;

    fn message(Entry { sequence, time_ms, source, body }: Entry<Self>) -> v1::Layer {
        let Source { machine, camera, build } = source;
        let span = |ModelSpan { model_id, from_frame }| v1::ModelSpan { model_id, from_frame };
        v1::Layer {
            sequence,
            time_unix_ms: time_ms,
            machine,
            camera,
            build,
            layer: body.summary.layer,
            counts: Some(counts(body.summary.counts)),
            events: body.summary.events,
            peak_score: body.summary.peak_score,
            models: body.models.into_iter().map(span).collect(),
            parts: body.parts.into_iter().map(part).collect(),
            parts_omitted: body.parts_omitted,
            notes: body.notes.iter().map(note).collect(),
        }
    }
}

pub(crate) fn mark(Entry { sequence, time_ms, source, body }: Entry<Review>) -> v1::Mark {
    let Review { run, subject, mark, token, .. } = body;
    let event_sequence = if let Subject::Event(sequence) = subject { Some(sequence) } else { None };
    v1::Mark {
        sequence,
        time_unix_ms: time_ms,
        machine: source.machine,
        build: source.build,
        run,
        camera: mark.camera,
        subject: if event_sequence.is_some() { "event" } else { "indication" }.to_owned(),
        event_sequence,
        first_layer: mark.first_layer,
        last_layer: mark.last_layer,
        first_frame: mark.frames.map(|[first, _]| first),
        last_frame: mark.frames.map(|[_, last]| last),
        part: mark.part,
        position: mark.position.map(Into::into),
        length_mm: mark.length_mm,
        width_mm: mark.width_mm,
        judgement: mark.judgement.name().to_owned(),
        trouble: mark.trouble,
        comment: mark.comment,
        by: mark.by,
        token,
    }
}

pub(crate) fn verdict(verdict: &Verdict) -> v1::Verdict {
    let Statistics { t2, s2, lasting, motion, drift, measured } = verdict.statistics;
    v1::Verdict {
        layer: verdict.layer,
        first_frame: verdict.first_frame,
        last_frame: verdict.last_frame,
        time_ns: verdict.time_ns,
        part: verdict.part,
        position: verdict.position.map(Into::into),
        statistics: Some(v1::Statistics { t2, s2, lasting, motion, drift, measured }),
        limits: Some(limits(verdict.limits)),
        score: verdict.score,
        signal: verdict.signal(),
        causes: causes(verdict.causes),
        look: Some(look(verdict.look)),
        diagnosis: verdict.diagnosis.map(|found| found.to_string()).unwrap_or_default(),
        expected_area_px: verdict.expected_area_px,
        duration_ms: verdict.duration_ms,
        length_mm: verdict.length_mm,
    }
}

pub(crate) fn model(model: &Description) -> v1::Model {
    v1::Model {
        id: model.id.clone(),
        format_version: model.format_version,
        preset: model.preset.clone(),
        width: model.width,
        height: model.height,
        bits: model.bits.into(),
        window: model.window as u32,
        hop: model.hop as u32,
        alpha: model.alpha,
        expected_rate: model.expected.rate,
        limits: Some(limits(model.limits)),
        normal: Some(look(model.normal)),
        builds: model.provenance.builds.clone(),
        trained_by: model.provenance.meltwatch_version.clone(),
        warnings: model.provenance.warnings.clone(),
    }
}

pub(crate) fn counts(counts: Counts) -> v1::Counts {
    let Counts { scored, dark, unscored, missing, windows, signals } = counts;
    v1::Counts { scored, dark, unscored, missing, windows, signals }
}

fn limits(limits: Limits) -> v1::Limits {
    let Limits { t2, s2_lower, s2_upper, lasting, motion, drift, measured } = limits;
    v1::Limits { t2, s2_lower, s2_upper, lasting, motion, drift, measured }
}

pub(crate) fn part(record: PartRecord) -> v1::Part {
    let PartCounts { part, former_numbers, frames_scored, windows, signals, x_mm, y_mm, .. } =
        record.counts;
    let worst = |at: WorstPlace| v1::WorstPlace {
        layer: at.layer,
        first_frame: at.first_frame,
        position: at.position.map(Into::into),
        score: at.score,
        diagnosis: at.diagnosis.to_string(),
    };
    v1::Part {
        part,
        inspect_rank: record.inspect_rank,
        frames_scored,
        windows,
        signals,
        events: record.events,
        faults: record.faults,
        flagged_mm: record.flagged_mm,
        peak_score: record.peak_score,
        worst_places: record.worst_places.into_iter().map(worst).collect(),
        verdict: record.verdict.name().to_owned(),
        reason: record.reason,
        coverage: record.coverage,
        indications: record.indications.iter().map(indication).collect(),
        name: record.name,
        lasers: record.lasers.into_iter().map(laser).collect(),
        former_numbers,
        least: x_mm.zip(y_mm).map(|(x, y)| v1::Position { x_mm: x.least, y_mm: y.least }),
        most: x_mm.zip(y_mm).map(|(x, y)| v1::Position { x_mm: x.most, y_mm: y.most }),
    }
}

fn laser(LaserShare { camera, share, windows, signals, .. }: LaserShare) -> v1::LaserShare {
    v1::LaserShare { camera, share, windows, signals }
}

pub(crate) fn indication(found: &Indication) -> v1::Indication {
    v1::Indication {
        first_layer: found.first_layer,
        last_layer: found.last_layer,
        position: found.position.map(Into::into),
        length_mm: found.length_mm(),
        width_mm: found.width_mm,
        strength: found.strength,
        area_ratio: found.area_ratio,
        diagnosis: found.diagnosis.to_string(),
        basis: found.basis.name().to_owned(),
    }
}

pub(crate) fn note(note: &Note) -> v1::Note {
    // Topics have the names that they have in the journal and in the JSON of `score`.
    let topic = serde_json::json!(note.topic).as_str().unwrap_or_default().to_owned();
    v1::Note { topic, message: note.message.clone(), warning: note.topic.is_warning() }
}

fn look(PoolFeatures { area_px, brightness, spatter_px }: PoolFeatures) -> v1::Look {
    v1::Look { area_px, brightness, spatter_px }
}

fn causes(causes: Causes) -> Vec<String> {
    causes.iter().map(|cause| cause.name().to_owned()).collect()
}

fn place(Place { layer, first_frame, last_frame, part, position }: Place) -> v1::Place {
    v1::Place { layer, first_frame, last_frame, part, position: position.map(Into::into) }
}

fn action(Action { by, comment, token, time_ms }: Action) -> v1::Action {
    v1::Action { by, comment, token, time_unix_ms: time_ms }
}

pub(crate) fn severity(severity: Severity) -> v1::Severity {
    match severity {
        Severity::Warning => v1::Severity::Warning,
        Severity::Critical => v1::Severity::Critical,
    }
}

fn kind(kind: Kind) -> v1::AlarmKind {
    match kind {
        Kind::EventRate => v1::AlarmKind::EventRate,
        Kind::Drift => v1::AlarmKind::Drift,
        Kind::Fault => v1::AlarmKind::Fault,
        Kind::Recurring => v1::AlarmKind::Recurring,
        Kind::FrozenCamera => v1::AlarmKind::FrozenCamera,
        Kind::SilentCamera => v1::AlarmKind::SilentCamera,
        Kind::Overload => v1::AlarmKind::Overload,
        Kind::ScoringFailed => v1::AlarmKind::ScoringFailed,
    }
}

fn step(change: Change) -> v1::Change {
    match change {
        Change::Raised => v1::Change::Raised,
        Change::Updated => v1::Change::Updated,
        Change::Acknowledged => v1::Change::Acknowledged,
        Change::Cleared => v1::Change::Cleared,
        Change::Shelved => v1::Change::Shelved,
        Change::Unshelved => v1::Change::Unshelved,
        Change::Expired => v1::Change::Expired,
    }
}
