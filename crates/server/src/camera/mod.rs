//! Cameras: who is streaming, the queue behind each, and the thread that scores it.

mod call;
mod fingerprints;
mod link;
mod live;
mod notes;
mod order;
mod parts;
mod queue;
mod registry;
mod restored;
mod scorer;
mod session;
mod stream_recorder;
mod tally;

pub(crate) use call::answer;
pub(crate) use live::LiveView;
pub(crate) use registry::Cameras;
pub(crate) use session::CameraStatus;
