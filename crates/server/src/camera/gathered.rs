//! Batches that have left a camera's queue, to go into its detector together.

use std::hint::black_box;

use meltwatch_detect::FrameSink;
use meltwatch_frames::{Frame, FrameError};

use crate::stream::queue::{Batch, Load};

/// Engines judge many frames at once faster. Behind a queue, they get up to this many, or bytes.
const MOST_FRAMES: usize = 1200;
const MOST_BYTES: usize = 16 << 20;
const LIVE_SHARE: usize = 3;
const CACHE_LINE_BYTES: usize = 64;

#[derive(Default)]
pub(super) struct WaitingBatches {
    pub(super) batches: Vec<Batch>,
    frames: usize,
    bytes: usize,
}

impl WaitingBatches {
    pub(super) fn push(&mut self, mut batch: Batch) {
        batch.leave_queue();
        // Empty batches are bounded too.
        self.frames += batch.load.len().max(1);
        if let Load::Frames(frames) = &batch.load {
            self.bytes += frames.iter().map(|frame| frame.data().len()).sum::<usize>();
        }
        self.batches.push(batch);
    }

    /// A live camera's frames wait for two such lots, so its lots are smaller.
    pub(super) fn is_full(&self, is_live: bool) -> bool {
        let share = if is_live { LIVE_SHARE } else { 1 };
        self.frames >= MOST_FRAMES / share || self.bytes >= MOST_BYTES / share
    }

    pub(super) fn push_into(&self, mut sink: FrameSink) -> Result<(), FrameError> {
        for batch in &self.batches {
            match &batch.load {
                Load::Frames(frames) => {
                    frames.iter().inspect(|it| fetch(it)).try_for_each(|frame| sink.push(frame))?;
                }
                Load::Shed(infos) => infos.iter().for_each(|info| sink.shed(info)),
            }
            batch.commanded.iter().for_each(|(layer, tracks)| sink.add_commanded(*layer, tracks));
            if batch.ends_layer {
                sink.end_layer();
            }
        }
        Ok(())
    }
}

/// Brings a frame that has waited back into the cache. The detector would wait for one row after
/// another, which takes several times as long.
fn fetch(frame: &Frame) {
    let (lines, _) = frame.data().as_chunks::<CACHE_LINE_BYTES>();
    black_box(lines.iter().fold(0, |any, line| any | line[0]));
}
