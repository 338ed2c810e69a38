//! What a process in control looks like.

use meltwatch_kernel::PixelScale;
use meltwatch_spc::Hotelling;

use super::OddsRule;

/// What phase I learned from the normal windows that it fitted.
#[derive(Debug, Clone, PartialEq)]
pub struct Reference {
    /// T² of the bottleneck.
    pub bottleneck: Hotelling,
    /// The residual of one frame.
    pub residual: PixelScale,
    /// The brightest that each pixel is without spatter.
    pub envelope: Vec<u8>,
    /// The area of the core where the process model expects the usual pool, if there is one.
    pub area_px: Option<f32>,
    /// The frames of a window that S² leaves out, worst first: a process in control has sparks.
    pub spark_frames: usize,
    /// How the classifier's odds are charted.
    pub odds: OddsRule,
}
