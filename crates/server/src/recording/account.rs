//! What passes between a stream and the thread that writes it.

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use crossbeam_channel::Sender;
use meltwatch_frames::{CommandedTrack, Frame, Mark};

use crate::lock::lock;

pub(super) enum Message {
    Frames {
        frames: Vec<Frame>,
        ends_layer: bool,
    },
    /// These frames outlast the thinning of their layers.
    Keep(Box<Mark>),
    /// The scoring has ended this layer.
    Judged(u32),
    /// The sender is dropped when all has been written.
    End {
        finished: bool,
        _written: Sender<()>,
    },
}

/// What is known of a layer even if its frames are dropped.
#[derive(Default)]
pub(super) struct LayerTotals {
    pub(super) frames: u64,
    pub(super) commanded: Vec<CommandedTrack>,
}

/// What a stream and its writer have in common.
#[derive(Default)]
pub(super) struct Account {
    pub(super) layers: Mutex<BTreeMap<u32, LayerTotals>>,
    pub(super) written: AtomicU64,
    pub(super) dropped: AtomicU64,
    /// Why the latest frames were dropped.
    pub(super) error: Mutex<Option<String>>,
}

impl Account {
    pub(super) fn drop_frames(&self, frames: usize, cause: String) {
        self.dropped.fetch_add(frames as u64, Ordering::Relaxed);
        if lock(&self.error).replace(cause.clone()).is_none() {
            tracing::error!("frames are not being recorded: {cause}");
        }
    }
}
