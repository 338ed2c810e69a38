//! A slicer's file of any format.

use std::fmt;
use std::ops::Range;
use std::path::{Path, PathBuf};

use super::layers::{Layers, check_layer_count};
use super::pen::Pen;
use super::{cli, ilt, oasis, ovf, toolpath};
use crate::error::{Cause, InFile};
use crate::storage::{self, StoredFile};
use crate::{BuildError, JobOptions, ScanVector};

type Open = fn(&StoredFile) -> Result<Box<dyn Layers>, Cause>;

/// Each format's extension and name, and how it is opened.
const FORMATS: [(&str, &str, Open); 5] = [
    ("cli", "CLI", |file| Ok(Box::new(cli::Cli::open(file)?))),
    ("ilt", "ILT", |file| Ok(Box::new(ilt::Ilt::open(file)?))),
    ("3mf", "3MF Toolpath", |file| Ok(Box::new(toolpath::Toolpath::open(file)?))),
    ("ovf", "OpenVectorFormat", |file| Ok(Box::new(ovf::Ovf::open(file)?))),
    ("scn", "OASIS", |file| Ok(Box::new(oasis::Oasis::open(file)?))),
];

fn format_of(path: &Path) -> Option<(&'static str, Open)> {
    let extension = path.extension()?;
    let (_, name, open) = FORMATS.into_iter().find(|it| extension.eq_ignore_ascii_case(it.0))?;
    Some((name, open))
}

/// A job as a slicer has written it. Its layers are read one at a time, when they are asked for.
///
/// Layer 1 is its first layer that has vectors.
pub struct SlicerFile {
    path: PathBuf,
    format: &'static str,
    layers: Box<dyn Layers>,
    /// The indices from the first layer that has vectors to the last.
    printed: Range<usize>,
    options: JobOptions,
}

impl SlicerFile {
    /// Whether `path` has the extension of such a file.
    pub fn is_named_so(path: &Path) -> bool {
        format_of(path).is_some()
    }

    /// The one such file in `folder`, unless it has none or several.
    pub fn only_one_in(folder: &Path) -> Option<PathBuf> {
        let mut files = storage::list(folder).ok()?.0;
        files.retain(|file| Self::is_named_so(file.path()));
        files.pop().filter(|_| files.is_empty()).map(|file| file.path().to_owned())
    }

    /// Reads its index. The `options` give the power and the speed where the file has none.
    pub fn open(path: &Path, options: &JobOptions) -> Result<Self, BuildError> {
        if !path.metadata().reading(path)?.is_file() {
            return Err("it is no file").reading(path);
        }
        Self::open_stored(&StoredFile::on_disk(path.to_owned()), options)
    }

    pub(crate) fn open_stored(file: &StoredFile, options: &JobOptions) -> Result<Self, BuildError> {
        let path = file.path();
        let unknown = "a slicer's file ends in .cli, .ilt, .3mf, .ovf or .scn";
        let (format, open) = format_of(path).ok_or(unknown).reading(path)?;
        let layers = open(file).map_err(without_path(path)).reading(path)?;
        check_layer_count(layers.len()).reading(path)?;
        let printed = 0..layers.len();
        let mut job =
            Self { path: path.to_owned(), format, layers, printed, options: options.clone() };
        while !job.printed.is_empty() && job.read(job.printed.start)?.is_empty() {
            job.printed.start += 1;
        }
        while job.printed.len() > 1 && job.read(job.printed.end - 1)?.is_empty() {
            job.printed.end -= 1;
        }
        Ok(job)
    }

    /// Where it lies.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The name of its format.
    pub fn format(&self) -> &'static str {
        self.format
    }

    /// How many layers it stores, with any empty ones at either end.
    pub fn stored_layers(&self) -> usize {
        self.layers.len()
    }

    /// The number of its last layer that has vectors, or 0.
    pub fn last_layer(&self) -> u32 {
        self.printed.len() as u32
    }

    /// The vectors of the layer with this `number`.
    pub fn layer(&self, number: u32) -> Result<Vec<ScanVector>, BuildError> {
        match (1..=self.last_layer()).contains(&number) {
            true => self.read(self.printed.start + number as usize - 1),
            false => Err(format!("it has no layer {number}, only 1 to {}", self.last_layer()))
                .reading(&self.path),
        }
    }

    /// The empty layers below layer 1.
    pub(crate) fn empty_below(&self) -> u32 {
        self.printed.start as u32
    }

    pub(crate) fn options(&self) -> &JobOptions {
        &self.options
    }

    fn read(&self, at: usize) -> Result<Vec<ScanVector>, BuildError> {
        let mut pen = Pen::new(&self.options);
        let read = self.layers.read(at, &mut pen).map_err(without_path(&self.path));
        read.map_err(|cause| format!("stored layer {}: {cause}", at + 1)).reading(&self.path)?;
        Ok(pen.finish())
    }
}

/// Keeps a message from naming the file twice. It still names a member of the file.
fn without_path(own: &Path) -> impl Fn(Cause) -> Cause {
    move |cause| match cause.downcast_ref() {
        Some(BuildError::Read { path, cause }) => match path.strip_prefix(own) {
            Ok(member) if member != Path::new("") => {
                format!("{}: {cause}", member.display()).into()
            }
            _ => cause.as_str().into(),
        },
        _ => cause,
    }
}

impl fmt::Debug for SlicerFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SlicerFile").field("path", &self.path).finish_non_exhaustive()
    }
}
