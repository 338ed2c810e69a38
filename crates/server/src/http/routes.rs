//! The routes of `docs/api.md`.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::extract::rejection::{JsonRejection, PathRejection, QueryRejection};
use axum::extract::{DefaultBodyLimit, Path, Query, State};
use axum::http::header;
use axum::middleware::from_fn_with_state;
use axum::response::{Html, IntoResponse};
use axum::routing::{get, post};
use axum::{Extension, Json, Router};
use meltwatch_alarms::{AlarmChange, Filter};
use meltwatch_api::v1;
use meltwatch_report::BuildReport;
use serde::{Deserialize, Serialize};
use tokio::sync::Mutex;

use super::guard;
use super::review::{self, KnownVerdicts, RunQuery};

use crate::access::{Caller, Right};
use crate::exposition;
use crate::journal::recorder::OperatorCommand;
use crate::journal::report::{Detail, gather};
use crate::refusal::{Reason, Refusal};
use crate::shared::Shared;
use crate::stream::live::LiveView;
use crate::stream::session::CameraStatus;
use crate::wire::{self, Published};

const MAX_BODY_BYTES: usize = 16 << 10;

type Service = State<Arc<Shared>>;

pub(super) fn router(shared: &Arc<Shared>) -> Router {
    let needs = |right| from_fn_with_state((Arc::clone(shared), right), guard::require_right);
    let turn = Extension(ReportLock::default());
    let reading = Router::new()
        .route("/metrics", get(metrics))
        .route("/api/status", get(status))
        .route("/api/live", get(live))
        .route("/api/builds", get(review::builds).layer(Extension(KnownVerdicts::default())))
        .route("/api/build", get(review::build))
        .route("/api/evidence", get(review::evidence))
        .route("/api/marks", get(review::marks))
        .route("/api/parts", get(parts).layer(turn.clone()))
        .route("/report", get(report).layer(turn))
        .route_layer(needs(Right::Read));
    let acting = Router::new()
        .route("/api/alarms/{id}/{verb}", post(act))
        .route("/api/marks", post(review::add_mark))
        .route_layer(needs(Right::Acknowledge));
    Router::new()
        .route("/", get(async || Html(meltwatch_report::dashboard_html())))
        .route("/healthz", get(health))
        .merge(reading)
        .merge(acting)
        .fallback(async || Reason::NotFound.because("there is no such route"))
        .layer(DefaultBodyLimit::max(MAX_BODY_BYTES))
        .layer(from_fn_with_state(Arc::clone(shared), guard::require_own_site))
        .with_state(Arc::clone(shared))
}

fn invalid(rejection: impl ToString) -> Refusal {
    Reason::Invalid.because(rejection)
}

/// Open to all, so it does not give the cause, which may name files.
async fn health(State(shared): Service) -> Result<&'static str, Refusal> {
    if shared.draining.is_cancelled() {
        return Err(Refusal::shutting_down());
    }
    match shared.trouble() {
        Some(trouble) => Err(Reason::Unavailable.because(trouble)),
        None => Ok("ok\n"),
    }
}

async fn metrics(State(shared): Service) -> Result<impl IntoResponse, Refusal> {
    const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";
    Ok(([(header::CONTENT_TYPE, OPEN_METRICS)], exposition::render(&shared).await?))
}

#[derive(Serialize)]
struct Status {
    version: &'static str,
    device: String,
    /// `None` in a service that only records.
    model: Option<v1::Model>,
    /// Those of the cameras that have their own.
    camera_models: BTreeMap<String, v1::Model>,
    journal_error: Option<String>,
    undelivered: BTreeMap<String, String>,
    cameras: Vec<CameraStatus>,
    alarms: Vec<v1::AlarmChange>,
}

async fn status(State(shared): Service) -> Result<Json<Status>, Refusal> {
    let (mut alarms, _) = wire::page(shared.store.active_alarms(Filter::default()).await?);
    alarms.sort_by_key(|alarm| alarm.id);
    let models = shared.models.borrow().clone();
    Ok(Json(Status {
        version: env!("CARGO_PKG_VERSION"),
        device: models.device(),
        model: models.usual.map(|it| wire::model(it.model.description())),
        camera_models: models
            .named
            .into_iter()
            .map(|(camera, it)| (camera, wire::model(it.model.description())))
            .collect(),
        journal_error: shared.store.failure(),
        undelivered: shared.undelivered.causes(),
        cameras: shared.cameras.statuses(),
        alarms,
    }))
}

#[derive(Deserialize)]
struct LiveQuery {
    machine: String,
    camera: String,
    #[serde(default)]
    cursor: String,
}

async fn live(
    State(shared): Service,
    query: Result<Query<LiveQuery>, QueryRejection>,
) -> Result<Json<LiveView>, Refusal> {
    let Query(LiveQuery { machine, camera, cursor }) = query.map_err(invalid)?;
    let unknown = || Reason::NotFound.because(format!("there is no camera {machine}/{camera}"));
    shared.cameras.view(&machine, &camera, &cursor).map(Json).ok_or_else(unknown)
}

/// A report takes a core for a while, so only one is made at a time.
type ReportLock = Arc<Mutex<()>>;

async fn report(
    State(shared): Service,
    Extension(turn): Extension<ReportLock>,
    query: Result<Query<RunQuery>, QueryRejection>,
) -> Result<Html<String>, Refusal> {
    from_report(shared, turn, query.map_err(invalid)?.0, Detail::All, |report| Html(report.html()))
        .await
}

async fn parts(
    State(shared): Service,
    Extension(turn): Extension<ReportLock>,
    query: Result<Query<RunQuery>, QueryRejection>,
) -> Result<Json<Vec<v1::Part>>, Refusal> {
    let list = |report: BuildReport| Json(report.parts().into_iter().map(wire::part).collect());
    from_report(shared, turn, query.map_err(invalid)?.0, Detail::Parts, list).await
}

async fn from_report<T: Send + 'static>(
    shared: Arc<Shared>,
    turn: ReportLock,
    RunQuery { build, machine, run }: RunQuery,
    detail: Detail,
    answer: fn(BuildReport) -> T,
) -> Result<T, Refusal> {
    let turn = turn.lock_owned().await;
    let make = tokio::task::spawn_blocking(move || {
        let (_turn, config) = (turn, &shared.config);
        gather(&config.data, (&build, run), machine.as_deref(), (&config.policy, detail))
            .map(answer)
    });
    Ok(make.await??)
}

#[derive(Deserialize)]
struct ActBody {
    #[serde(default)]
    by: String,
    #[serde(default)]
    comment: String,
    duration_s: Option<u32>,
    seen: Option<u64>,
}

/// `Json` insists on its content type, which a form of another site cannot send.
async fn act(
    State(shared): Service,
    Extension(caller): Extension<Caller>,
    path: Result<Path<(u64, String)>, PathRejection>,
    body: Result<Json<ActBody>, JsonRejection>,
) -> Result<Json<v1::AlarmChange>, Refusal> {
    let Path((id, verb)) = path.map_err(invalid)?;
    let Json(ActBody { by, comment, duration_s, seen }) = body.map_err(invalid)?;
    let act = match (verb.as_str(), duration_s) {
        ("acknowledge", _) => shared.store.acknowledgement(id, seen).await?,
        ("shelve", Some(duration_s)) => OperatorCommand::Shelve { duration_s: duration_s.into() },
        ("shelve", None) => return Err(invalid("`duration_s` is required")),
        _ => return Err(Reason::NotFound.because("an alarm can be acknowledged or shelved")),
    };
    shared.recorder.act(id, act, caller, by, comment).await.map(AlarmChange::message).map(Json)
}
