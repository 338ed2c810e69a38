//! Cutting a stream of frames into messages.

use std::iter::Peekable;
use std::sync::{Arc, OnceLock};

use meltwatch_frames::{Frame, FrameFormat};

use crate::{ClientError, Outgoing};

/// Batches of consecutive frames of one layer, with each layer's end marked.
pub(crate) struct Batches<I: Iterator> {
    frames: Peekable<I>,
    format: FrameFormat,
    most_frames: usize,
    /// Once it is set, the end of the frames is not that of a layer.
    failure: Arc<OnceLock<String>>,
}

impl<I: Iterator<Item = Frame>> Batches<I> {
    pub(crate) fn new(
        frames: Peekable<I>,
        format: FrameFormat,
        most_frames: usize,
        failure: Arc<OnceLock<String>>,
    ) -> Self {
        Self { frames, format, most_frames, failure }
    }
}

impl<I: Iterator<Item = Frame>> Iterator for Batches<I> {
    type Item = Result<Outgoing, ClientError>;

    fn next(&mut self) -> Option<Self::Item> {
        let first = self.frames.next()?;
        let (layer, index, expected) = (first.info.layer, first.info.index, self.format);
        if first.format() != expected {
            let found = first.format();
            let error = ClientError::FormatChanged { layer, index, found, expected };
            self.failure.set(error.to_string()).ok();
            return Some(Err(error));
        }
        let mut batch = vec![first];
        while batch.len() < self.most_frames {
            let next = (layer, index.wrapping_add(batch.len() as u64), expected);
            let follows =
                |frame: &Frame| (frame.info.layer, frame.info.index, frame.format()) == next;
            let Some(frame) = self.frames.next_if(follows) else { break };
            batch.push(frame);
        }
        let ends_layer = match self.frames.peek() {
            Some(frame) => frame.info.layer != layer,
            None => self.failure.get().is_none(),
        };
        Some(Ok(Outgoing::new(&batch, layer, ends_layer)))
    }
}

#[cfg(test)]
mod tests {
    use meltwatch_frames::{FrameInfo, PixelFormat};

    use super::*;

    #[test]
    fn batches_break_at_gaps_and_layers() {
        let format = FrameFormat::new(1, 1, PixelFormat::Mono8).unwrap();
        let frames = [(1, 0), (1, 1), (1, 2), (1, 7), (2, 8)].map(|(layer, index)| {
            let info = FrameInfo { layer, index, ..FrameInfo::default() };
            Frame::new(info, format, vec![0].into()).unwrap()
        });
        let shapes: Vec<_> = Batches::new(frames.into_iter().peekable(), format, 2, Arc::default())
            .map(|batch| {
                batch.map(|Outgoing { batch, .. }| (batch.frames.len(), batch.ends_layer)).unwrap()
            })
            .collect();
        assert_eq!(shapes, [(2, false), (1, false), (1, true), (1, true)]);
    }
}
