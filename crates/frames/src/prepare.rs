//! The recipe for the small 8-bit picture that the network sees.

use serde::{Deserialize, Serialize};

use crate::optics::CORE;
use crate::Optics;

/// The side of a normalised crop, in pool diameters: room for the tail and for spatter nearby.
const FIELD_DIAMETERS: f32 = 5.3;
/// A published crop is scaled down once the pool is wider than this share of it.
const WIDEST_POOL: f32 = 0.4;
/// How far below the dark level noise may reach before it is clipped, as a share of the range.
const NOISE_ROOM: f32 = 0.015;
/// Added under the root, so that it does not blow up the background's noise.
const ROOT_OFFSET: f32 = 0.03;

/// How a frame is prepared.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Style {
    /// As in the source: camera pixels as they lie, sharpened twice, on a linear scale.
    Published,
    /// Scaled to the pool's size, turned so that the scan runs to the right, and on a square-root
    /// scale, which evens out shot noise and gives faint light its due beside the core.
    Normalised,
}

/// The recipe for preparing one camera's frames.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Preparation {
    /// The camera.
    pub optics: Optics,
    /// What is done to its frames.
    pub style: Style,
    /// The side of a prepared picture.
    pub side: usize,
}

impl Preparation {
    /// Camera pixels along one side of a prepared pixel.
    pub fn scale(&self) -> f32 {
        let (diameter, side) = (self.optics.pool_diameter_px(), self.side as f32);
        match self.style {
            Style::Published => (diameter / (WIDEST_POOL * side)).max(1.0),
            Style::Normalised => {
                let frame = self.optics.width.min(self.optics.height) as f32;
                (FIELD_DIAMETERS * diameter).min(frame) / side
            }
        }
    }

    /// The light that each prepared grey level stands for, as a share of a normal pool's peak.
    pub fn light(&self) -> [f32; 256] {
        let [constant, linear, square] = self.light_terms();
        std::array::from_fn(|level| constant + (linear + square * level as f32) * level as f32)
    }

    /// That light as a polynomial in the grey level, lowest power first.
    #[doc(hidden)]
    pub fn light_terms(&self) -> [f32; 3] {
        let range = self.range() / (self.optics.peak_level - self.optics.dark_level);
        let (low, high) = root_range();
        let step = (high - low) / 255.0;
        match self.style {
            Style::Published => [0.0, 1.0 / 255.0, 0.0],
            Style::Normalised => [-NOISE_ROOM, 2.0 * low * step, step * step],
        }
        .map(|term| range * term)
    }

    /// The lowest prepared grey level that stands for at least `share` of a normal pool's peak.
    pub fn level(&self, share: f32) -> u8 {
        self.light().partition_point(|&light| light < share).min(255) as u8
    }

    /// The lowest prepared grey level of the pool's bright core.
    pub fn core_level(&self) -> u8 {
        self.level(CORE)
    }

    /// The camera's grey levels from black to white. Where the pool does not saturate the camera,
    /// there is room above it for a brighter one.
    pub(crate) fn range(&self) -> f32 {
        let pool = self.optics.peak_level - self.optics.dark_level;
        if self.optics.saturates() { pool } else { 1.5 * pool }
    }
}

/// From a share of the range of light to a share of the prepared grey scale.
#[inline(always)]
pub(crate) fn root_scale(share: f32) -> f32 {
    let (low, high) = root_range();
    ((share.max(-NOISE_ROOM) + ROOT_OFFSET).sqrt() - low) * (1.0 / (high - low))
}

#[inline(always)]
fn root_range() -> (f32, f32) {
    ((ROOT_OFFSET - NOISE_ROOM).sqrt(), (1.0 + ROOT_OFFSET).sqrt())
}
