//! Frames that lie in a folder, one to a file.

use std::sync::Arc;

use bytes::Bytes;
use meltwatch_frames::FrameFormat;

use crate::BuildError;
use crate::error::InFile;
use crate::formats::kind::Kind;
use crate::formats::numpy::npy;
use crate::formats::picture;
use crate::formats::sequence::Sequence;
use crate::formats::source::{LostFrames, Metadata, Source, spread};
use crate::options::Decoding;
use crate::storage::OpenArchive;

pub(crate) struct Series {
    sequence: Sequence,
    format: FrameFormat,
    decoding: Decoding,
    metadata: Metadata,
    _archive: Option<Arc<OpenArchive>>,
}

impl Series {
    /// `sequence` has at least one file.
    pub(crate) fn open(
        sequence: Sequence,
        archive: Option<Arc<OpenArchive>>,
        decoding: &Decoding,
    ) -> Result<Self, BuildError> {
        let files = &sequence.files;
        let sample = |count| spread(count, files.len() as u64).map(|at| &files[at as usize]);
        let arrays = sample(128).filter(|file| Kind::of(file.path()) == Kind::Npy);
        let peak = arrays
            .filter_map(|file| npy::peak(&file.head(picture::MAX_FILE_BYTES).ok()?, decoding))
            .reduce(f64::max);
        let decoding =
            Decoding { peak: decoding.peak.max(peak.unwrap_or(0.0)), ..decoding.clone() };

        // A vote, so that one odd file cannot make all the others look wrong.
        let read = |file| picture::read(file, &decoding);
        let mut voters: Vec<_> = sample(5).filter_map(|file| read(file).ok()).collect();
        if voters.is_empty() {
            let readable = files.iter().find_map(|file| read(file).ok());
            voters.push(readable.map_or_else(|| read(&files[0]), Ok)?);
        }
        let votes = |format: &FrameFormat| voters.iter().filter(|v| v.format == *format).count();
        let formats = voters.iter().rev().map(|voter| voter.format);
        let format = formats.max_by_key(votes).unwrap_or(voters[0].format);

        let lossy = voters.iter().any(|voter| voter.lossy)
            || files.iter().any(|file| Kind::of(file.path()) == Kind::Jpeg);
        let metadata =
            Metadata { streamed: None, lossy, peak, clock: None, notes: sequence.notes.clone() };
        Ok(Self { sequence, format, decoding, metadata, _archive: archive })
    }
}

impl Source for Series {
    fn format(&self) -> FrameFormat {
        self.format
    }

    fn len(&self) -> u64 {
        self.sequence.len()
    }

    fn read(&mut self, index: u64, _ahead: bool) -> Result<Bytes, LostFrames> {
        let Sequence { files, indices, .. } = &self.sequence;
        match indices.binary_search(&index) {
            Ok(at) => {
                let pixels = picture::read(&files[at], &self.decoding)?;
                Ok(pixels.expect(self.format).reading(files[at].path())?)
            }
            Err(next) => {
                let (before, after) = (&files[next - 1], &files[next]);
                let cause = format!("no file between {} and {}", before.stem(), after.stem());
                let error = BuildError::read(after.path().parent().unwrap_or(after.path()), cause);
                Err(LostFrames { frames: indices[next] - index, error })
            }
        }
    }

    fn metadata(&self) -> Metadata {
        self.metadata.clone()
    }
}
