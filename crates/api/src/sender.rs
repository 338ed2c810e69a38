//! Sending one stream, over as many connections as it takes.

use std::hash::{BuildHasher, RandomState};
use std::pin::pin;
use std::time::{Duration, Instant, SystemTime};

use futures_util::{StreamExt, stream};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Code, Streaming};

use crate::backlog::Backlog;
use crate::framing::stream_frames;
use crate::latency::{Latencies, Sent};
use crate::source::{Outgoing, Pacer, Source, Timing};
use crate::v1::{self, stream_frames_response::Message as Answer};
use crate::wire::StreamMessage;
use crate::{Client, ClientError, ReplayOptions, ReplayReport};

const FIRST_RETRY: Duration = Duration::from_millis(20);
const LONGEST_RETRY: Duration = Duration::from_millis(250);
/// A live camera waits this long for a service that takes nothing, before its oldest frames go.
const STALL: Duration = Duration::from_millis(100);

impl Client {
    /// Streams what `source` gives, as [`Client::replay`] does. The options' rate and batch size
    /// are the source's business.
    #[doc(hidden)]
    pub async fn send(
        &self,
        source: Source,
        options: &ReplayOptions,
        on_verdict: impl FnMut(&v1::Verdict),
    ) -> Result<ReplayReport, ClientError> {
        let start = start(&source, options);
        let call = Call::open(self, &start).await?;
        let room_bytes = options.buffer_bytes.unwrap_or(ReplayOptions::BUFFER_BYTES);
        let mut sender = Sender {
            options,
            backlog: Backlog::new(room_bytes, !start.stream_id.is_empty()),
            latencies: Latencies::new(source.timing.frame_period()),
            source,
            on_verdict,
            has_source_ended: false,
            open_layer_at: None,
            last_message: None,
            accepted: call.accepted.clone(),
            progress: v1::Progress::default(),
            latest_verdict: None,
            reconnections: 0,
            started: None,
        };
        sender.run(self, &start, call).await?;
        sender.report()
    }
}

fn start(source: &Source, options: &ReplayOptions) -> v1::Start {
    // Each `RandomState` has keys of its own, which derive from the operating system's randomness.
    let [high, low] = [(); 2].map(|()| RandomState::new().hash_one(SystemTime::now()));
    let is_resumable = !options.retry_for.is_zero();
    v1::Start {
        machine: options.machine.clone(),
        camera: options.camera.clone(),
        build: options.build.clone(),
        stream_id: if is_resumable { format!("{high:016x}{low:016x}") } else { String::new() },
        pace: source.timing.pace().into(),
        width: source.format.width(),
        height: source.format.height(),
        pixel_format: v1::PixelFormat::from(source.format.pixels()).into(),
        marks_layer_ends: source.marks_layer_ends,
    }
}

/// One connection that the service has accepted.
struct Call {
    requests: mpsc::Sender<Vec<StreamMessage>>,
    answers: Streaming<v1::StreamFramesResponse>,
    accepted: v1::Accepted,
}

impl Call {
    async fn open(client: &Client, start: &v1::Start) -> Result<Self, ClientError> {
        let (requests, outgoing) = mpsc::channel(1);
        requests.send(vec![StreamMessage::Start(start.clone())]).await.ok();
        let mut answers =
            stream_frames(client.transport(), ReceiverStream::new(outgoing).flat_map(stream::iter))
                .await?;
        match answers.message().await?.and_then(|answer| answer.message) {
            Some(Answer::Accepted(accepted)) => Ok(Self { requests, answers, accepted }),
            _ => Err(ClientError::Broken("the service did not accept the stream".to_owned())),
        }
    }
}

struct Sender<'a, F> {
    options: &'a ReplayOptions,
    source: Source,
    on_verdict: F,
    backlog: Backlog,
    latencies: Latencies,
    has_source_ended: bool,
    /// When the latest batch arrived, unless it ended its layer.
    open_layer_at: Option<Instant>,
    /// Once it has been sent.
    last_message: Option<StreamMessage>,
    accepted: v1::Accepted,
    /// The latest, without its verdicts.
    progress: v1::Progress,
    latest_verdict: Option<(u32, u64)>,
    reconnections: u64,
    started: Option<Instant>,
}

