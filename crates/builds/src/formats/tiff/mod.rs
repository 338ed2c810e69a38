//! TIFF.

pub(crate) mod file;
pub(crate) mod layout;
pub(crate) mod pixels;
pub(crate) mod tiff_pages;
