//! One connection of a camera, from its Start to its last answer.

use std::mem;
use std::sync::Arc;
use std::time::{Duration, Instant};

use meltwatch_alarms::Source;
use meltwatch_api::v1::{self, StreamFramesResponse};
use meltwatch_api::v1::{
    stream_frames_request::Message, stream_frames_response::Message as Answer,
};
use meltwatch_detect::Engine;
use tokio::sync::oneshot;
use tokio_util::sync::CancellationToken;
use tonic::Status;

use super::admission;
use super::incoming::{Incoming, Received};
use crate::lock::lock;
use crate::refusal::{Reason, Refusal};
use crate::shared::Shared;
use crate::stream::order::Order;
use crate::stream::queue::{Answers, Work};
use crate::stream::session::{Phase, Session};
use crate::terms::Terms;
use crate::{text, wire};

const START_WITHIN: Duration = Duration::from_secs(10);
/// Keeps the verdicts of one batch within the 4 MB that gRPC clients take by default.
const MAX_BATCH_FRAMES: usize = 4096;
const MAX_FAILURE_CHARS: usize = 512;

/// What a camera said last.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Last {
    Finish,
    Abort,
    Nothing,
}

/// Serves one call of `StreamFrames`.
pub(crate) async fn answer(shared: Arc<Shared>, mut requests: Incoming, answers: Answers) {
    if let Err(status) = converse(&shared, &mut requests, &answers).await {
        tracing::warn!(code = ?status.code(), cause = status.message(), "a stream broke off");
        answers.send(Err(status)).await.ok();
    }
}

async fn converse(
    shared: &Arc<Shared>,
    requests: &mut Incoming,
    answers: &Answers,
) -> Result<(), Status> {
    let replaced = CancellationToken::new();
    let session = admission::connect(shared, terms(requests).await?, &replaced)?;
    let mut order = Arc::clone(&session.order).lock_owned().await;
    if matches!(session.phase(), Phase::Ended { .. }) {
        return Err(Reason::WrongState.because("the stream has just ended").into());
    }
    order.position.may_repeat = true;
    let resumed = order.position.last.is_some();
    let Source { machine, camera, build } = &session.terms.source;
    tracing::info!(machine, camera, build, resumed, "a camera connected");
    answers.send(Ok(accepted(shared, &session, &order))).await.ok();
    session.queue.send(Work::Attach { answers: answers.clone(), replaced: replaced.clone() });

    let outcome = tokio::select! {
        biased;
        () = replaced.cancelled() => {
            return Err(Reason::Replaced.because("a new connection has resumed this stream").into());
        }
        () = shared.draining.cancelled() => Err(Refusal::shutting_down().into()),
        () = session.scored.cancelled() => Err(scoring_failure(&session).into()),
        outcome = feed(&session, &mut order, requests) => outcome,
    };

    let last = *outcome.as_ref().unwrap_or(&Last::Nothing);
    let totals = leave(shared, &session, &replaced, last).await;
    drop(order);
    let progress = v1::Progress { last: outcome.is_ok(), ..totals? };
    answers.send(Ok(StreamFramesResponse { message: Some(Answer::Progress(progress)) })).await.ok();
    let finished = last == Last::Finish;
    outcome.map(|_| tracing::info!(machine, camera, build, finished, "a camera left"))
}

async fn terms(requests: &mut Incoming) -> Result<Terms, Status> {
    let first = tokio::time::timeout(START_WITHIN, requests.next()).await;
    let Some(Message::Start(start)) = first.unwrap_or(Ok(None))?.and_then(|first| first.message)
    else {
        let cause = format!("a stream must begin with Start, within {START_WITHIN:?}");
        return Err(Reason::Invalid.because(cause).into());
    };
    text::require_name("machine", &start.machine)?;
    text::require_name("build", &start.build)?;
    text::check_name("camera", &start.camera)?;
    text::check_name("stream_id", &start.stream_id)?;
    let format = start.format().map_err(|cause| Reason::Invalid.because(cause))?;
    let is_live = match start.pace() {
        v1::Pace::Unspecified => return Err(Reason::Invalid.because("`pace` is required").into()),
        pace => pace == v1::Pace::Live,
    };
    let v1::Start { machine, camera, build, stream_id, marks_layer_ends, .. } = start;
    let source = Source { machine, camera, build };
    Ok(Terms { source, stream_id, format, is_live, marks_layer_ends })
}

