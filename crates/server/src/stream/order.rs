//! Keeping a stream's frames in order, across its connections and the laps of a camera's counter.

use meltwatch_frames::Frame;

use super::fingerprints::{Fingerprint, Fingerprints};
use crate::refusal::{Reason, Refusal};

/// Leaves room to add up gaps, and is exact in every JSON parser.
const MAX_INDEX: u64 = 1 << 40;
/// The counts at which cameras' counters begin again.
const LAPS: [u64; 3] = [1 << 16, 1 << 24, 1 << 32];
/// With nothing else to go by, an index that falls is a wrap only if at most this part of a lap is
/// missing. More often it is a new layer that lacks its number.
const NEAR: u64 = 16;

/// How far a stream has come.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Position {
    /// The layer and index of the last frame, as the camera gave them.
    pub(crate) last: Option<(u32, u64)>,
    /// What is added to the camera's indices in this layer, so that they keep rising.
    pub(crate) offset: u64,
    pub(crate) layer_has_ended: bool,
    /// A camera that has connected again may repeat what it does not know to have arrived.
    pub(crate) may_repeat: bool,
}

/// A batch that is in order.
pub(crate) struct Admitted {
    /// Whether it ends the layer that is open.
    pub(crate) ends_layer: bool,
    pub(crate) position: Position,
    fingerprints: Vec<Fingerprint>,
}

#[derive(Debug)]
pub(crate) struct Order {
    pub(crate) position: Position,
    /// Kept only for a stream that can be resumed.
    fingerprints: Option<Fingerprints>,
}

impl Order {
    pub(crate) fn new(position: Position, is_resumable: bool) -> Self {
        Self { position, fingerprints: is_resumable.then(Fingerprints::default) }
    }

    /// Removes repeats from a batch, and makes its indices rise across a wrap. The stream moves on
    /// only with [`Self::advance`].
    pub(crate) fn admit(
        &self,
        layer: u32,
        frames: &mut Vec<Frame>,
        ends_layer: bool,
    ) -> Result<Admitted, Refusal> {
        let mut position = self.position;
        if position.may_repeat {
            frames.drain(..frames.iter().take_while(|frame| self.is_repeat(frame)).count());
        }
        let kept = frames.iter().filter(|_| self.fingerprints.is_some());
        let fingerprints = kept.map(Fingerprint::of).collect();
        for frame in frames {
            frame.info.index = position.step_to(layer, frame.info.index)?;
        }
        let is_open =
            !position.layer_has_ended && position.last.is_some_and(|(open, _)| open == layer);
        position.layer_has_ended |= ends_layer && is_open;
        Ok(Admitted { ends_layer: ends_layer && is_open, position, fingerprints })
    }

    pub(crate) fn advance(&mut self, admitted: Admitted) {
        self.position = admitted.position;
        if let Some(known) = &mut self.fingerprints {
            admitted.fingerprints.into_iter().for_each(|print| known.insert(print));
        }
    }

    fn is_repeat(&self, frame: &Frame) -> bool {
        let Some((last_layer, last)) = self.position.last else { return false };
        let (layer, index) = (frame.info.layer, frame.info.index);
        let matches = self.fingerprints.as_ref().and_then(|known| known.matches(frame));
        if layer != last_layer {
            layer < last_layer && matches != Some(false)
        } else if index <= last {
            matches.unwrap_or_else(|| lap(last, index, NEAR).is_none())
        } else {
            // From just before the latest wrap.
            self.position.offset > 0 && lap(index, last, 2).is_some() && matches != Some(false)
        }
    }
}

