//! What a camera says of its stream when it begins.

use meltwatch_alarms::{ResumePoint, Source};
use meltwatch_frames::{FrameError, FrameFormat};

/// What a camera said of its stream.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Terms {
    pub(crate) source: Source,
    /// Empty for a stream that cannot be resumed.
    pub(crate) stream_id: String,
    pub(crate) format: FrameFormat,
    pub(crate) is_live: bool,
    pub(crate) marks_layer_ends: bool,
}

impl Terms {
    pub(crate) fn restore(point: &ResumePoint) -> Result<Self, FrameError> {
        Ok(Self {
            source: point.source(),
            stream_id: point.stream_id.clone(),
            format: FrameFormat::new(point.width, point.height, point.pixel_format)?,
            is_live: point.is_live,
            marks_layer_ends: point.marks_layer_ends,
        })
    }

    pub(crate) fn is_resumable(&self) -> bool {
        !self.stream_id.is_empty()
    }

    /// Whether these terms ask to go on with the stream that began with `earlier`.
    pub(crate) fn name(&self, earlier: &Self) -> bool {
        let Self { stream_id, source, .. } = self;
        self.is_resumable()
            && (&earlier.stream_id, &earlier.source.machine) == (stream_id, &source.machine)
            && (source.camera.is_empty() || source.camera == earlier.source.camera)
    }
}
