//! Writes the cameras' frames to disk, as builds that `train` and `score` read.
//!
//! Each stream has a thread of its own for that, behind a bounded queue. A live camera never waits for
//! it: what finds no room in the queue or on the disk is counted.

mod account;
mod folders;
mod writer;

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::thread;

use crossbeam_channel::Sender;
use meltwatch_alarms::Finding;
use meltwatch_detect::Model;
use meltwatch_frames::{CommandedTrack, Frame, Judgement, Mark};
use meltwatch_pipeline::{Pipeline, Update};
use serde::Serialize;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use self::account::{Account, Message};
pub(crate) use self::folders::Folders;
use self::writer::Writer;
use crate::lock::lock;
use crate::terms::Terms;

/// Most of a second of a 20 kHz camera, for a disk that pauses.
const QUEUE_BYTES: u32 = 256 << 20;
/// What any message costs, so that small ones are bounded too.
const MESSAGE_BYTES: u32 = 1024;
/// The layers that are remembered for a writer that does not get on.
const MOST_LAYERS: usize = 64;

#[derive(Debug, Clone, Serialize)]
pub(crate) struct RecordingStatus {
    pub(crate) frames: u64,
    pub(crate) dropped: u64,
    error: Option<String>,
}

/// The recording of one stream.
pub(crate) struct Recording {
    messages: Sender<(Message, Option<OwnedSemaphorePermit>)>,
    room: Arc<Semaphore>,
    is_live: bool,
    is_thinned: bool,
    account: Arc<Account>,
}

impl Recording {
    /// `model` is the one that judges the `stream`.
    pub(crate) fn begin(
        folders: &Arc<Folders>,
        (stream, terms): (u64, &Terms),
        model: Option<Arc<Model>>,
    ) -> io::Result<Self> {
        let ((messages, inbox), account) =
            (crossbeam_channel::unbounded(), Arc::<Account>::default());
        let is_thinned = model.is_some() && folders.config.sample < 1.0;
        let writer =
            Writer::new(Arc::clone(folders), (stream, terms.clone()), model, Arc::clone(&account));
        thread::Builder::new().name("recorder".to_owned()).spawn(move || writer.run(&inbox))?;
        let room = Arc::new(Semaphore::new(QUEUE_BYTES as usize));
        Ok(Self { messages, room, is_live: terms.is_live, is_thinned, account })
    }

    /// Waits for room, unless the camera is live. A batch that comes twice is written once.
    pub(crate) async fn push(
        &self,
        frames: &[Frame],
        commanded: &[CommandedTrack],
        ends_layer: bool,
    ) {
        let bytes =
            frames.iter().map(|frame| frame.data().len() + size_of::<Frame>()).sum::<usize>();
        let (room, bytes) = (
            Arc::clone(&self.room),
            (bytes + MESSAGE_BYTES as usize).min(QUEUE_BYTES as usize) as u32,
        );
        let room = match self.is_live {
            true => room.try_acquire_many_owned(bytes).ok(),
            false => room.acquire_many_owned(bytes).await.ok(),
        };
        if let Some(last) = frames.last() {
            let mut layers = lock(&self.account.layers);
            let layer = layers.entry(last.info.layer).or_default();
            if last.info.index >= layer.frames {
                layer.frames = last.info.index.saturating_add(1);
                layer.commanded.extend_from_slice(commanded);
                layer.commanded.truncate(CommandedTrack::MOST);
            }
            if layers.len() > MOST_LAYERS {
                layers.pop_first();
            }
        }
        match room {
            Some(room) => {
                _ = self
                    .messages
                    .send((Message::Frames { frames: frames.to_vec(), ends_layer }, Some(room)))
            }
            None => self.account.drop_frames(frames.len(), "the disk is too slow".to_owned()),
        }
    }

    /// Learns from what the `pipeline` has concluded which frames are worth keeping.
    pub(crate) fn follow(&self, pipeline: &Pipeline, updates: &[Update]) {
        let frames = |layer, first, last| {
            Message::Keep(Box::new(Mark::of_frames(Judgement::Unsure, layer, first..=last)))
        };
        for update in updates.iter().filter(|_| self.is_thinned) {
            let message = match update {
                Update::Event(it) if pipeline.stands_out(it) => {
                    frames(it.layer, it.first_frame, it.last_frame)
                }
                Update::Finding(Finding::Met(trigger)) => match trigger.place {
                    Some(at) if at.last_frame > 0 => {
                        frames(at.layer, at.first_frame, at.last_frame)
                    }
                    _ => continue,
                },
                Update::Indication(it) => match it.ends {
                    Some(ends) => Message::Keep(Box::new(Mark::of_place(
                        Judgement::Unsure,
                        it.first_layer..=it.last_layer,
                        ends,
                        it.width_mm,
                    ))),
                    None => continue,
                },
                Update::Layer(summary) => Message::Judged(summary.layer),
                _ => continue,
            };
            // Without room, the writer is stuck and drops the frames anyway.
            if self.messages.len() < (QUEUE_BYTES / MESSAGE_BYTES) as usize {
                self.messages.send((message, None)).ok();
            }
        }
    }

    /// Returns when all has been written. Unless the build has `finished`, the recording shows that
    /// more was to come.
    pub(crate) fn end(&self, finished: bool) {
        let (_written, wait) = crossbeam_channel::bounded(0);
        if self.messages.send((Message::End { finished, _written }, None)).is_ok() {
            wait.recv().ok();
        }
    }

    pub(crate) fn status(&self) -> RecordingStatus {
        let Account { written, dropped, error, .. } = &*self.account;
        let [frames, dropped] = [written, dropped].map(|count| count.load(Ordering::Relaxed));
        RecordingStatus { frames, dropped, error: lock(error).clone() }
    }
}
