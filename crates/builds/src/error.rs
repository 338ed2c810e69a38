use std::path::{Path, PathBuf};

/// Why a build, or a file that goes with one, cannot be used.
///
/// A file inside a zip file is named as if the zip file were a folder.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each message explains its variant")]
pub enum BuildError {
    #[error("cannot read {}: {cause}", path.display())]
    Read { path: PathBuf, cause: String },
    #[error("cannot write {}: {cause}", path.display())]
    Write { path: PathBuf, cause: String },
    #[error("no frames in {}: {cause}", path.display())]
    Empty { path: PathBuf, cause: String },
    #[error(
        "{} and {} both hold layer {layer}: name the folder of one of them, or move the other away",
        first.display(),
        second.display()
    )]
    Ambiguous { layer: u32, first: PathBuf, second: PathBuf },
    #[error(
        "cannot read {}: video needs ffmpeg, and `{program}` is not on the PATH \
         (on Debian or Ubuntu: apt install ffmpeg)",
        path.display()
    )]
    NoFfmpeg { path: PathBuf, program: &'static str },
    #[error("layer {layer} is missing: {cause}")]
    MissingLayer { layer: u32, cause: String },
    #[error("{} has frames that are not read: {cause}", path.display())]
    UnreadFrames { path: PathBuf, cause: String },
}

/// What went wrong, before it is known in which file.
pub(crate) type Cause = Box<dyn std::error::Error + Send + Sync>;

impl BuildError {
    pub(crate) fn read(path: &Path, cause: impl Into<Cause>) -> Self {
        Self::Read { path: path.to_owned(), cause: cause.into().to_string() }
    }

    /// Names the damage and lets the run go on, unless it is to be strict.
    pub(crate) fn tolerate(self, strict: bool) -> Result<(), Self> {
        // Without ffmpeg every video fails alike, and going on would only hide that.
        if strict || matches!(self, Self::NoFfmpeg { .. }) {
            return Err(self);
        }
        tracing::warn!("{self}; going on without it");
        Ok(())
    }
}

/// Gives an error the name of its file.
pub(crate) trait InFile<T> {
    fn reading(self, path: &Path) -> Result<T, BuildError>;
    fn writing(self, path: &Path) -> Result<T, BuildError>;
}

impl<T, E: Into<Cause>> InFile<T> for Result<T, E> {
    fn reading(self, path: &Path) -> Result<T, BuildError> {
        self.map_err(|cause| BuildError::read(path, cause))
    }

    fn writing(self, path: &Path) -> Result<T, BuildError> {
        self.map_err(|cause| BuildError::Write {
            path: path.to_owned(),
            cause: cause.into().to_string(),
        })
    }
}
