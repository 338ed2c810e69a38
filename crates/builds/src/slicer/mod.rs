//! The files that slicers write: vectors in the order of exposure, without times.
//!
//! A new format is a file beside this one, with a type that implements `Layers`, and a line in
//! `FORMATS` in `file.rs`.

mod cli;
mod cli_binary;
mod cli_text;
pub(crate) mod file;
mod ilt;
mod layers;
mod oasis;
mod ovf;
mod pen;
pub(crate) mod summary;
mod toolpath;
pub(crate) mod vector;
mod xml;
mod zipped;
