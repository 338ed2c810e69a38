//! The half of a detector that takes frames, which can work while the other half judges.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use meltwatch_frames::{CommandedTrack, Frame, FrameError, FrameInfo};

use crate::intake::Windower;

/// Takes frames as the [`Detector`](crate::Detector)'s methods of the same names do.
#[derive(Debug)]
pub struct FrameSink<'a> {
    pub(crate) windower: &'a mut Windower,
    /// Whether other threads are judging earlier frames.
    pub(crate) is_polling: Option<&'a AtomicBool>,
}

impl FrameSink<'_> {
    /// Takes the next frame.
    pub fn push(&mut self, frame: &Frame) -> Result<(), FrameError> {
        self.windower.push(frame)?;
        // A picture costs least while its frame is still in the cache. But once other threads have
        // nothing to do, it is better left for them to share.
        if self.is_polling.is_none_or(|is_polling| is_polling.load(Ordering::Relaxed)) {
            self.windower.render();
        }
        Ok(())
    }

    /// Counts a frame that arrived but was dropped.
    pub fn shed(&mut self, info: &FrameInfo) {
        self.windower.shed(info);
    }

    /// Takes what [`Frame::commanded`] would have told of a `layer` that has yet to end.
    pub fn add_commanded(&mut self, layer: u32, tracks: &Arc<[CommandedTrack]>) {
        self.windower.add_commanded(layer, tracks);
    }

    /// Ends the layer.
    pub fn end_layer(&mut self) {
        self.windower.end_layer();
    }
}
