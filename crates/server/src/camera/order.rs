//! Keeping a stream's frames in order, across its connections.

use meltwatch_frames::Frame;

use crate::refusal::{Reason, Refusal};

/// How far a stream has come.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Order {
    /// The layer and index of the last frame.
    pub(super) last: Option<(u32, u64)>,
    layer_has_ended: bool,
    /// A camera that has connected again may repeat what it does not know to have arrived.
    may_repeat: bool,
}

impl Order {
    pub(super) fn resume(&mut self) {
        self.may_repeat = true;
    }

    /// Removes repeats from a batch, and says whether it ends the layer that is open.
    pub(super) fn admit(
        &mut self,
        layer: u32,
        frames: &mut Vec<Frame>,
        ends_layer: bool,
    ) -> Result<bool, Refusal> {
        if self.may_repeat {
            let is_repeat = |frame: &&Frame| Some((layer, frame.info.index)) <= self.last;
            frames.drain(..frames.iter().take_while(is_repeat).count());
            self.may_repeat = frames.is_empty();
        }
        for frame in frames.iter() {
            self.advance(layer, frame.info.index)?;
        }
        let is_open = !self.layer_has_ended && self.last.is_some_and(|(open, _)| open == layer);
        self.layer_has_ended |= ends_layer && is_open;
        Ok(ends_layer && is_open)
    }

    fn advance(&mut self, layer: u32, index: u64) -> Result<(), Refusal> {
        /// Leaves room to add up gaps, and is exact in every JSON parser.
        const MAX_INDEX: u64 = 1 << 40;
        let trouble = match self.last {
            _ if index > MAX_INDEX => format!("has an index above {MAX_INDEX}"),
            Some(last @ (last_layer, last_index)) if (layer, index) <= last => {
                format!("does not follow frame {last_index} of layer {last_layer}")
            }
            Some((open, _)) if open == layer && self.layer_has_ended => {
                "comes after the end of its layer".to_owned()
            }
            _ => {
                (self.last, self.layer_has_ended) = (Some((layer, index)), false);
                return Ok(());
            }
        };
        Err(Reason::Invalid.because(format!("frame {index} of layer {layer} {trouble}")))
    }
}
