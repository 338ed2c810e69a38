//! What a camera does to its frames that has nothing to do with the pool.

use meltwatch_frames::{FrameFormat, FrameInfo};
use rand::Rng;
use serde::Deserialize;

/// The digits 0 to 9 in five rows of three pixels, one octal digit a row.
const DIGITS: [u16; 10] =
    [0o75557, 0o26227, 0o71747, 0o71717, 0o55711, 0o74717, 0o74757, 0o71111, 0o75757, 0o75717];

/// Bad pixels, overlays and lost frames. By default there are none.
#[derive(Debug, Clone, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Defects {
    /// The first layer that has them.
    pub from_layer: u32,
    /// The column and row of each pixel that is stuck at full scale.
    pub hot_px: Vec<[u32; 2]>,
    /// The column and row of each pixel that is stuck at 0.
    pub dead_px: Vec<[u32; 2]>,
    /// Whether the first four pixels hold the frame's index, low bits first.
    pub counter: bool,
    /// Whether the time in µs is written into the bottom left corner, white on black.
    pub time_stamp: bool,
    /// Every so many frames, one is lost; 0 for none.
    pub lost_every: u32,
    /// The share of frames that are lost at random.
    pub lost_share: f32,
}

impl Defects {
    /// Whether each frame of a layer is lost.
    pub(crate) fn lost(&self, layer: u32, frames: usize, rng: &mut impl Rng) -> Vec<bool> {
        let is_lost = |count: usize| {
            layer >= self.from_layer
                && (rng.r#gen::<f32>() < self.lost_share
                    || count.is_multiple_of(self.lost_every as usize))
        };
        (1..=frames).map(is_lost).collect()
    }

    /// Overwrites the pixels that show something other than light.
    pub(crate) fn mark(&self, pixels: &mut [u8], format: FrameFormat, info: &FrameInfo) {
        if info.layer < self.from_layer {
            return;
        }
        let bits = u32::from(format.pixels().bits());
        let top = u16::MAX >> (16 - bits);
        let mut set = |[column, row]: [u32; 2], level: u16| {
            if column < format.width() && row < format.height() {
                let (at, bytes) =
                    ((row * format.width() + column) as usize, bits.div_ceil(8) as usize);
                pixels[at * bytes..][..bytes].copy_from_slice(&level.to_le_bytes()[..bytes]);
            }
        };
        self.hot_px.iter().for_each(|&at| set(at, top));
        self.dead_px.iter().for_each(|&at| set(at, 0));
        if self.counter {
            (0..4).for_each(|at| set([at, 0], (info.index >> (at * bits)) as u16 & top));
        }
        if self.time_stamp {
            let text = format!("{:010}", info.time_ns.unwrap_or(0) / 1000);
            let first_row = format.height().saturating_sub(6);
            for (place, digit) in (0..).zip(text.bytes()) {
                let glyph = DIGITS[usize::from(digit - b'0')];
                for (row, column) in (0..5).flat_map(|row| (0..4).map(move |column| (row, column)))
                {
                    let is_ink = column < 3 && glyph >> (14 - 3 * row - column) & 1 == 1;
                    set([1 + 4 * place + column, first_row + row], if is_ink { top } else { 0 });
                }
            }
        }
    }
}
