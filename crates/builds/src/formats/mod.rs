//! The ways in which frames are stored. [`kind`] lists them.

pub(crate) mod array;
pub(crate) mod axes;
pub(crate) mod chain;
pub(crate) mod cine;
pub(crate) mod clock;
pub(crate) mod container;
pub(crate) mod dtype;
pub(crate) mod hdf5;
pub(crate) mod hints;
pub(crate) mod kind;
pub(crate) mod lit;
pub(crate) mod mraw;
pub(crate) mod numpy;
pub(crate) mod picture;
pub(crate) mod sequence;
pub(crate) mod series;
pub(crate) mod source;
pub(crate) mod streamed;
pub(crate) mod tiff;
pub(crate) mod unwritten;
pub(crate) mod video;
