//! What a build has that is not read, and what it should have but lacks.

use std::path::Path;

use serde::Serialize;

/// A file or folder in a build that is not read.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct PassedOver {
    /// Its name, in which a zip file appears as a folder.
    pub path: String,
    /// Why it is not read.
    pub reason: String,
    /// The frames in it that look like the melt-pool camera's and are read from nowhere else.
    pub lost_frames: u64,
}

impl PassedOver {
    pub(crate) fn new(path: &Path, reason: impl Into<String>) -> Self {
        Self { path: path.display().to_string(), reason: reason.into(), lost_frames: 0 }
    }
}

/// A layer that has scan commands or a name, but no frame that can be read.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct MissingLayer {
    /// Its number.
    pub layer: u32,
    /// What there is of it, and why that gives no frames.
    pub reason: String,
}