fn accepted(shared: &Shared, session: &Session, order: &Order) -> StreamFramesResponse {
    let models = shared.models.borrow();
    let loaded = models.of(&session.terms.source.camera);
    let accepted = v1::Accepted {
        camera: session.terms.source.camera.clone(),
        resume_after: order.position.last.map(|(layer, index)| v1::FrameId { layer, index }),
        model: loaded.map(|it| wire::model(it.model.description())),
        device: loaded.map(|it| it.engine.device()).unwrap_or_default(),
    };
    StreamFramesResponse { message: Some(Answer::Accepted(accepted)) }
}

/// Queues batches until the call ends.
async fn feed(
    session: &Session,
    order: &mut Order,
    requests: &mut Incoming,
) -> Result<Last, Status> {
    let invalid = |cause: &str| Status::from(Reason::Invalid.because(cause));
    let (mut repeats, mut commanded) = (0, None);
    while let Some(Received { message, pixels }) = requests.next().await? {
        let batch = match message {
            Some(Message::Batch(batch)) => batch,
            Some(Message::Commanded(tracks)) => {
                commanded = Some(tracks.unpack().map_err(|cause| invalid(&cause))?);
                continue;
            }
            Some(Message::Finish(_)) => return Ok(Last::Finish),
            Some(Message::Abort(v1::Abort { failure })) => {
                if !failure.is_empty() {
                    let printable =
                        failure.chars().map(|it| if it.is_control() { ' ' } else { it });
                    session.queue.send(Work::Failure(printable.take(MAX_FAILURE_CHARS).collect()));
                }
                return Ok(Last::Abort);
            }
            Some(Message::Start(_)) => return Err(invalid("a call has only one Start")),
            None => return Err(invalid("a message holds neither a batch nor Finish")),
        };
        if batch.frames.len() > MAX_BATCH_FRAMES {
            return Err(invalid(&format!("the limit is {MAX_BATCH_FRAMES} frames in a batch")));
        }
        let mut frames =
            batch.unpack_with(pixels, session.terms.format).map_err(|cause| invalid(&cause))?;
        let admitted = order.admit(batch.layer, &mut frames, batch.ends_layer)?;
        let commanded =
            commanded.take().filter(|_| !frames.is_empty()).map(|tracks| (batch.layer, tracks));
        repeats += batch.frames.len() - frames.len();
        if repeats > 0 && !frames.is_empty() {
            let (camera, frames) = (&session.terms.source.camera, mem::take(&mut repeats));
            tracing::info!(camera, frames, "passed over frames that were sent again");
        }
        if let Some(recording) = &session.recording {
            let tracks = commanded.as_ref().map_or(&[][..], |(_, tracks)| tracks);
            recording.push(&frames, tracks, admitted.ends_layer).await;
        }
        session
            .queue
            .push((frames, commanded), admitted.ends_layer, admitted.position.offset)
            .await;
        // The stream advances only by what is queued, or a resumed one would skip frames.
        order.advance(admitted);
    }
    Ok(Last::Nothing)
}

/// Ends the stream, or leaves it to be resumed, and waits for the queue to be scored.
async fn leave(
    shared: &Shared,
    session: &Session,
    replaced: &CancellationToken,
    last: Last,
) -> Result<v1::Progress, Refusal> {
    let finished = last == Last::Finish;
    let Terms { stream_id, is_live, .. } = &session.terms;
    // A live camera is waited for even if it cannot resume: its silence may call for an alarm.
    let is_over =
        last != Last::Nothing || shared.draining.is_cancelled() || stream_id.is_empty() && !is_live;
    let (totals, scored) = oneshot::channel();
    session.queue.send(match is_over {
        true => Work::End { finished, totals: Some(totals) },
        false => Work::Detach { totals },
    });
    let totals = tokio::select! {
        biased;
        totals = scored => totals.ok(),
        () = session.scored.cancelled() => None,
    };
    let mut phase = lock(&session.phase);
    if is_over || totals.is_none() {
        *phase = Phase::Ended { finished: finished && totals.is_some() };
    } else if !replaced.is_cancelled() {
        *phase = Phase::Interrupted { since: Instant::now() };
    }
    totals.ok_or_else(|| scoring_failure(session))
}

fn scoring_failure(session: &Session) -> Refusal {
    let cause = session.failure.get().map_or("see the service's log", String::as_str);
    Reason::Internal.because(format!("scoring failed: {cause}"))
}
