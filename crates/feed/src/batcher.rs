//! From what has been read to the batches that are sent.

use std::sync::mpsc::RecvTimeoutError;
use std::thread;
use std::time::{Duration, Instant};

use meltwatch_api::{Outgoing, Source};
use meltwatch_builds::Placer;
use meltwatch_frames::{Frame, FrameFormat};
use tokio::sync::mpsc::Sender;

use crate::input::{Chunk, Chunks};
use crate::layers::Layers;

/// Ctrl-C ends the camera's program too, whose end may be seen before the signal.
const SIGNAL_WITHIN: Duration = Duration::from_millis(200);

pub(crate) struct Batcher {
    format: FrameFormat,
    layers: Layers,
    placer: Option<Placer>,
    outgoing: Sender<Outgoing>,
    /// The next batch, and when its first and its last frame arrived.
    frames: Vec<Frame>,
    first_at: Instant,
    last_at: Instant,
    /// The layer of the latest frame, until its end has been sent.
    open_layer: Option<u32>,
}

impl Batcher {
    pub(crate) fn new(
        format: FrameFormat,
        (layers, placer): (Layers, Option<Placer>),
        outgoing: Sender<Outgoing>,
    ) -> Self {
        let (first_at, last_at) = (Instant::now(), Instant::now());
        Self {
            format,
            layers,
            placer,
            outgoing,
            frames: Vec::new(),
            first_at,
            last_at,
            open_layer: None,
        }
    }

    /// Until the input or the stream ends. The frames before a failure are still sent, and their
    /// layer is left open.
    pub(crate) fn run(&mut self, chunks: &Chunks) -> anyhow::Result<()> {
        let mut outcome = Ok(());
        while outcome.is_ok() && !self.outgoing.is_closed() {
            let patience = match self.frames.is_empty() {
                // Only more frames show that such a layer has ended, and not its camera.
                true if self.layers.lacks_frames() => Duration::MAX,
                true => self.open_layer.and(self.layers.input_pause()).unwrap_or(Duration::MAX),
                false => Source::BATCH_TIME.saturating_sub(self.first_at.elapsed()),
            };
            match chunks.recv_timeout(patience) {
                Ok(Ok(end)) if end.bytes.is_empty() => outcome = self.layers.check_end(end.waited),
                Ok(chunk) => outcome = chunk.and_then(|chunk| self.take(&chunk)),
                Err(RecvTimeoutError::Timeout) if self.frames.is_empty() => self.end_layer(),
                Err(RecvTimeoutError::Timeout) => self.send(false),
                Err(RecvTimeoutError::Disconnected) => break,
            }
        }
        if outcome.is_ok() {
            self.end_layer();
            return outcome;
        }
        self.add_held();
        self.send(false);
        thread::sleep(SIGNAL_WITHIN);
        if self.outgoing.is_closed() { Ok(()) } else { outcome }
    }

    fn take(&mut self, chunk: &Chunk) -> anyhow::Result<()> {
        // While this thread was held up, a pause may have come and gone.
        if self.layers.input_pause().is_some_and(|pause| chunk.waited >= pause) {
            self.end_layer();
        }
        let record_bytes = self.layers.record_bytes();
        for bytes in chunk.bytes.chunks_exact(record_bytes + self.format.byte_len()) {
            let (record, pixels) = bytes.split_at(record_bytes);
            let info = self.layers.place(record)?;
            if self.open_layer.is_some_and(|open| open != info.layer) {
                self.send_last();
            }
            (self.open_layer, self.last_at) = (Some(info.layer), chunk.arrived);
            let frame = Frame::new(info, self.format, chunk.bytes.slice_ref(pixels))?;
            match &mut self.placer {
                Some(placer) => placer.push(frame).into_iter().for_each(|frame| self.add(frame)),
                None => self.add(frame),
            }
            if self.layers.is_complete() {
                self.end_layer();
            }
        }
        Ok(())
    }

    fn end_layer(&mut self) {
        self.layers.end();
        self.send_last();
    }

    fn add(&mut self, frame: Frame) {
        if self.frames.len() >= Source::batch_frames(self.format) {
            self.send(false);
        }
        if self.frames.is_empty() {
            self.first_at = self.last_at;
        }
        self.frames.push(frame);
    }

    /// The open layer's last frames.
    fn send_last(&mut self) {
        self.add_held();
        self.send(true);
    }

    fn add_held(&mut self) {
        let held = self.placer.as_mut().map(Placer::end_layer);
        held.into_iter().flatten().for_each(|frame| self.add(frame));
    }

    fn send(&mut self, ends_layer: bool) {
        let Some(layer) = self.open_layer else { return };
        let batch =
            Outgoing { arrived: self.last_at, ..Outgoing::new(&self.frames, layer, ends_layer) };
        self.frames.clear();
        self.open_layer.take_if(|_| ends_layer);
        // If the stream has ended, the sender says why.
        self.outgoing.blocking_send(batch).ok();
    }
}
