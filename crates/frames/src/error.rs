use crate::{FrameFormat, MAX_SIDE};

/// Why frames cannot be used.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each message explains its variant")]
pub enum FrameError {
    #[error(
        "a frame of {width}×{height} pixels is not possible: each side must be 1 to {MAX_SIDE}"
    )]
    Size { width: u32, height: u32 },
    #[error("a {format} frame has {} bytes, but {found} were given", format.byte_len())]
    Length { format: FrameFormat, found: usize },
    #[error("the frame is {found}, but the model is for {expected}")]
    Mismatch { found: String, expected: String },
    #[error("frame {index} of layer {layer} came after frame {previous}: indices must rise")]
    Order { layer: u32, index: u64, previous: u64 },
    #[error("no melt pool was found: all {frames} frames looked at are dark")]
    AllDark { frames: usize },
    #[error("{0}")]
    Optics(String),
}
