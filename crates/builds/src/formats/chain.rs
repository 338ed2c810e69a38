//! One recording that the camera split over several files.

use bytes::Bytes;
use meltwatch_frames::FrameFormat;

use crate::BuildError;
use crate::formats::clock::Clock;
use crate::formats::source::{LostFrames, Metadata, Source};

/// Sources of one format that follow each other. Never empty.
pub(crate) struct Chain(pub(crate) Vec<Box<dyn Source>>);

impl Chain {
    /// The piece that holds a frame, and the frame's index in it.
    fn locate(&self, mut index: u64) -> (usize, u64) {
        let mut at = 0;
        while index >= self.0[at].len() {
            index -= self.0[at].len();
            at += 1;
        }
        (at, index)
    }
}

impl Source for Chain {
    fn format(&self) -> FrameFormat {
        self.0[0].format()
    }

    fn len(&self) -> u64 {
        self.0.iter().map(|source| source.len()).sum()
    }

    fn read(&mut self, index: u64, ahead: bool) -> Result<Bytes, LostFrames> {
        let (at, index) = self.locate(index);
        if at > 0 {
            self.0[at - 1].release();
        }
        self.0[at].read(index, ahead)
    }

    fn finish(&mut self) -> Result<(), BuildError> {
        self.0.iter_mut().try_for_each(|source| source.finish())
    }

    fn metadata(&self) -> Metadata {
        let pieces: Vec<_> = self.0.iter().map(|source| source.metadata()).collect();
        // The times of a piece that is cut off end with its frames.
        let clocks = pieces.iter().zip(&self.0).map(|(piece, source)| {
            piece.clock.clone().filter(|clock| clock.time_ns(source.len() - 1).is_some())
        });
        let clocks: Option<Vec<_>> = clocks.collect();
        let mut notes: Vec<_> = pieces.iter().flat_map(|piece| piece.notes.clone()).collect();
        notes.dedup();
        notes.push(format!("{} pieces are read as one recording", pieces.len()));
        Metadata {
            streamed: None,
            lossy: pieces.iter().any(|piece| piece.lossy),
            peak: pieces.iter().filter_map(|piece| piece.peak).reduce(f64::max),
            clock: clocks.and_then(|clocks| Clock::join(&clocks)),
            notes,
        }
    }

    fn power_w(&self, index: u64, data: &[u8]) -> Option<f32> {
        let (at, index) = self.locate(index);
        self.0[at].power_w(index, data)
    }
}

/// Stands in for a piece that cannot be opened.
pub(crate) struct Gap {
    pub(crate) error: BuildError,
    pub(crate) format: FrameFormat,
    pub(crate) len: u64,
}

impl Source for Gap {
    fn format(&self) -> FrameFormat {
        self.format
    }

    fn len(&self) -> u64 {
        self.len
    }

    fn read(&mut self, index: u64, _ahead: bool) -> Result<Bytes, LostFrames> {
        Err(LostFrames { frames: self.len - index, error: self.error.clone() })
    }
}
