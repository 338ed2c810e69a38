//! All that making a picture needs to know of a frame.

use super::correction::Correction;
use crate::{Direction, Frame};

/// A lit frame, and how it is to be cropped.
#[derive(Debug, Clone)]
pub struct Crop {
    pub(crate) frame: Frame,
    pub(crate) correction: Correction,
    pub(crate) centre_px: [f32; 2],
    /// How many times as wide as usual the crop is.
    pub zoom: f32,
    /// The scan's direction in the frame. The published style ignores it.
    pub heading: Direction,
}
