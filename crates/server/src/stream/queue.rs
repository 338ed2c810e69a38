//! The bounded queue between a camera's connection and its scoring thread.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use crossbeam_channel::{Receiver, Sender};
use meltwatch_api::v1::{Progress, StreamFramesResponse};
use meltwatch_frames::{CommandedTrack, Frame, FrameInfo};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc, oneshot};
use tokio_util::sync::CancellationToken;
use tonic::Status;

/// As much as a detector takes at once, so that it finds the next lot waiting.
const RECORDING_BYTES: u32 = 16 << 20;
/// The descriptions of shed frames that may wait: seven seconds of a 20 kHz camera.
const SHED_BYTES: u32 = 8 << 20;
/// What any batch costs, so that empty ones are bounded too.
const BATCH_BYTES: usize = 256;
/// What a commanded track costs, with its name.
const TRACK_BYTES: usize = 320;

pub(crate) type Answers = mpsc::Sender<Result<StreamFramesResponse, Status>>;

pub(crate) type Commanded = Option<(u32, Arc<[CommandedTrack]>)>;

pub(crate) enum Load {
    Frames(Vec<Frame>),
    Shed(Vec<FrameInfo>),
}

impl Load {
    pub(crate) fn len(&self) -> usize {
        match self {
            Self::Frames(frames) => frames.len(),
            Self::Shed(infos) => infos.len(),
        }
    }

    /// The same frames without their pixels.
    pub(crate) fn shed(self) -> Self {
        match self {
            Self::Frames(frames) => Self::Shed(frames.iter().map(|frame| frame.info).collect()),
            shed => shed,
        }
    }
}

pub(crate) struct Batch {
    pub(crate) load: Load,
    /// What was commanded in a layer. It counts even if the frames are shed.
    pub(crate) commanded: Commanded,
    pub(crate) ends_layer: bool,
    /// How far the last frame's index is beyond the camera's own.
    pub(crate) index_offset: u64,
    pub(crate) arrived: Instant,
    room: Option<OwnedSemaphorePermit>,
}

impl Batch {
    /// Frees its place for the batches that follow.
    pub(crate) fn leave_queue(&mut self) {
        self.room = None;
    }
}

pub(crate) enum Work {
    /// Verdicts go to this connection, until it is gone or `replaced`.
    Attach {
        answers: Answers,
        replaced: CancellationToken,
    },
    Batch(Batch),
    /// The camera has aborted its stream for this cause. The end follows.
    Failure(String),
    /// The connection has ended. The stream goes on if it can be resumed.
    Detach {
        totals: oneshot::Sender<Progress>,
    },
    End {
        finished: bool,
        totals: Option<oneshot::Sender<Progress>>,
    },
}

/// The channel itself has no bound: each batch holds a permit for its bytes.
pub(crate) struct Queue {
    work: Sender<Work>,
    is_live: bool,
    capacity: u32,
    room: Arc<Semaphore>,
    shed_room: Arc<Semaphore>,
    is_shedding: AtomicBool,
}

impl Queue {
    pub(crate) fn new(is_live: bool, live_bytes: u32) -> (Self, Receiver<Work>) {
        let (work, inbox) = crossbeam_channel::unbounded();
        let capacity = if is_live { live_bytes.max(1) } else { RECORDING_BYTES };
        let [room, shed_room] =
            [capacity, SHED_BYTES].map(|bytes| Arc::new(Semaphore::new(bytes as usize)));
        (Self { work, is_live, capacity, room, shed_room, is_shedding: false.into() }, inbox)
    }

    pub(crate) fn send(&self, work: Work) {
        self.work.send(work).ok();
    }

    /// A recording waits for room; a live camera gives up the pixels instead. If the future is
    /// dropped, nothing has been queued.
    pub(crate) async fn push(
        &self,
        (frames, commanded): (Vec<Frame>, Commanded),
        ends_layer: bool,
        index_offset: u64,
    ) {
        let arrived = Instant::now();
        let told = commanded.as_ref().map_or(0, |(_, tracks)| TRACK_BYTES * tracks.len());
        let frame_bytes = frames.iter().map(|frame| frame.data().len() + size_of::<Frame>());
        let bytes = cost(told + frame_bytes.sum::<usize>(), self.capacity);
        let (load, room, bytes) = if self.is_live && self.must_shed(bytes) {
            let infos: Vec<_> = frames.iter().map(|frame| frame.info).collect();
            let bytes = cost(told + size_of_val(&infos[..]), SHED_BYTES);
            (Load::Shed(infos), &self.shed_room, bytes)
        } else {
            (Load::Frames(frames), &self.room, bytes)
        };
        if let Ok(room) = Arc::clone(room).acquire_many_owned(bytes).await {
            self.send(Work::Batch(Batch {
                load,
                commanded,
                ends_layer,
                index_offset,
                arrived,
                room: Some(room),
            }));
        }
    }

    pub(crate) fn bytes(&self) -> usize {
        self.capacity as usize - self.room.available_permits()
    }

    /// Shedding goes on until the queue is half empty. Shedding every other batch instead would
    /// leave pieces too short for a window.
    fn must_shed(&self, bytes: u32) -> bool {
        let was_shedding = self.is_shedding.load(Ordering::Relaxed);
        let needed = if was_shedding { bytes.max(self.capacity / 2) } else { bytes };
        let must_shed = self.room.available_permits() < needed as usize;
        self.is_shedding.store(must_shed, Ordering::Relaxed);
        must_shed
    }
}

/// A batch larger than the whole queue may still pass through it alone.
fn cost(bytes: usize, capacity: u32) -> u32 {
    (bytes + BATCH_BYTES).min(capacity as usize) as u32
}