impl Position {
    /// Gives the index under which the frame is judged.
    fn step_to(&mut self, layer: u32, index: u64) -> Result<u64, Refusal> {
        let refuse = |trouble: &str| {
            Err(Reason::Invalid.because(format!("frame {index} of layer {layer} {trouble}")))
        };
        match self.last {
            Some((open, last)) if layer < open || layer == open && index <= last => {
                let has_reconnected = self.may_repeat;
                let step = match lap(last, index, if has_reconnected { 2 } else { NEAR }) {
                    _ if layer < open || self.layer_has_ended => None,
                    // It is no repeat, so the camera has set its counter back while it was away.
                    None if has_reconnected => Some(last + 1 - index),
                    lap => lap,
                };
                let Some(step) = step else {
                    return refuse(&format!("does not follow frame {last} of layer {open}"));
                };
                self.offset += step;
                tracing::info!(layer, last, index, "an index has fallen; counting on");
            }
            Some((open, _)) if open == layer && self.layer_has_ended => {
                return refuse("comes after the end of its layer");
            }
            Some((open, _)) if open == layer => {}
            _ => self.offset = 0,
        }
        (self.last, self.layer_has_ended, self.may_repeat) = (Some((layer, index)), false, false);
        match index.saturating_add(self.offset) {
            index @ ..=MAX_INDEX => Ok(index),
            _ => refuse(&format!("has an index above {MAX_INDEX}")),
        }
    }
}

/// The lap of a counter that wraps from `last` to `next`, if that skips at most a `part`th of it.
fn lap(last: u64, next: u64, part: u64) -> Option<u64> {
    let lap = LAPS.into_iter().find(|&lap| last < lap)?;
    (next < last && next + lap - last <= lap / part).then_some(lap)
}

#[cfg(test)]
mod tests {
    use std::ops::Range;

    use meltwatch_frames::{FrameFormat, FrameInfo, PixelFormat};

    use super::*;

    /// Sends the frames `taken` of a camera whose counter shows `counter(n)` on its nth frame, and
    /// gives the indices that are judged.
    fn send(order: &mut Order, taken: Range<u64>, counter: fn(u64) -> u64) -> Vec<u64> {
        let format = FrameFormat::new(8, 1, PixelFormat::Mono8).unwrap();
        let frame = |n: u64| {
            let info = FrameInfo { layer: 1, index: counter(n), ..FrameInfo::default() };
            Frame::new(info, format, n.to_le_bytes().to_vec().into()).unwrap()
        };
        let mut frames = taken.map(frame).collect();
        let admitted = order.admit(1, &mut frames, false).unwrap();
        order.advance(admitted);
        frames.iter().map(|frame| frame.info.index).collect()
    }

    fn sixteen_bits(n: u64) -> u64 {
        n % 65_536
    }

    #[test]
    fn wherever_a_connection_breaks_around_a_wrap_each_frame_is_judged_once() {
        for broke_at in [60_000, 65_535, 65_536, 65_537, 70_000] {
            for again_from in [broke_at - 3000, broke_at, broke_at + 1000] {
                for service_restarts in [false, true] {
                    let mut order = Order::new(Position::default(), true);
                    assert!(
                        send(&mut order, 0..broke_at, sixteen_bits).into_iter().eq(0..broke_at)
                    );
                    if service_restarts {
                        order = Order::new(order.position, true);
                    }
                    order.position.may_repeat = true;
                    let judged = send(&mut order, again_from..96_000, sixteen_bits);
                    let expected = broke_at.max(again_from)..96_000;
                    assert!(judged.into_iter().eq(expected), "{broke_at}, {again_from}");
                }
            }
        }
    }

    #[test]
    fn a_counter_that_wrapped_or_was_reset_during_a_break_is_told_by_the_pixels() {
        let mut order = Order::new(Position::default(), true);
        send(&mut order, 0..60_000, sixteen_bits);
        order.position.may_repeat = true;
        assert!(send(&mut order, 80_000..81_000, sixteen_bits).into_iter().eq(80_000..81_000));
        order.position.may_repeat = true;
        assert!(send(&mut order, 81_000..82_000, |n| n - 81_000).into_iter().eq(81_000..82_000));
    }
}
