//! Camera frames, pixel formats and their preparation for the network.

mod error;
mod format;
mod frame;

pub use error::FrameError;
pub use format::{FrameFormat, MAX_SIDE, PixelFormat};
pub use frame::{Frame, FrameInfo, Position};
