//! Videos, which ffmpeg decodes.

pub(crate) mod ffmpeg;
pub(crate) mod file;
pub(crate) mod frames;
