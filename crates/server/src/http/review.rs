//! The routes for looking back: builds, the evidence of alarms, and marks.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use axum::extract::rejection::{JsonRejection, QueryRejection};
use axum::extract::{Query, State};
use axum::{Extension, Json};
use base64::prelude::{BASE64_STANDARD, Engine};
use meltwatch_alarms::{
    AlarmChange, BuildSummary, EventRecord, Filter, History, PartRecord, PartVerdict, Subject,
};
use meltwatch_api::v1::{self, add_mark_request::Subject as Asked};
use meltwatch_frames::Position;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::access::Caller;
use crate::journal::evidence::{AlarmEvidence, find_run};
use crate::lock::lock;
use crate::refusal::{Reason, Refusal};
use crate::review;
use crate::shared::Shared;
use crate::wire::{self, Published};

const PAGE: usize = 500;

type Service = State<Arc<Shared>>;

fn parameters<T>(query: Result<Query<T>, QueryRejection>) -> Result<T, Refusal> {
    Ok(query.map_err(|rejection| Reason::Invalid.because(rejection))?.0)
}

/// Each run's verdicts by its machine, build and number, with how many layers, alarms and streams it
/// had then. Counting them reads all its parts, and they seldom change without one of those.
pub(super) type KnownVerdicts = Arc<Mutex<BTreeMap<(String, String, u32), ([u64; 3], [usize; 3])>>>;

const VERDICTS: [PartVerdict; 3] =
    [PartVerdict::Clear, PartVerdict::Inspect, PartVerdict::NotAssessed];

fn count_verdicts(parts: &[PartRecord]) -> [usize; 3] {
    VERDICTS.map(|verdict| parts.iter().filter(|part| part.verdict == verdict).count())
}

pub(super) async fn builds(
    State(shared): Service,
    Extension(known): Extension<KnownVerdicts>,
) -> Result<Json<Vec<Value>>, Refusal> {
    let policy = shared.config.policy;
    let list = shared.store.review(move |reader| {
        let (mut known, mut list) = (lock(&known), Vec::new());
        let earlier = std::mem::take(&mut *known);
        for summary in reader.builds()? {
            let mut entry = json!(summary);
            let BuildSummary { machine, build, run: number, layers, .. } = summary;
            let Some(run) = reader.run(&machine, &build, Some(number))? else { continue };
            let (key, alarms) = ((machine, build, number), reader.alarm_ids(&run)?.len() as u64);
            let now = [layers, alarms, run.streams.len() as u64];
            let counts = match earlier.get(&key) {
                Some(&(state, counts)) if state == now => counts,
                _ => count_verdicts(&reader.parts_of(&run, &policy)?),
            };
            known.insert(key, (now, counts));
            entry["verdicts"] = VERDICTS.iter().map(|it| it.name()).zip(counts).collect();
            entry["alarms"] = alarms.into();
            list.push(entry);
        }
        Ok(list)
    });
    list.await.map(Json)
}

#[derive(Deserialize)]
pub(super) struct RunQuery {
    pub(super) build: String,
    pub(super) machine: Option<String>,
    pub(super) run: Option<u32>,
}

#[derive(Serialize)]
pub(super) struct RunView {
    machine: String,
    build: String,
    run: u32,
    parts: Vec<v1::Part>,
    alarms: Vec<v1::AlarmChange>,
    marks: Vec<v1::Mark>,
    history: Value,
}

pub(super) async fn build(
    State(shared): Service,
    query: Result<Query<RunQuery>, QueryRejection>,
) -> Result<Json<RunView>, Refusal> {
    let (RunQuery { build, machine, run }, policy) = (parameters(query)?, shared.config.policy);
    let answer = shared.store.review(move |reader| {
        let run = find_run(reader, (&build, run), machine.as_deref())?;
        let (parts, mut alarms) = (reader.parts_of(&run, &policy)?, Vec::new());
        for id in reader.alarm_ids(&run)? {
            alarms.extend(reader.alarm(id)?.map(AlarmChange::message));
        }
        let History { prints, trends, .. } = History::of(reader, &run, &parts, &policy)?;
        let prints = prints.iter().map(|print| {
            let mut entry = json!(print);
            entry["notes"] = json!(Vec::from_iter(print.notes.iter().map(wire::note)));
            entry
        });
        let trends = Vec::from_iter(trends.iter().map(|note| sentence(&note.message)));
        Ok(RunView {
            marks: reader.reviews_of(&run)?.into_iter().map(wire::mark).collect(),
            machine: run.machine,
            build: run.build,
            run: run.number,
            parts: parts.into_iter().map(wire::part).collect(),
            alarms,
            history: json!({ "prints": Vec::from_iter(prints), "trends": trends }),
        })
    });
    answer.await.map(Json)
}

/// A note's message, to stand by itself.
fn sentence(message: &str) -> String {
    let mut letters = message.chars();
    letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).chain(['.']).collect()
}

