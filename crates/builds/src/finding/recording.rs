//! The frames of one part in one layer, wherever they are stored.

use std::path::PathBuf;
use std::sync::Arc;

use crate::BuildError;
use crate::finding::clip::Clip;
use crate::formats::chain::{Chain, Gap};
use crate::formats::source::Source;
use crate::options::Decoding;
use crate::scan::commands::TableFile;
use crate::scan::placing::recorded::JobLayer;

#[derive(Debug, Clone)]
pub(crate) struct Recording {
    pub(crate) layer: u32,
    pub(crate) part: Option<u32>,
    /// One, unless the camera split the recording.
    pub(crate) clips: Vec<Clip>,
    /// Its scan commands, in the order of their parts.
    pub(crate) tables: Vec<TableFile>,
    /// Its layer of a slicer's file, which takes the place of those.
    pub(crate) job: Option<JobLayer>,
    /// Its measured channels: one file, or one for each part.
    pub(crate) measurements: Vec<TableFile>,
    pub(crate) decoding: Arc<Decoding>,
}

impl Recording {
    pub(crate) fn path(&self) -> PathBuf {
        self.clips[0].path()
    }

    pub(crate) fn frame_count(&self) -> Option<u64> {
        self.clips.iter().map(Clip::frame_count).sum()
    }

    /// Whether it is known without opening it that there are no frames.
    pub(crate) fn is_absent(&self) -> bool {
        self.clips.iter().all(Clip::is_absent)
    }

    /// Opens the files of which nothing else can tell.
    pub(crate) fn is_lossy(&self) -> bool {
        let opened = |clip: &Clip| clip.open(&self.decoding).is_ok_and(|s| s.metadata().lossy);
        self.clips.iter().any(|clip| clip.is_lossy().unwrap_or_else(|| opened(clip)))
    }

    pub(crate) fn open(&self) -> Result<Box<dyn Source>, BuildError> {
        let mut opened: Vec<_> = self.clips.iter().map(|clip| clip.open(&self.decoding)).collect();
        let first = opened.iter().flatten().next().map(|source| source.format());
        let Some(format) = first.filter(|_| opened.len() > 1) else {
            return opened.swap_remove(0);
        };
        let or_gap = |(source, clip): (Result<_, _>, &Clip)| {
            let len = clip.frame_count().unwrap_or(1);
            source.unwrap_or_else(|error| Box::new(Gap { error, format, len }) as Box<dyn Source>)
        };
        let sources: Vec<_> = opened.into_iter().zip(&self.clips).map(or_gap).collect();
        match sources.iter().position(|source| source.format() != format) {
            None => Ok(Box::new(Chain(sources))),
            Some(odd) => {
                let cause = format!("it is {}, but continues {format}", sources[odd].format());
                Err(BuildError::read(&self.clips[odd].path(), cause))
            }
        }
    }
}
