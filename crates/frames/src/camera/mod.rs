//! The camera model: what a camera adds to the pool's light, and how that is taken out again.
//!
//! A [`Camera`] is what training found. A [`CameraTracker`] follows one stream from there, from
//! earlier frames alone, and gives each frame without its black level and bad pixels, with the
//! place of its pool.

mod bad_pixels;
mod black;
mod correction;
mod depth;
pub(crate) mod mask;
mod pool;
pub(crate) mod sharpness;
mod tracker;

use serde::{Deserialize, Serialize};

pub(crate) use self::correction::Correction;
pub use self::pool::Pool;
pub use self::tracker::{CameraTracker, Corrected};
use crate::{Frame, Optics};

/// A camera as it was in training.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Camera {
    /// The standard deviation of the background, in grey levels.
    pub noise: f32,
    /// The grey level at the edges of a lit frame.
    pub border_level: f32,
    /// Whether the frames had stuck pixels, a counter or text.
    pub has_bad_pixels: bool,
}

impl Camera {
    /// Measures the sample of frames that gave `optics`.
    pub fn survey(frames: &[Frame], optics: &Optics) -> Self {
        let frames: Vec<_> =
            frames.iter().filter(|frame| optics.check_format(frame.format()).is_ok()).collect();
        let (noise, mask) = (sharpness::noise(&frames), mask::Mask::survey(&frames));
        let border = black::Border::new(optics, noise);
        let lit = frames.iter().filter(|frame| optics.is_lit(frame));
        let mut levels: Vec<_> = lit.map(|frame| border.level(&mask.levels(frame))).collect();
        let border_level = match levels.is_empty() {
            true => optics.dark_level,
            false => crate::quantile::quantile(&mut levels, 0.5),
        };
        Self { noise, border_level, has_bad_pixels: !mask.is_empty() }
    }
}
