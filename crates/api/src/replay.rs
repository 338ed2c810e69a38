//! Playing frames into the service as a camera would.

use std::sync::Mutex;
use std::time::{Duration, Instant};
use std::{fmt, panic};

use meltwatch_frames::{Frame, FrameFormat};
use serde::Serialize;
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tokio_util::sync::CancellationToken;

use crate::batch::Batches;
use crate::latency::{Latencies, Sent};
use crate::v1::{self, stream_frames_response::Message as Answer};
use crate::wire::StreamMessage;
use crate::{Client, ClientError};

/// Short beside the latency that matters, long beside the cost of a message.
const BATCH_S: f64 = 0.003;
const BATCH_BYTES: usize = 1 << 20;
const MAX_BATCH_FRAMES: usize = 1024;
/// Rides out the opening of a layer's files.
const READ_AHEAD_BYTES: usize = 32 << 20;
const MAX_READ_AHEAD_BATCHES: usize = 1024;
const RATES_HZ: std::ops::RangeInclusive<f64> = 1e-3..=1e9;

type ReadAhead = mpsc::Receiver<Result<v1::FrameBatch, ClientError>>;

/// How to play frames.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct ReplayOptions {
    /// The printer's name.
    pub machine: String,
    /// The camera's name. Left empty, the service chooses a free one.
    pub camera: String,
    /// The build's name.
    pub build: String,
    /// Frames a second, as a live camera. `None` sends a recording as fast as the service takes it.
    pub rate_hz: Option<f64>,
    /// The most frames in a message. `None` takes a few milliseconds' worth.
    pub batch_frames: Option<usize>,
    /// Cancelling it ends the stream early, in good order.
    pub stop: CancellationToken,
}

impl ReplayOptions {
    /// A recording of `build` on `machine`.
    pub fn new(machine: impl Into<String>, build: impl Into<String>) -> Self {
        Self { machine: machine.into(), build: build.into(), ..Self::default() }
    }

    fn start(&self, format: FrameFormat) -> v1::Start {
        v1::Start {
            machine: self.machine.clone(),
            camera: self.camera.clone(),
            build: self.build.clone(),
            stream_id: String::new(),
            pace: self.rate_hz.map_or(v1::Pace::Recording, |_| v1::Pace::Live).into(),
            width: format.width(),
            height: format.height(),
            pixel_format: v1::PixelFormat::from(format.pixels()).into(),
            marks_layer_ends: true,
        }
    }

    fn frames_in_batch(&self, format: FrameFormat) -> usize {
        let in_time = self.rate_hz.map_or(usize::MAX, |rate_hz| (rate_hz * BATCH_S) as usize);
        let fitting = (BATCH_BYTES / format.byte_len()).min(MAX_BATCH_FRAMES);
        self.batch_frames.unwrap_or(in_time.min(fitting)).max(1)
    }
}

/// What became of the frames that were played.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct ReplayReport {
    /// The sum of the next three.
    pub frames_sent: u64,
    /// Frames in at least one judged window.
    pub frames_scored: u64,
    /// Frames with the laser off.
    pub frames_dark: u64,
    /// Frames that were shed, or lay in a run of lit frames too short for a window.
    pub frames_unscored: u64,
    /// How many of those were shed under overload.
    pub frames_shed: u64,
    /// Indices that the recording lacks.
    pub frames_missing: u64,
    /// Frames sent, over the time from the first frame to the last verdict.
    pub frames_per_second: f64,
    /// The median time from the moment a window's last frame was due to its verdict's arrival.
    /// A recording's frame is due when it is sent.
    pub latency_p50_ms: f64,
    /// The 99th percentile of that time.
    pub latency_p99_ms: f64,
    /// The longest.
    pub latency_max_ms: f64,
    /// Windows judged.
    pub windows: u64,
    /// Windows that signalled.
    pub signals: u64,
    /// Verdicts that the service did not send because they were read too slowly.
    pub verdicts_dropped: u64,
    /// The camera's name.
    pub camera: String,
    /// What ran the network.
    pub device: String,
    /// When the first frame was due.
    #[serde(skip)]
    pub started: Instant,
}

impl fmt::Display for ReplayReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { frames_sent, frames_scored, frames_dark, frames_unscored, .. } = self;
        let Self { frames_per_second, latency_p50_ms, latency_p99_ms, .. } = self;
        let Self { signals, windows, device, .. } = self;
        write!(
            f,
            "Sent {frames_sent} frames at {frames_per_second:.0} frames/s: {frames_scored} scored, \
             {frames_dark} dark, {frames_unscored} unscored.\n\
             {signals} of {windows} windows signalled, judged on {device}.\n\
             Latency: median {latency_p50_ms:.1} ms, 99th percentile {latency_p99_ms:.1} ms."
        )
    }
}

