//! Measures a prepared picture in an engineer's terms.

use meltwatch_frames::Preparation;
use meltwatch_frames::vectors::vectorised;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::intake::{LEAST_PICTURES, PreparedFrame};

/// A pool in an engineer's terms.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct PoolFeatures {
    /// Camera pixels in the bright core.
    pub area_px: f32,
    /// The light of the pool and its tail, in camera pixels at a normal pool's peak level.
    pub brightness: f32,
    /// Bright camera pixels where a normal pool has none.
    pub spatter_px: f32,
}

/// Light below this share of the peak is left out of the brightness, which would otherwise follow
/// every change of the camera's dark level.
const FAINT: f32 = 0.1;
/// The radius of a spark, as a share of the picture's side.
const SPARK_RADIUS: f32 = 0.07;

/// Measures the [`PoolFeatures`] of one camera's pictures.
#[derive(Debug, Clone)]
pub struct FeatureMeter {
    /// The light of a grey level, as a polynomial in it.
    light: [f32; 3],
    faint_level: u8,
    core_level: u8,
    /// For each pixel, the one that lies a little nearer the pool.
    inward: Vec<usize>,
    pixel_area_px: f32,
}

impl FeatureMeter {
    /// A meter for pictures prepared by `preparation`.
    pub fn new(preparation: &Preparation) -> Self {
        let (side, centre) = (preparation.side, (preparation.side - 1) as f32 / 2.0);
        let inward = |at: usize| {
            let [x, y] = [at % side, at / side].map(|at| at as f32 - centre);
            let nearer = (1.0 - SPARK_RADIUS * side as f32 / x.hypot(y)).max(0.0);
            let [x, y] = [x, y].map(|offset| (centre + nearer * offset).round() as usize);
            y * side + x
        };
        Self {
            inward: (0..side * side).map(inward).collect(),
            light: preparation.light_terms(),
            faint_level: preparation.level(FAINT),
            core_level: preparation.core_level(),
            pixel_area_px: preparation.scale().powi(2),
        }
    }

    /// Measures each of `frames`, which have these `pictures`.
    pub fn measure_all(
        &self,
        frames: &[PreparedFrame],
        pictures: &[u8],
        envelope: &[u8],
    ) -> Vec<PoolFeatures> {
        let pairs = frames.par_iter().zip(pictures.par_chunks_exact(envelope.len()));
        let measure =
            |(frame, picture): (&PreparedFrame, _)| self.measure(picture, envelope, frame.zoom());
        pairs.with_min_len(LEAST_PICTURES).map(measure).collect()
    }

    /// A pixel above `envelope` is spatter if it is also brighter than the way to the pool, which
    /// the rim of a large pool is not. The picture's crop is `zoom` times as wide as usual.
    pub fn measure(&self, picture: &[u8], envelope: &[u8], zoom: f32) -> PoolFeatures {
        let (core, powers, spatter) = vectorised(
            #[inline(always)]
            || {
                let (mut core, mut powers) = (0, [0_u32; 3]);
                for &level in picture {
                    core += u32::from(level >= self.core_level);
                    let (counts, level) = (u32::from(level >= self.faint_level), u32::from(level));
                    powers[0] += counts;
                    powers[1] += counts * level;
                    powers[2] = powers[2].wrapping_add(counts * level * level);
                }
                (core, powers, self.spatter(picture, envelope))
            },
        );
        let light: f32 = self.light.iter().zip(powers).map(|(term, sum)| term * sum as f32).sum();
        let pixel_area_px = self.pixel_area_px * zoom * zoom;
        PoolFeatures {
            area_px: core as f32 * pixel_area_px,
            brightness: light * pixel_area_px,
            spatter_px: spatter as f32 * pixel_area_px,
        }
    }

    #[inline(always)]
    fn spatter(&self, picture: &[u8], envelope: &[u8]) -> usize {
        const BLOCK: usize = 64;
        let mut count = 0;
        for (block, (levels, most)) in picture.chunks(BLOCK).zip(envelope.chunks(BLOCK)).enumerate()
        {
            // Most blocks have no such pixel, and this first look vectorises.
            if levels.iter().zip(most).fold(false, |any, (level, most)| any | (level > most)) {
                let is_apart =
                    |&at: &usize| picture[at] > envelope[at].max(picture[self.inward[at]]);
                count += (block * BLOCK..).take(levels.len()).filter(is_apart).count();
            }
        }
        count
    }
}

impl PoolFeatures {
    /// The same pool, grown or shrunk to this area.
    pub(crate) fn scaled_to(self, area_px: f32) -> Self {
        let factor = if self.area_px > 0.0 { area_px / self.area_px } else { 1.0 };
        Self { area_px, brightness: factor * self.brightness, ..self }
    }

    /// The mean of some looks.
    #[doc(hidden)]
    pub fn mean(looks: impl ExactSizeIterator<Item = Self>) -> Self {
        let share = 1.0 / looks.len().max(1) as f32;
        looks.fold(Self::default(), |sum, look| Self {
            area_px: sum.area_px + share * look.area_px,
            brightness: sum.brightness + share * look.brightness,
            spatter_px: sum.spatter_px + share * look.spatter_px,
        })
    }
}
