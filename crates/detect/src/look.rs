//! Measures a prepared picture in an engineer's terms.

use meltwatch_frames::Preparation;

use crate::Look;

/// Light below this share of the peak is left out of the brightness, which would otherwise follow
/// every change of the camera's dark level.
const FAINT: f32 = 0.1;
/// The radius of a spark, as a share of the picture's side.
const SPARK_RADIUS: f32 = 0.07;

/// Measures the [`Look`] of one camera's pictures.
#[derive(Debug, Clone)]
pub struct LookMeter {
    light: [f32; 256],
    core_level: u8,
    /// For each pixel, the one that lies a little nearer the pool.
    inward: Vec<usize>,
    pixel_area_px: f32,
}

impl LookMeter {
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
            light: preparation.light().map(|light| if light < FAINT { 0.0 } else { light }),
            core_level: preparation.core_level(),
            pixel_area_px: preparation.scale().powi(2),
        }
    }

    /// A pixel above `envelope` is spatter if it is also brighter than the way to the pool, which
    /// the rim of a large pool is not. The picture's crop is `zoom` times as wide as usual.
    pub fn measure(&self, picture: &[u8], envelope: &[u8], zoom: f32) -> Look {
        let core: u32 = picture.iter().map(|&level| u32::from(level >= self.core_level)).sum();
        let above = || picture.iter().zip(envelope).map(|(level, most)| level > most);
        let apart = |&(at, above): &(usize, bool)| above && picture[at] > picture[self.inward[at]];
        // Most pictures have no such pixel, and this first look vectorises.
        let any_above = above().fold(false, |any, above| any | above);
        let spatter = if any_above { above().enumerate().filter(apart).count() } else { 0 };
        // Several sums at once, because each addition would otherwise wait for the one before.
        let mut light = [0.0; 8];
        let (blocks, rest) = picture.as_chunks::<8>();
        for levels in blocks.iter().map(|block| &block[..]).chain([rest]) {
            light
                .iter_mut()
                .zip(levels)
                .for_each(|(sum, &level)| *sum += self.light[usize::from(level)]);
        }
        let pixel_area_px = self.pixel_area_px * zoom * zoom;
        Look {
            area_px: core as f32 * pixel_area_px,
            brightness: light.iter().sum::<f32>() * pixel_area_px,
            spatter_px: spatter as f32 * pixel_area_px,
        }
    }
}

impl Look {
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
