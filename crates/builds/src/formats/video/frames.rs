//! Frames from a video.

use bytes::Bytes;
use meltwatch_frames::FrameFormat;

use crate::BuildError;
use crate::formats::source::{LostFrames, Metadata, Source, to_grey, words};
use crate::formats::video::ffmpeg::Decoder;
use crate::formats::video::file::VideoFile;
use crate::options::Decoding;
use crate::storage::StoredFile;

pub(crate) struct Video {
    file: VideoFile,
    decoder: Option<Decoder>,
    /// ffmpeg leaves out such frames without saying which. Finding them takes a second decoding,
    /// so it is done only once ffmpeg has complained.
    undecodable: Option<Vec<u64>>,
}

impl Video {
    pub(crate) fn open(stored: &StoredFile, decoding: &Decoding) -> Result<Self, BuildError> {
        Ok(Self {
            file: VideoFile::open(stored, decoding.options.video_range)?,
            decoder: None,
            undecodable: None,
        })
    }

    /// The samples of the frame that ffmpeg gives after `skipped` others.
    fn samples(&mut self, skipped: u64) -> Result<Vec<u8>, BuildError> {
        // Seeking is not exact in every container, so going back means starting again.
        let mut decoder = match self.decoder.take() {
            Some(decoder) if decoder.given() <= skipped => decoder,
            _ => self.file.decode()?,
        };
        while let Some(samples) = decoder.next_frame() {
            if decoder.given() > skipped {
                self.decoder = Some(decoder);
                return Ok(samples);
            }
        }
        let (given, len) = (decoder.given(), self.file.indices.len());
        let said = decoder.end(self.file.file.as_ref()).map(|said| format!(" ({said})"));
        let said = said.unwrap_or_default();
        Err(self.error(format!("only {given} of its {len} frames can be decoded{said}")))
    }

    fn error(&self, cause: String) -> BuildError {
        BuildError::read(&self.file.path, cause)
    }
}

impl Source for Video {
    fn format(&self) -> FrameFormat {
        self.file.format
    }

    fn len(&self) -> u64 {
        self.file.indices.last().map_or(0, |last| last + 1)
    }

    fn read(&mut self, index: u64, _ahead: bool) -> Result<Bytes, LostFrames> {
        let packet = self.file.indices.binary_search(&index).map_err(|next| {
            let frames = self.file.indices[next] - index;
            let cause = format!("{frames} frames from frame {index} on are marked as dropped");
            LostFrames { frames, error: self.error(cause) }
        })? as u64;
        let Err(left_out) = self.undecodable.as_deref().unwrap_or_default().binary_search(&packet)
        else {
            return Err(self.error(format!("frame {index} cannot be decoded")).into());
        };
        let frames = self.len() - index;
        let rest_is_lost = |error| LostFrames { frames, error };
        let samples = self.samples(packet - left_out as u64).map_err(rest_is_lost)?;
        if self.undecodable.is_none() && self.decoder.as_ref().is_some_and(Decoder::has_complained)
        {
            self.undecodable = Some(self.file.undecodable().map_err(rest_is_lost)?);
            return self.read(index, true);
        }
        Ok(match (self.file.output.channels, self.file.output.bits) {
            (1, _) => samples.into(),
            (channels, 8) => to_grey(&samples, channels, self.format()),
            (channels, _) => to_grey(&words(&samples, u16::from_le_bytes), channels, self.format()),
        })
    }

    fn metadata(&self) -> Metadata {
        self.file.metadata.clone()
    }

    fn finish(&mut self) -> Result<(), BuildError> {
        let Some(mut decoder) = self.decoder.take() else { return Ok(()) };
        let more = std::iter::from_fn(|| decoder.next_frame()).count();
        Err(self.error(match (more, decoder.end(self.file.file.as_ref())) {
            (0, None) => return Ok(()),
            (0, Some(said)) => format!("some of it is damaged ({said})"),
            (more, _) => format!("it holds {more} frames beyond the {} it lists", self.len()),
        }))
    }
}
