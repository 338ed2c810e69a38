//! The work for each camera: taking its frames in, and the thread that scores them.

mod admission;
mod call;
mod gathered;
mod incoming;
mod link;
mod notes;
mod scorer;
mod stream_recorder;
mod tally;
mod unjudged;

pub(crate) use admission::restore;
pub(crate) use call::answer;
pub(crate) use incoming::Incoming;
