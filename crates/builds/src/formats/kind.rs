//! The list of formats.
//!
//! A new format that holds many frames in one file needs a file beside this one, with a type that
//! implements [`Source`], and a line in [`FORMATS`] like that of `cine`.

use std::path::Path;

use crate::formats::cine::Cine;
use crate::formats::numpy::npy;
use crate::formats::source::Source;
use crate::formats::streamed::reader::FramesFile;
use crate::formats::tiff::tiff_pages::TiffStack;
use crate::formats::video::frames::Video;
use crate::options::Decoding;
use crate::storage::StoredFile;
use crate::{BuildError, SlicerFile};

/// Opens a file that holds many frames, and needs no other file or name.
type Open = fn(&StoredFile, &Decoding) -> Result<Box<dyn Source>, BuildError>;

/// Each format's extensions, its kind, and how a stack of it is opened.
const FORMATS: &[(&str, Kind, Option<Open>)] = &[
    ("cine cin", Kind::Stack("cine"), Some(|file, _| Ok(Box::new(Cine::open(file)?)))),
    ("frames", Kind::Stack("frames"), Some(|file, _| Ok(Box::new(FramesFile::open(file)?)))),
    ("npy", Kind::Npy, Some(|file, how| Ok(Box::new(npy::open(file, how)?)))),
    ("tif tiff btf tf8", Kind::Tiff, Some(|file, how| Ok(Box::new(TiffStack::open(file, how)?)))),
    ("avi mp4 m4v mov mkv webm", Kind::Video, Some(|it, how| Ok(Box::new(Video::open(it, how)?)))),
    ("npz", Kind::Npz, None),
    ("h5 hdf5 hdf he5 nxs", Kind::Hdf5, None),
    ("mraw", Kind::Mraw, None),
    ("cih cihx", Kind::Cih, None),
    ("bmp png pgm ppm pnm", Kind::Lossless, None),
    ("jpg jpeg", Kind::Jpeg, None),
    ("csv tsv txt xypt xlsx ods", Kind::Table, None),
    ("zip", Kind::Zip, None),
];

/// What a file is, going by its name. Where a layer is there twice, the earlier kind is read.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Kind {
    Npy,
    Npz,
    Hdf5,
    /// Any other file that always holds many frames, by the name of its format.
    Stack(&'static str),
    Mraw,
    Tiff,
    /// BMP, PNG or PGM.
    Lossless,
    Jpeg,
    Video,
    /// The header of an `.mraw` file.
    Cih,
    Table,
    /// A slicer's file.
    Slicer,
    Zip,
    Other,
}

impl Kind {
    pub(crate) fn of(path: &Path) -> Self {
        let extension = path.extension().unwrap_or_default();
        let is_listed = |names: &str| names.split(' ').any(|it| extension.eq_ignore_ascii_case(it));
        let other = if SlicerFile::is_named_so(path) { Self::Slicer } else { Self::Other };
        FORMATS.iter().find(|(names, ..)| is_listed(names)).map_or(other, |format| format.1)
    }
}

/// Opens a file of many frames.
pub(crate) fn open_stack(file: &StoredFile, how: &Decoding) -> Result<Box<dyn Source>, BuildError> {
    let kind = Kind::of(file.path());
    let open = FORMATS.iter().find(|format| format.1 == kind).and_then(|format| format.2);
    open.ok_or_else(|| BuildError::read(file.path(), "it is no stack of frames"))?(file, how)
}
