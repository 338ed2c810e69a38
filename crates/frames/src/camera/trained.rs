//! What training measures of a camera.

use serde::{Deserialize, Serialize};

use super::{Appearance, black, mask, sharpness};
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
    /// How its pictures looked. Without it, a stream's are not checked.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub appearance: Option<Appearance>,
    /// The median cosine between a pool's tail and its track, where the mounting is known.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tail_agreement: Option<f32>,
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
        Self {
            noise,
            border_level,
            has_bad_pixels: !mask.is_empty(),
            appearance: Appearance::survey(&frames, optics),
            tail_agreement: None,
        }
    }
}
