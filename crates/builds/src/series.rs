//! Frames that lie in a folder, one to a file.

use std::sync::Arc;

use bytes::Bytes;
use meltwatch_frames::FrameFormat;

use crate::error::InFile;
use crate::names::last_number;
use crate::source::{Lost, Source, spread};
use crate::storage::{OpenArchive, StoredFile};
use crate::{BuildError, picture};

pub(crate) struct Series {
    files: Vec<StoredFile>,
    indices: Vec<u64>,
    format: FrameFormat,
    _archive: Option<Arc<OpenArchive>>,
}

impl Series {
    /// `files` are in order, and there is at least one.
    pub(crate) fn open(
        files: Vec<StoredFile>,
        archive: Option<Arc<OpenArchive>>,
    ) -> Result<Self, BuildError> {
        // A vote, so that one odd file cannot make all the others look wrong.
        let formats: Vec<_> = spread(5, files.len() as u64)
            .filter_map(|at| Some(picture::read(&files[at as usize]).ok()?.format))
            .collect();
        let votes = |format: &&FrameFormat| formats.iter().filter(|other| other == format).count();
        let format = match formats.iter().rev().max_by_key(votes) {
            Some(&format) => format,
            None => {
                let readable = files.iter().find_map(|file| picture::read(file).ok());
                readable.map_or_else(|| picture::read(&files[0]), Ok)?.format
            }
        };
        Ok(Self { indices: indices(&files), files, format, _archive: archive })
    }
}

/// The index of each file's frame. Where the names count the frames, a number that is left out is
/// a lost frame. Names with holes all over are taken for times, or for a selection.
pub(crate) fn indices(files: &[StoredFile]) -> Vec<u64> {
    let count = files.len() as u64;
    let numbers: Option<Vec<_>> = files.iter().map(|file| last_number(&file.stem())).collect();
    let counts_frames = |numbers: &[u64], span: u64| {
        let single_steps = numbers.windows(2).filter(|pair| pair[1] - pair[0] == 1).count() as u64;
        span < count + count / 10 || (10 * single_steps >= 9 * count && span < 100 * count)
    };
    match numbers.as_deref() {
        Some(numbers @ [first, .., last])
            if numbers.is_sorted_by(|a, b| a < b) && counts_frames(numbers, last - first) =>
        {
            numbers.iter().map(|number| number - first).collect()
        }
        _ => (0..count).collect(),
    }
}

impl Source for Series {
    fn format(&self) -> FrameFormat {
        self.format
    }

    fn len(&self) -> u64 {
        self.indices.last().map_or(0, |last| last + 1)
    }

    fn read(&mut self, index: u64, _ahead: bool) -> Result<Bytes, Lost> {
        match self.indices.binary_search(&index) {
            Ok(at) => {
                let file = &self.files[at];
                Ok(picture::read(file)?.expect(self.format).reading(file.path())?)
            }
            Err(next) => {
                let (before, after) = (&self.files[next - 1], &self.files[next]);
                let cause = format!("no file between {} and {}", before.stem(), after.stem());
                let error = BuildError::read(after.path().parent().unwrap_or(after.path()), cause);
                Err(Lost { frames: self.indices[next] - index, error })
            }
        }
    }
}
