//! Opens each layer while the one before it is read.
//!
//! Opening a layer parses all its scan commands, which would leave the other cores without frames.

use std::panic;
use std::thread::{self, JoinHandle};

use meltwatch_builds::{BuildError, Layer, LayerFrames};

type Opened = Result<LayerFrames, BuildError>;

/// The frames of each of some layers.
pub(crate) struct OpenedLayers<I> {
    layers: I,
    next: Option<JoinHandle<Opened>>,
}

impl<I: Iterator<Item = Layer>> OpenedLayers<I> {
    pub(crate) fn new(layers: I) -> Self {
        Self { layers, next: None }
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
            self.next = self.layers.next().map(|layer| thread::spawn(move || layer.frames()));
        }
        Some(opened)
    }
}

impl<I> Drop for OpenedLayers<I> {
    /// A layer that is being unpacked has a temporary file to remove.
    fn drop(&mut self) {
        self.next.take().map(JoinHandle::join);
    }
}
