//! Scan paths and measured channels: reading them, and joining them to frames.

pub(crate) mod align;
pub(crate) mod commands;
mod drawing;
pub(crate) mod file;
pub(crate) mod hdf5_commands;
pub(crate) mod join;
pub(crate) mod measured;
pub(crate) mod pairing;
pub(crate) mod path;
pub(crate) mod placing;