impl Client {
    /// Streams `frames`, which are read ahead on a thread of their own, and hands each verdict to
    /// `on_verdict`. When it returns, the journal holds all that the stream has given.
    pub async fn replay(
        &self,
        frames: impl Iterator<Item = Frame> + Send + 'static,
        options: ReplayOptions,
        mut on_verdict: impl FnMut(&v1::Verdict),
    ) -> Result<ReplayReport, ClientError> {
        if let Some(rate_hz) = options.rate_hz.filter(|rate_hz| !RATES_HZ.contains(rate_hz)) {
            return Err(ClientError::Options(format!("no camera runs at {rate_hz} Hz")));
        }
        let (format, batches) = read_ahead(frames, options.clone()).await?;
        let (requests, outgoing) = mpsc::channel(1);
        requests.send(StreamMessage::Start(options.start(format)).into()).await.ok();
        let mut answers =
            self.ingest().stream_frames(ReceiverStream::new(outgoing)).await?.into_inner();

        let period = options.rate_hz.map_or(Duration::ZERO, |hz| Duration::from_secs_f64(1.0 / hz));
        let latencies = Mutex::new(Latencies::new(period));
        let lock = || latencies.lock().expect("both users run on one task");
        let started = Instant::now();
        let send = pace(batches, requests, &options, started, |batch| lock().sent(batch));
        let mut accepted = v1::Accepted::default();
        let receive = async {
            while let Some(answer) = answers.message().await? {
                match answer.message {
                    Some(Answer::Accepted(answer)) => accepted = answer,
                    Some(Answer::Progress(progress)) => {
                        let now = Instant::now();
                        for verdict in &progress.verdicts {
                            lock().arrived(verdict.layer, verdict.last_frame, now);
                            on_verdict(verdict);
                        }
                        if progress.last {
                            return Ok(progress);
                        }
                    }
                    None => {}
                }
            }
            Err(ClientError::Broken("the stream ended before its last verdict".to_owned()))
        };
        let (frames_sent, last) = tokio::try_join!(send, receive)?;

        let (counts, latencies) = (last.counts.unwrap_or_default(), lock());
        Ok(ReplayReport {
            frames_sent,
            frames_scored: counts.scored,
            frames_dark: counts.dark,
            frames_unscored: counts.unscored,
            frames_shed: last.frames_shed,
            frames_missing: counts.missing,
            frames_per_second: frames_sent as f64 / started.elapsed().as_secs_f64(),
            latency_p50_ms: latencies.quantile_ms(0.5),
            latency_p99_ms: latencies.quantile_ms(0.99),
            latency_max_ms: latencies.quantile_ms(1.0),
            windows: counts.windows,
            signals: counts.signals,
            verdicts_dropped: last.verdicts_dropped,
            camera: accepted.camera,
            device: accepted.device,
            started,
        })
    }
}

/// Returns once the buffer is full, so that a slow first read does not count as latency.
async fn read_ahead(
    frames: impl Iterator<Item = Frame> + Send + 'static,
    options: ReplayOptions,
) -> Result<(FrameFormat, ReadAhead), ClientError> {
    let fill = tokio::task::spawn_blocking(move || {
        let mut frames = frames.peekable();
        let format = frames.peek().ok_or(ClientError::NoFrames)?.format();
        let size = options.frames_in_batch(format);
        let room = (READ_AHEAD_BYTES / format.byte_len() / size).clamp(2, MAX_READ_AHEAD_BATCHES);
        let (sender, receiver) = mpsc::channel(room);
        let mut batches = Batches::new(frames, format, size);
        for batch in batches.by_ref().take(room) {
            sender.try_send(batch).ok();
        }
        std::thread::spawn(move || batches.all(|batch| sender.blocking_send(batch).is_ok()));
        Ok((format, receiver))
    });
    fill.await.unwrap_or_else(|error| panic::resume_unwind(error.into_panic()))
}

/// Sends each batch when its last frame is due, and counts the frames.
async fn pace(
    mut batches: ReadAhead,
    requests: mpsc::Sender<v1::StreamFramesRequest>,
    options: &ReplayOptions,
    started: Instant,
    mut on_sent: impl FnMut(Sent),
) -> Result<u64, ClientError> {
    let mut frames_sent = 0;
    let send_all = async {
        while let Some(batch) = batches.recv().await.transpose()? {
            let total = frames_sent + batch.frames.len() as u64;
            let due = (options.rate_hz)
                .map(|hz| started + Duration::from_secs_f64((total - 1) as f64 / hz));
            // A timer waits for its next tick even when it is late already.
            if let Some(due) = due.filter(|&due| due > Instant::now()) {
                tokio::time::sleep_until(due.into()).await;
            }
            // If the call has failed, its answers say why.
            let Ok(slot) = requests.reserve().await else { break };
            let last_index = batch.frames.last().map_or(0, |frame| frame.index);
            on_sent(Sent { layer: batch.layer, last_index, due: due.unwrap_or_else(Instant::now) });
            slot.send(StreamMessage::Batch(batch).into());
            frames_sent = total;
        }
        Ok::<_, ClientError>(())
    };
    options.stop.run_until_cancelled(send_all).await.transpose()?;
    requests.send(StreamMessage::Finish(v1::Finish {}).into()).await.ok();
    Ok(frames_sent)
}
