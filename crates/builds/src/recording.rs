//! The frames of one part in one layer, wherever they are stored.

use std::path::PathBuf;
use std::sync::OnceLock;

use bytes::Bytes;
use meltwatch_frames::FrameFormat;

use crate::BuildError;
use crate::error::InFile;
use crate::folder::Contents;
use crate::names::{Address, Kind};
use crate::npy::NpyStack;
use crate::series::Series;
use crate::source::{Chain, Lost, Source};
use crate::storage::{Folder, StoredFile};
use crate::tiff_pages::TiffStack;
use crate::video::Video;
use crate::walk::TableFile;

#[derive(Debug, Clone)]
pub(crate) enum Storage {
    /// The pictures in a folder whose own names give the address `named`.
    Series {
        folder: Folder,
        named: Address,
    },
    Stack(StoredFile),
    Picture(StoredFile),
}

/// A run of frames in one file or folder.
#[derive(Debug, Clone)]
pub(crate) struct Clip {
    pub(crate) storage: Storage,
    pub(crate) address: Address,
    /// Videos and TIFF stacks are counted when they are first opened.
    frames: OnceLock<u64>,
}

impl Clip {
    pub(crate) fn new(storage: Storage, address: Address, frames: Option<u64>) -> Self {
        Self { storage, address, frames: frames.map_or_else(OnceLock::new, OnceLock::from) }
    }

    pub(crate) fn path(&self) -> PathBuf {
        match &self.storage {
            Storage::Series { folder, .. } => folder.path(),
            Storage::Stack(file) | Storage::Picture(file) => file.path().to_owned(),
        }
    }

    /// The name of the file without its extension, or that of the folder.
    pub(crate) fn name(&self) -> String {
        let path = self.path();
        let is_folder = Kind::of(&path) == Kind::Other;
        let name = if is_folder { path.file_name() } else { path.file_stem() };
        name.unwrap_or_default().to_string_lossy().into_owned()
    }

    pub(crate) fn frame_count(&self) -> Option<u64> {
        self.frames.get().copied()
    }

    fn open(&self) -> Result<Box<dyn Source>, BuildError> {
        let source: Box<dyn Source> = match &self.storage {
            Storage::Series { folder, named } => {
                let archive = folder.hold_open()?;
                let files = Contents::sort(folder.files()?).series.remove(named);
                let files = files.ok_or("its frames are gone").reading(&folder.path())?;
                Box::new(Series::open(files, archive)?)
            }
            Storage::Picture(file) => Box::new(Series::open(vec![file.clone()], None)?),
            Storage::Stack(file) => match Kind::of(file.path()) {
                Kind::Npy => Box::new(NpyStack::open(file)?),
                Kind::Tiff => Box::new(TiffStack::open(file)?),
                _ => Box::new(Video::open(file)?),
            },
        };
        self.frames.get_or_init(|| source.len());
        Ok(source)
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Recording {
    pub(crate) layer: u32,
    pub(crate) part: Option<u32>,
    /// One, unless the camera split the recording.
    pub(crate) clips: Vec<Clip>,
    /// Its scan commands, with at most one file for each part.
    pub(crate) tables: Vec<TableFile>,
}

impl Recording {
    pub(crate) fn path(&self) -> PathBuf {
        self.clips[0].path()
    }

    pub(crate) fn frame_count(&self) -> Option<u64> {
        self.clips.iter().map(Clip::frame_count).sum()
    }

    pub(crate) fn open(&self) -> Result<Box<dyn Source>, BuildError> {
        if let [clip] = &self.clips[..] {
            return clip.open();
        }
        let opened: Vec<_> = self.clips.iter().map(Clip::open).collect();
        let Some(first) = opened.iter().flatten().next().map(|source| source.format()) else {
            return self.clips[0].open();
        };
        let or_gap = |(source, clip): (Result<_, _>, &Clip)| {
            let len = clip.frame_count().unwrap_or(1);
            source.unwrap_or_else(|_| {
                Box::new(Gap { clip: clip.clone(), format: first, len }) as Box<dyn Source>
            })
        };
        let sources: Vec<_> = opened.into_iter().zip(&self.clips).map(or_gap).collect();
        match sources.iter().position(|source| source.format() != first) {
            None => Ok(Box::new(Chain(sources))),
            Some(odd) => {
                let cause = format!("it is {}, but continues {first}", sources[odd].format());
                Err(BuildError::read(&self.clips[odd].path(), cause))
            }
        }
    }
}

/// Stands in for a piece of a split recording that cannot be opened.
struct Gap {
    clip: Clip,
    format: FrameFormat,
    len: u64,
}

impl Source for Gap {
    fn format(&self) -> FrameFormat {
        self.format
    }

    fn len(&self) -> u64 {
        self.len
    }

    fn read(&mut self, index: u64, _ahead: bool) -> Result<Bytes, Lost> {
        let changed = || BuildError::read(&self.clip.path(), "it changed while it was read");
        Err(Lost {
            frames: self.len - index,
            error: self.clip.open().err().unwrap_or_else(changed),
        })
    }
}
