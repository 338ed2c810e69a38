//! What the training builds show: the machine, a sample of pictures, and its windows.

pub(crate) mod backdrop;
pub(crate) mod hold_out;
pub(crate) mod machine;
pub(crate) mod preparing;
pub(crate) mod reading;
pub(crate) mod sample;
pub(crate) mod sensors;
pub(crate) mod windows;
