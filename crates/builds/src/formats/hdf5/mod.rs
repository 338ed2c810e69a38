//! HDF5.

pub(crate) mod file;
pub(crate) mod stack;
