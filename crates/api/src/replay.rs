//! Playing frames into the service as a camera would.

use std::panic;
use std::time::Duration;

use meltwatch_frames::Frame;
use tokio::sync::{mpsc, oneshot};

use crate::batch::Batches;
use crate::source::{Source, Timing};
use crate::{Client, ClientError, ReplayOptions, ReplayReport, v1};

/// Rides out the opening of a layer's files.
const READ_AHEAD_BYTES: usize = 32 << 20;
const MAX_READ_AHEAD_BATCHES: usize = 1024;
const RATES_HZ: std::ops::RangeInclusive<f64> = 1e-3..=1e9;

impl Client {
    /// Streams `frames`, which are read ahead on a thread of their own, and hands each verdict to
    /// `on_verdict`. When it returns, the journal holds all that the stream has given.
    pub async fn replay(
        &self,
        frames: impl Iterator<Item = Frame> + Send + 'static,
        options: ReplayOptions,
        on_verdict: impl FnMut(&v1::Verdict),
    ) -> Result<ReplayReport, ClientError> {
        if let Some(rate_hz) = options.rate_hz.filter(|rate_hz| !RATES_HZ.contains(rate_hz)) {
            return Err(ClientError::Options(format!("no camera runs at {rate_hz} Hz")));
        }
        let reading = options.clone();
        let fill = tokio::task::spawn_blocking(move || read_ahead(frames, reading));
        let (source, mut failure) =
            fill.await.unwrap_or_else(|error| panic::resume_unwind(error.into_panic()))?;
        let report = self.send(source, &options, on_verdict).await;
        failure.try_recv().map_or(report, Err)
    }
}

/// Returns once the buffer is full, so that a slow first read does not count as latency. A frame
/// that cannot be sent ends the source, and the receiver then says why.
fn read_ahead(
    frames: impl Iterator<Item = Frame> + Send + 'static,
    ReplayOptions { rate_hz, batch_frames, failure: cause, .. }: ReplayOptions,
) -> Result<(Source, oneshot::Receiver<ClientError>), ClientError> {
    let mut frames = frames.peekable();
    let format = frames.peek().ok_or(ClientError::NoFrames)?.format();
    let in_time = rate_hz.map_or(usize::MAX, |hz| (hz * Source::BATCH_TIME.as_secs_f64()) as usize);
    let size = batch_frames.unwrap_or(in_time.min(Source::batch_frames(format))).max(1);
    let room = (READ_AHEAD_BYTES / format.byte_len() / size).clamp(2, MAX_READ_AHEAD_BATCHES);

    let (failed, failure) = oneshot::channel();
    let mut failed = Some(failed);
    let fail = move |batch: Result<_, _>| {
        batch.map_err(|error| failed.take().map(|failed| failed.send(error))).ok()
    };
    let mut rest = Batches::new(frames, format, size, cause).map_while(fail);
    let (sender, batches) = mpsc::channel(room);
    for batch in rest.by_ref().take(room) {
        sender.try_send(batch).ok();
    }
    if sender.capacity() == 0 {
        let hand_on = move |batch| sender.blocking_send(batch).is_ok();
        std::thread::spawn(move || rest.all(hand_on));
    }

    let played = |rate_hz| Timing::Played(Duration::from_secs_f64(1.0 / rate_hz));
    let timing = rate_hz.map_or(Timing::Recording, played);
    Ok((Source { format, timing, marks_layer_ends: true, batches }, failure))
}
