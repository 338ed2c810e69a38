//! What is taken out of one frame, in a form that another thread can apply.

use std::sync::Arc;

use super::mask::Mask;
use crate::patch::Levels;
use crate::{Frame, PixelFormat};

#[derive(Debug, Clone)]
pub(crate) struct Correction {
    pub(super) mask: Option<Arc<Mask>>,
    /// The level to which stray ones are cut down, if the frame has any.
    pub(super) ceiling: Option<u16>,
    pub(super) offsets: Vec<f32>,
}

impl Correction {
    /// The frame's own bytes, if they are its levels and need no change.
    pub(crate) fn as_stored<'a>(&'a self, frame: &'a Frame) -> Option<Levels<'a, u8>> {
        let is_plain = frame.format().pixels() == PixelFormat::Mono8 && self.mask.is_none();
        is_plain.then(|| Levels { pixels: frame.data(), offsets: &self.offsets })
    }

    /// Unpacks `frame` into `pixels`, and corrects it.
    #[inline(always)]
    pub(crate) fn apply<'a>(&'a self, frame: &Frame, pixels: &'a mut Vec<u16>) -> Levels<'a> {
        frame.format().pixels().unpack(frame.data(), pixels);
        if let Some(mask) = &self.mask {
            mask.apply(pixels);
        }
        if let Some(ceiling) = self.ceiling {
            pixels.iter_mut().for_each(|level| *level = ceiling.min(*level));
        }
        Levels { pixels, offsets: &self.offsets }
    }
}
