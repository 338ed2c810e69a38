//! Why a build cannot be scored.

use std::path::Path;

use meltwatch_builds::BuildError;
use meltwatch_detect::EngineError;

/// Why a recorded build cannot be scored, or its results cannot be written.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum PipelineError {
    /// A file cannot be read or written.
    #[error(transparent)]
    File(#[from] BuildError),
    /// The network cannot be run.
    #[error(transparent)]
    Engine(#[from] EngineError),
    /// The frames do not fit the model.
    #[error("{0}")]
    Frames(String),
}

/// What went wrong, before it is known in which file.
pub(crate) type Cause = Box<dyn std::error::Error + Send + Sync>;

pub(crate) fn cannot_write<E: ToString>(path: &Path) -> impl Fn(E) -> BuildError {
    move |cause| BuildError::Write { path: path.to_owned(), cause: cause.to_string() }
}