#[derive(Deserialize)]
pub(super) struct EvidenceQuery {
    alarm: u64,
}

#[derive(Serialize)]
pub(super) struct EvidenceView {
    alarm: v1::AlarmChange,
    event: Option<v1::Event>,
    film: Option<Value>,
    chart: Chart,
    outline: Vec<[f32; 2]>,
    part: Option<v1::Part>,
    indication: Option<v1::Indication>,
    mark: Option<v1::Mark>,
}

#[derive(Serialize)]
struct Chart {
    first_frames: Vec<u64>,
    scores: Vec<f32>,
}

pub(super) async fn evidence(
    State(shared): Service,
    query: Result<Query<EvidenceQuery>, QueryRejection>,
) -> Result<Json<EvidenceView>, Refusal> {
    let (id, policy) = (parameters(query)?.alarm, shared.config.policy);
    let answer = shared.store.review(move |reader| {
        let AlarmEvidence { alarm, run, event, digest, part, indication } =
            AlarmEvidence::find(reader, id, &policy)?;
        let film = event.as_ref().map(|event| reader.film(event.sequence)).transpose()?.flatten();
        let subjects = [
            event.as_ref().map(|event| Subject::Event(event.sequence)),
            indication.map(Subject::Indication),
        ];
        let marks = run.map(|run| reader.reviews_of(&run)).transpose()?.unwrap_or_default();
        let mark = (marks.into_iter())
            .rfind(|mark| subjects.iter().flatten().any(|it| it.is_same(&mark.body.subject)));
        let (first_frames, scores) =
            digest.spans().iter().map(|span| (span.first_frame, span.score)).unzip();
        let film = film.filter(|film| film.side > 0).map(|film| {
            let [frames, residual] =
                [film.frames, film.residual].map(|bytes| BASE64_STANDARD.encode(bytes));
            json!({ "side": film.side, "frames": frames, "residual": residual })
        });
        Ok(EvidenceView {
            alarm: AlarmChange::message(alarm),
            event: event.map(EventRecord::message),
            film,
            chart: Chart { first_frames, scores },
            outline: digest.spots().iter().map(|it| [it.position.x_mm, it.position.y_mm]).collect(),
            part: part.map(wire::part),
            indication: indication.as_ref().map(wire::indication),
            mark: mark.map(wire::mark),
        })
    });
    answer.await.map(Json)
}

#[derive(Deserialize, Default)]
#[serde(default)]
pub(super) struct MarksQuery {
    machine: String,
    build: String,
    run: u32,
}

pub(super) async fn marks(
    State(shared): Service,
    query: Result<Query<MarksQuery>, QueryRejection>,
) -> Result<Json<Vec<v1::Mark>>, Refusal> {
    let MarksQuery { machine, build, run } = parameters(query)?;
    let filter = Filter { machine, build, min_rank: 0.0 };
    let all = shared.store.review(move |reader| {
        let (mut all, mut after) = (Vec::new(), Some(0));
        while let Some(sequence) = after {
            let page = reader.reviews((&filter, run), sequence, PAGE)?;
            after = page.more.then_some(page.after);
            all.extend(page.entries.into_iter().map(wire::mark));
        }
        Ok(all)
    });
    all.await.map(Json)
}

#[derive(Deserialize, Default)]
#[serde(default, deny_unknown_fields)]
pub(super) struct MarkBody {
    judgement: String,
    trouble: String,
    comment: String,
    by: String,
    event_sequence: Option<u64>,
    alarm_id: Option<u64>,
    machine: String,
    build: String,
    run: Option<u32>,
    part: Option<u32>,
    indication: Option<GivenIndication>,
}

/// What tells an indication from the others of its part.
#[derive(Deserialize)]
struct GivenIndication {
    first_layer: u32,
    position: Option<Position>,
}

pub(super) async fn add_mark(
    State(shared): Service,
    Extension(caller): Extension<Caller>,
    body: Result<Json<MarkBody>, JsonRejection>,
) -> Result<Json<v1::Mark>, Refusal> {
    let Json(body) = body.map_err(|rejection| Reason::Invalid.because(rejection))?;
    let MarkBody { judgement, trouble, comment, by, machine, build, run, .. } = body;
    let subject = match (body.event_sequence, body.alarm_id, body.indication) {
        (Some(sequence), None, None) => Some(Asked::EventSequence(sequence)),
        (None, Some(id), None) => Some(Asked::AlarmId(id)),
        (None, None, Some(GivenIndication { first_layer: layer, position })) => {
            let part = body
                .part
                .ok_or_else(|| Reason::Invalid.because("an indication needs its `part`"))?;
            let position = position.map(Into::into);
            Some(Asked::Indication(v1::IndicationPlace {
                machine,
                build,
                run,
                part,
                layer,
                position,
            }))
        }
        _ => None,
    };
    let request = v1::AddMarkRequest { subject, judgement, trouble, comment, by };
    review::add_mark(&shared, caller, request).await.map(wire::mark).map(Json)
}
