//! A run of frames in one file or folder.

use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use crate::BuildError;
use crate::error::InFile;
use crate::finding::folder::Contents;
use crate::formats::container::Dataset;
use crate::formats::hdf5::file::Hdf5;
use crate::formats::hdf5::stack::Hdf5Stack;
use crate::formats::kind::{Kind, open_stack};
use crate::formats::mraw::Mraw;
use crate::formats::numpy::npz::Npz;
use crate::formats::sequence::Sequence;
use crate::formats::series::Series;
use crate::formats::source::Source;
use crate::names::Address;
use crate::options::Decoding;
use crate::storage::{Folder, StoredFile};

#[derive(Debug, Clone)]
pub(crate) enum Storage {
    /// The pictures in a folder whose own names give the address `named`. Most are of one `kind`.
    Series {
        folder: Folder,
        named: Address,
        kind: Kind,
    },
    Stack(StoredFile),
    Picture(StoredFile),
    /// `alone` says that the file has no other stack that is read.
    Dataset {
        file: StoredFile,
        dataset: Dataset,
        alone: bool,
        index: Index,
    },
    Mraw {
        file: StoredFile,
        header: StoredFile,
    },
    /// Frames that should be at `path`, and why they cannot be had.
    Absent {
        path: PathBuf,
        error: BuildError,
    },
}

/// What is kept of a file of datasets, so that it need not be listed again for each of its layers.
#[derive(Debug, Clone)]
pub(crate) enum Index {
    Hdf5(Arc<Hdf5>),
    /// It keeps its file open, so only a file of many arrays has one.
    Npz(Option<Arc<Npz>>),
}

#[derive(Debug, Clone)]
pub(crate) struct Clip {
    pub(crate) storage: Storage,
    pub(crate) address: Address,
    /// Whether its frames are floats or long integers.
    pub(crate) hides_depth: bool,
    /// Some files are counted only when they are first opened.
    frames: OnceLock<u64>,
    lossy: OnceLock<bool>,
}

impl Clip {
    pub(crate) fn new(storage: Storage, address: Address, frames: Option<u64>) -> Self {
        let frames = frames.map_or_else(OnceLock::new, OnceLock::from);
        Self { storage, address, hides_depth: false, frames, lossy: OnceLock::new() }
    }

    pub(crate) fn absent(path: &Path, address: Address, error: BuildError) -> Self {
        Self::new(Storage::Absent { path: path.to_owned(), error }, address, None)
    }

    pub(crate) fn with_hidden_depth(self, hides_depth: bool) -> Self {
        Self { hides_depth, ..self }
    }

    pub(crate) fn is_absent(&self) -> bool {
        matches!(self.storage, Storage::Absent { .. })
    }

    pub(crate) fn is_picture(&self) -> bool {
        matches!(self.storage, Storage::Picture(_))
    }

    /// `None` for pictures in a folder, and for what is absent.
    pub(crate) fn file(&self) -> Option<&StoredFile> {
        match &self.storage {
            Storage::Stack(file)
            | Storage::Picture(file)
            | Storage::Dataset { file, .. }
            | Storage::Mraw { file, .. } => Some(file),
            Storage::Series { .. } | Storage::Absent { .. } => None,
        }
    }

    /// The name to show, in which a file of datasets appears as a folder.
    pub(crate) fn path(&self) -> PathBuf {
        match &self.storage {
            Storage::Series { folder, .. } => folder.path(),
            Storage::Dataset { file, dataset, .. } => file.path().join(&dataset.name),
            Storage::Absent { path, .. } => path.clone(),
            Storage::Stack(file) | Storage::Picture(file) | Storage::Mraw { file, .. } => {
                file.path().to_owned()
            }
        }
    }

    /// The kind of its file, or `Other` for a folder.
    pub(crate) fn kind(&self) -> Kind {
        self.file().map_or_else(|| Kind::of(&self.path()), |file| Kind::of(file.path()))
    }

    /// The name of the file without its extension, or that of the folder or the dataset.
    pub(crate) fn name(&self) -> String {
        match &self.storage {
            Storage::Dataset { file, alone: true, .. } => file.stem().into_owned(),
            Storage::Dataset { dataset, .. } => dataset.name.clone(),
            _ => {
                let path = self.path();
                let name =
                    if self.kind() == Kind::Other { path.file_name() } else { path.file_stem() };
                name.unwrap_or_default().to_string_lossy().into_owned()
            }
        }
    }

    pub(crate) fn frame_count(&self) -> Option<u64> {
        self.frames.get().copied()
    }

    /// `None` if only opening it can tell.
    pub(crate) fn is_lossy(&self) -> Option<bool> {
        let kind = match self.storage {
            Storage::Series { kind, .. } => kind,
            _ => self.kind(),
        };
        let by_kind = match kind {
            Kind::Tiff | Kind::Video if !self.is_absent() => None,
            kind => Some(kind == Kind::Jpeg),
        };
        self.lossy.get().copied().or(by_kind)
    }

    pub(crate) fn open(&self, decoding: &Decoding) -> Result<Box<dyn Source>, BuildError> {
        let source: Box<dyn Source> = match &self.storage {
            Storage::Series { folder, named, .. } => {
                let archive = folder.hold_open()?;
                let pictures = Contents::sort(folder.files()?).series.remove(named);
                let pictures = pictures.ok_or("its frames are gone").reading(&folder.path())?;
                Box::new(Series::open(pictures, archive, decoding)?)
            }
            Storage::Picture(file) => {
                Box::new(Series::open(Sequence::new(vec![file.clone()]), None, decoding)?)
            }
            Storage::Dataset { file, dataset, index, .. } => match index {
                Index::Hdf5(hdf5) => Box::new(Hdf5Stack::open(hdf5, dataset, decoding)?),
                Index::Npz(Some(npz)) => npz.open_stack(file, dataset, decoding)?,
                Index::Npz(None) => Npz::open(file)?.open_stack(file, dataset, decoding)?,
            },
            Storage::Mraw { file, header } => Box::new(Mraw::open(file, header)?),
            Storage::Stack(file) => open_stack(file, decoding)?,
            Storage::Absent { error, .. } => return Err(error.clone()),
        };
        self.frames.get_or_init(|| source.len());
        self.lossy.get_or_init(|| source.metadata().lossy);
        Ok(source)
    }
}
