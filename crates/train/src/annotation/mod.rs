//! Finds the faults in the training builds, without labels.

pub(crate) mod annotate;
pub(crate) mod clusters;
pub(crate) mod search;
pub(crate) mod trim;