impl<F: FnMut(&v1::Verdict)> Sender<'_, F> {
    async fn run(
        &mut self,
        client: &Client,
        start: &v1::Start,
        mut call: Call,
    ) -> Result<(), ClientError> {
        loop {
            let error = match self.converse(call).await {
                // The service forgets an aborted stream, and would take its frames again for a new one.
                Err(error)
                    if error.is_transient()
                        && matches!(self.last_message, Some(StreamMessage::Abort(_))) =>
                {
                    return Ok(());
                }
                Err(error) if error.is_transient() && !self.options.retry_for.is_zero() => error,
                outcome => return outcome,
            };
            tracing::warn!("{error}; trying again");
            call = match self.reconnect(client, start, error).await {
                // The service had Finish, and only its last answer was lost.
                Err(ClientError::Refused { code: Code::FailedPrecondition, .. })
                    if self.last_message.is_some() =>
                {
                    return Ok(());
                }
                outcome => outcome?,
            };
            match call.accepted.resume_after {
                Some(v1::FrameId { layer, index }) => {
                    tracing::info!("the service is back, and has frame {index} of layer {layer}");
                }
                None => tracing::warn!("the service is back, and begins the stream anew"),
            }
            self.backlog.rewind(call.accepted.resume_after);
            (self.accepted, self.reconnections) = (call.accepted.clone(), self.reconnections + 1);
        }
    }

    /// Sends batches and reads answers until the last of those.
    async fn converse(&mut self, call: Call) -> Result<(), ClientError> {
        let Call { requests, mut answers, .. } = call;
        let (timing, stop) = (self.source.timing, &self.options.stop);
        let (mut pacer, mut sent_at) = (Pacer::new(timing, Instant::now()), Instant::now());
        let (mut may_send, mut is_stopping) = (true, false);
        loop {
            let next = self.backlog.peek();
            let due = next.filter(|_| !is_stopping).map(|next| pacer.due(next));
            let slot = async {
                wait_until(due).await;
                requests.reserve().await
            };
            let wants_batch = !self.has_source_ended && (next.is_none() || timing == Timing::Live);
            let stalled_at = self.backlog.is_full().then(|| sent_at + STALL);
            let batch = async {
                wait_until(stalled_at).await;
                self.source.batches.recv().await
            };
            tokio::select! {
                biased;
                answer = answers.message() => match answer?.map(|answer| answer.message) {
                    Some(Some(Answer::Progress(progress))) => {
                        self.receive(progress);
                        if self.progress.last {
                            return Ok(());
                        }
                    }
                    Some(_) => {}
                    None => {
                        let cause = "the stream ended before its last verdict";
                        return Err(ClientError::Broken(cause.to_owned()));
                    }
                },
                () = stop.cancelled(), if !is_stopping => {
                    // What a camera has delivered is still sent; what was only read ahead is not.
                    self.source.batches.close();
                    (is_stopping, self.has_source_ended) = (true, timing != Timing::Live);
                }
                slot = slot, if may_send && (next.is_some() || self.has_source_ended) => {
                    match (slot, next) {
                        (Ok(slot), Some(next)) => {
                            slot.send(self.next_messages(pacer.advance(next)));
                            sent_at = Instant::now();
                        }
                        (Ok(slot), None) => {
                            let last = self.finish_or_abort(is_stopping);
                            slot.send(vec![self.last_message.insert(last).clone()]);
                            may_send = false;
                        }
                        // The call has failed, and its answers say why.
                        (Err(_), _) => may_send = false,
                    }
                }
                batch = batch, if wants_batch => self.take(batch),
            }
        }
    }

    /// Meanwhile a live camera's frames are taken, since it cannot wait.
    async fn reconnect(
        &mut self,
        client: &Client,
        start: &v1::Start,
        error: ClientError,
    ) -> Result<Call, ClientError> {
        let (options, broke_at) = (self.options, Instant::now());
        let mut retry = pin!(async {
            let (mut pause, mut error) = (FIRST_RETRY, error);
            while error.is_transient()
                && broke_at.elapsed() < options.retry_for
                && !options.stop.is_cancelled()
            {
                tokio::time::sleep(pause).await;
                pause = (2 * pause).min(LONGEST_RETRY);
                match Call::open(client, start).await {
                    Ok(call) => return Ok(call),
                    Err(latest) => error = latest,
                }
            }
            Err(error)
        });
        loop {
            let wants_batch = self.source.timing == Timing::Live && !self.has_source_ended;
            tokio::select! {
                outcome = &mut retry => return outcome,
                batch = self.source.batches.recv(), if wants_batch => self.take(batch),
            }
        }
    }

    fn take(&mut self, batch: Option<Outgoing>) {
        match batch {
            Some(batch) => {
                self.started.get_or_insert_with(Instant::now);
                self.open_layer_at = (!batch.batch.ends_layer).then_some(batch.arrived);
                self.backlog.push(batch);
            }
            None => self.has_source_ended = true,
        }
    }

    /// Finish clears the camera's alarms, so it is only for frames that have come to a proper end.
    fn finish_or_abort(&self, is_stopping: bool) -> StreamMessage {
        // Of a live camera that does not mark the ends of its layers, only a pause tells.
        let is_told = self.source.marks_layer_ends || self.source.timing != Timing::Live;
        let is_within_layer =
            self.open_layer_at.is_some_and(|at| is_told || at.elapsed() < Source::LAYER_PAUSE);
        let failure = match (self.options.failure.get(), self.started, is_stopping) {
            (Some(failure), ..) => failure.clone(),
            (None, None, false) => ClientError::NoFrames.to_string(),
            (None, started, true) if started.is_none() || is_within_layer => String::new(),
            _ => return StreamMessage::Finish(v1::Finish {}),
        };
        StreamMessage::Abort(v1::Abort { failure })
    }

    fn next_messages(&mut self, due: Instant) -> Vec<StreamMessage> {
        let commanded = self.backlog.commanded().map(StreamMessage::Commanded);
        let batch = self.backlog.next().unwrap_or_default();
        if let Some(last) = batch.frames.last() {
            self.latencies.sent(Sent { layer: batch.layer, last_index: last.index, due });
        }
        commanded.into_iter().chain([StreamMessage::Batch(batch)]).collect()
    }

    fn receive(&mut self, mut progress: v1::Progress) {
        let now = Instant::now();
        for verdict in progress.verdicts.drain(..) {
            // After a crash, the service judges the latest frames again.
            let window = Some((verdict.layer, verdict.last_frame));
            if window > self.latest_verdict {
                self.latest_verdict = window;
                self.latencies.arrived(verdict.layer, verdict.last_frame, now);
                (self.on_verdict)(&verdict);
            }
        }
        if let Some(recorded) = progress.recorded_through
            && self.progress.recorded_through != Some(recorded)
        {
            self.backlog.forget_before(recorded);
        }
        self.progress = progress;
    }

    fn report(self) -> Result<ReplayReport, ClientError> {
        let started = self.started.ok_or(ClientError::NoFrames)?;
        let Backlog { frames_taken, frames_sent, frames_of_earlier_streams, .. } = self.backlog;
        let counts = self.progress.counts.unwrap_or_default();
        Ok(ReplayReport {
            frames_sent,
            frames_scored: counts.scored,
            frames_dark: counts.dark,
            frames_unscored: counts.unscored,
            frames_shed: self.progress.frames_shed,
            frames_missing: counts.missing,
            frames_lost: (frames_taken - frames_of_earlier_streams)
                .saturating_sub(counts.scored + counts.dark + counts.unscored),
            frames_per_second: frames_sent as f64 / started.elapsed().as_secs_f64(),
            latency_p50_ms: self.latencies.quantile_ms(0.5),
            latency_p99_ms: self.latencies.quantile_ms(0.99),
            latency_max_ms: self.latencies.quantile_ms(1.0),
            windows: counts.windows,
            signals: counts.signals,
            verdicts_dropped: self.progress.verdicts_dropped,
            reconnections: self.reconnections,
            camera: self.accepted.camera,
            device: self.accepted.device,
            started,
        })
    }
}

async fn wait_until(moment: Option<Instant>) {
    // A timer waits for its next tick even when it is late already.
    if let Some(moment) = moment.filter(|&moment| moment > Instant::now()) {
        tokio::time::sleep_until(moment.into()).await;
    }
}
