//! The scan commands of the layer that is being fed.

use std::iter;
use std::path::Path;
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use anyhow::Context;
use meltwatch_builds::{BuildError, ScanPlan};
use meltwatch_frames::FrameInfo;

type Reading = JoinHandle<Result<Vec<FrameInfo>, BuildError>>;

/// The next layer's commands are read meanwhile, since that can take a second.
pub(crate) struct Plan {
    files: Arc<ScanPlan>,
    layer: u32,
    frames: Vec<FrameInfo>,
    next: Option<(u32, Reading)>,
}

impl Plan {
    /// Fails unless the first layer's commands can be read.
    pub(crate) fn open(path: &Path, first_layer: Option<u32>) -> anyhow::Result<Self> {
        let (files, from) = (ScanPlan::open(path)?, first_layer.unwrap_or(0));
        let layer = (files.layer_from(from))
            .with_context(|| format!("{} has no layer from {from} on", path.display()))?;
        let frames = files.frames(layer)?;
        let mut plan = Self { files: Arc::new(files), layer, frames, next: None };
        plan.read_ahead();
        Ok(plan)
    }

    pub(crate) fn layer(&self) -> u32 {
        self.layer
    }

    /// What the commands say of each frame of the layer.
    pub(crate) fn frames(&self) -> &[FrameInfo] {
        &self.frames
    }

    /// The first layer with commands after this one.
    pub(crate) fn next_layer(&self) -> Option<u32> {
        self.files.layer_from(self.layer.checked_add(1)?)
    }

    pub(crate) fn last_layer(&self) -> Option<u32> {
        iter::successors(Some(self.layer), |layer| self.files.layer_from(layer.checked_add(1)?))
            .last()
    }

    /// A layer without readable commands is watched all the same.
    pub(crate) fn go_to(&mut self, layer: u32) {
        if layer == self.layer {
            return;
        }
        let read = self.next.take().filter(|(next, _)| *next == layer);
        let read = read.and_then(|(_, reading)| reading.join().ok());
        self.frames = match read.unwrap_or_else(|| self.files.frames(layer)) {
            Ok(frames) if !frames.is_empty() => frames,
            outcome => {
                let cause =
                    outcome.map_or_else(|error| error.to_string(), |_| "it has none".into());
                tracing::warn!("layer {layer} goes without scan commands: {cause}");
                Vec::new()
            }
        };
        self.layer = layer;
        self.read_ahead();
    }

    fn read_ahead(&mut self) {
        let files = Arc::clone(&self.files);
        self.next = self.next_layer().map(|next| (next, thread::spawn(move || files.frames(next))));
    }
}
