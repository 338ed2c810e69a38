//! HDF5.

pub(crate) mod file;
mod links;
pub(crate) mod open_file;
pub(crate) mod stack;
pub(crate) mod store;
mod stored;
