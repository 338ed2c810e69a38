//! The pool's area in a frame.

use std::ops::Range;

use meltwatch_frames::{Frame, Optics, PixelFormat};

/// A pixel counts from nothing to fully between these shares of the way from the black level to a
/// usual pool's peak. The slope gives the area to a fraction of a pixel.
const EDGE: [f32; 2] = [0.4, 0.6];
/// How far from the pool's usual centre pixels count, in its diameters.
const REACH: f32 = 1.8;

#[derive(Debug)]
pub(super) struct AreaGauge {
    optics: Optics,
    columns: Range<usize>,
    rows: Range<usize>,
    edge: [u16; 2],
}

impl AreaGauge {
    pub(super) fn new(optics: Optics) -> Self {
        let reach = REACH * (4.0 * optics.pool_area_px / std::f32::consts::PI).sqrt();
        let around = |centre: f32, side: u32| {
            (centre - reach) as usize..((centre + reach).ceil() as usize).min(side as usize)
        };
        let [low, high] =
            EDGE.map(|share| optics.dark_level + share * (optics.peak_level - optics.dark_level));
        Self {
            columns: around(optics.pool_x_px, optics.width),
            rows: around(optics.pool_y_px, optics.height),
            edge: [low as u16, (high as u16).max((low as u16).saturating_add(1))],
            optics,
        }
    }

    /// `None` where the frame shows no pool, or is of another size.
    pub(super) fn area_px(&self, frame: &Frame) -> Option<f32> {
        let format = frame.format();
        if (format.width(), format.height()) != (self.optics.width, self.optics.height) {
            return None;
        }
        let area_px = match format.pixels() {
            PixelFormat::Mono8 => self.count(frame.data()),
            _ => self.count(&frame.levels()),
        };
        (area_px > 0.05 * self.optics.pool_area_px).then_some(area_px)
    }

    fn count<T: Copy + Into<u16>>(&self, levels: &[T]) -> f32 {
        let [low, high] = self.edge;
        let lines = levels.chunks_exact(self.optics.width as usize);
        let sums = lines.take(self.rows.end).skip(self.rows.start).map(|line| {
            let above = |&level: &T| u32::from(level.into().min(high).saturating_sub(low));
            line[self.columns.clone()].iter().map(above).fold(0, u32::wrapping_add) as f32
        });
        sums.sum::<f32>() / f32::from((high - low).max(1))
    }
}
