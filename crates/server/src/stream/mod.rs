//! The state of each camera's stream: who is streaming, how far each has come, and its queue.

mod fingerprints;
pub(crate) mod live;
pub(crate) mod order;
pub(crate) mod queue;
pub(crate) mod recorded;
pub(crate) mod registry;
pub(crate) mod restored;
pub(crate) mod session;
