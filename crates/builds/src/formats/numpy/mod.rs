//! NumPy's `.npy` and `.npz`.

pub(crate) mod header;
pub(crate) mod npy;
pub(crate) mod npz;
pub(crate) mod writer;
