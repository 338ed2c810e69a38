//! Opens each layer while the one before it is read.
//!
//! Opening a layer parses all its scan commands, which would leave the other cores without frames.

use std::iter::Peekable;
use std::panic;
use std::thread::{self, JoinHandle};

use crate::{BuildError, Layer, LayerFrames};

type Opened = Result<LayerFrames, BuildError>;

/// The frames of each of some layers. Each layer is opened while the one before it is read.
pub struct OpenedLayers<I: Iterator> {
    layers: Peekable<I>,
    most_frames: u64,
    next: Option<JoinHandle<Opened>>,
}

impl<I: Iterator<Item = Layer>> OpenedLayers<I> {
    /// A layer that may have more than `most_frames` is opened only when its turn comes.
    pub fn new(layers: I, most_frames: u64) -> Self {
        Self { layers: layers.peekable(), most_frames, next: None }
    }
}

impl<I: Iterator<Item = Layer>> Iterator for OpenedLayers<I> {
    type Item = Opened;

    fn next(&mut self) -> Option<Opened> {
        let opened = match self.next.take() {
            Some(opening) => opening.join().unwrap_or_else(|cause| panic::resume_unwind(cause)),
            None => self.layers.next()?.frames(),
        };
        if opened.is_ok() {
            let fits = |layer: &Layer| layer.frame_count().unwrap_or(u64::MAX) <= self.most_frames;
            self.next = self.layers.next_if(fits).map(|it| thread::spawn(move || it.frames()));
        }
        Some(opened)
    }
}

impl<I: Iterator> Drop for OpenedLayers<I> {
    /// A layer that is being unpacked has a temporary file to remove.
    fn drop(&mut self) {
        self.next.take().map(JoinHandle::join);
    }
}
