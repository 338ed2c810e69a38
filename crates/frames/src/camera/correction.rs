//! What is taken out of one frame, in a form that another thread can apply.

use std::sync::Arc;

use super::mask::Mask;
use crate::levels::{Levels, Pixels};
use crate::{Frame, PixelFormat};

#[derive(Debug, Clone)]
pub(crate) struct Correction {
    pub(super) mask: Option<Arc<Mask>>,
    /// The level to which stray ones are cut down, if the frame has any.
    pub(super) ceiling: Option<u16>,
    pub(super) offsets: Vec<f32>,
}

impl Correction {
    /// Corrects `frame`, in `pixels` unless its own bytes will do.
    #[inline(always)]
    pub(crate) fn apply<'a>(&'a self, frame: &'a Frame, pixels: &'a mut Vec<u16>) -> Levels<'a> {
        if frame.format().pixels() == PixelFormat::Mono8 && self.mask.is_none() {
            return Levels { pixels: Pixels::Bytes(frame.data()), offsets: &self.offsets };
        }
        frame.format().pixels().unpack(frame.data(), pixels);
        if let Some(mask) = &self.mask {
            mask.apply(pixels);
        }
        if let Some(ceiling) = self.ceiling {
            pixels.iter_mut().for_each(|level| *level = ceiling.min(*level));
        }
        Levels { pixels: Pixels::Words(pixels), offsets: &self.offsets }
    }
}
