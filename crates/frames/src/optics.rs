//! What a camera's frames have in common: their size, depth, levels and pool.

use serde::{Deserialize, Serialize};

use crate::levels::Level;
use crate::{Frame, FrameError, FrameFormat, MAX_SIDE, PixelFormat};

/// The share of a normal pool's peak above which a pixel belongs to the bright core.
pub(crate) const CORE: f32 = 0.6;
/// The share of that peak above which a frame counts as lit.
pub(crate) const LIT: f32 = 0.2;
/// The longest side, in pool diameters, within which a pool is looked for around its usual place.
const SEARCH_DIAMETERS: f32 = 3.0;

/// How a camera sees a normal melt pool.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Optics {
    /// Pixels in a row.
    pub width: u32,
    /// Rows in a frame.
    pub height: u32,
    /// Significant bits of a pixel, which may be fewer than its format holds.
    pub bits: u8,
    /// The grey level of the background.
    pub dark_level: f32,
    /// The grey level of a normal pool's brightest part.
    pub peak_level: f32,
    /// The pool's centre, from the frame's left edge.
    pub pool_x_px: f32,
    /// The pool's centre, from the frame's top edge.
    pub pool_y_px: f32,
    /// Pixels in a normal pool's bright core.
    pub pool_area_px: f32,
}

/// The centre and area of the pixels at or above `level`.
pub(crate) fn core(levels: &[impl Level], width: usize, level: f32) -> [f32; 3] {
    let [mut x, mut y, mut area] = [0.0_f64; 3];
    for (at, _) in levels.iter().enumerate().filter(|(_, v)| v.real() >= level) {
        x += (at % width) as f64 + 0.5;
        y += (at / width) as f64 + 0.5;
        area += 1.0;
    }
    [x / area, y / area, area].map(|value| value as f32)
}

impl Optics {
    /// Checks that the values agree with each other, as those from a file or a flag may not.
    pub fn check(&self) -> Result<(), FrameError> {
        let (width, height) = (self.width as f32, self.height as f32);
        let problem = if ![self.width, self.height].iter().all(|side| (1..=MAX_SIDE).contains(side))
        {
            return Err(FrameError::Size { width: self.width, height: self.height });
        } else if !(8..=16).contains(&self.bits) {
            format!("a depth of {} bits is not between 8 and 16", self.bits)
        } else if !(0.0..=self.full_scale()).contains(&self.peak_level) {
            format!("the pool's level of {} does not fit in {} bits", self.peak_level, self.bits)
        } else if !(0.0..self.peak_level - 1.0).contains(&self.dark_level) {
            format!(
                "a dark level of {} is not between 0 and the pool's {}",
                self.dark_level, self.peak_level
            )
        } else if !((0.0..=width).contains(&self.pool_x_px)
            && (0.0..=height).contains(&self.pool_y_px))
        {
            format!(
                "a pool at {}, {} is outside the {width}×{height} frame",
                self.pool_x_px, self.pool_y_px
            )
        } else if !(1.0..=width * height).contains(&self.pool_area_px) {
            format!(
                "a pool of {} pixels does not fit the {width}×{height} frame",
                self.pool_area_px
            )
        } else {
            return Ok(());
        };
        Err(FrameError::Optics(problem))
    }

    /// Refuses frames of another size or depth. `Mono16` may hold any depth.
    pub fn check_format(&self, format: FrameFormat) -> Result<(), FrameError> {
        let depth_fits = match format.pixels() {
            PixelFormat::Mono16 => true,
            exact => {
                exact.bits() == self.bits || exact.bits() > self.bits && !self.depth_is_certain()
            }
        };
        match depth_fits && (format.width(), format.height()) == (self.width, self.height) {
            true => Ok(()),
            false => Err(self.mismatch(format.to_string())),
        }
    }

    /// A camera whose 16-bit files never saturate may be deeper than its frames have shown.
    pub(crate) fn depth_is_certain(&self) -> bool {
        self.bits == 8 || self.saturates()
    }

    pub(crate) fn mismatch(&self, found: String) -> FrameError {
        let expected = format!("{}×{} frames of {} bits", self.width, self.height, self.bits);
        FrameError::Mismatch { found, expected }
    }

    /// Whether there is a pool in `frame`.
    pub fn is_lit(&self, frame: &Frame) -> bool {
        frame.format().width() == self.width
            && self.has_pool(&frame.levels(), [self.pool_x_px, self.pool_y_px], 0.0)
    }

    /// Whether enough pixels near `centre_px` are bright, in a frame whose black level is `offset`
    /// above the trained one. A stray spark far off is no pool.
    pub(crate) fn has_pool(&self, levels: &[impl Level], centre_px: [f32; 2], offset: f32) -> bool {
        let threshold = (self.lit_level() + offset) as u16;
        let (needed, mut bright) = ((0.1 * self.pool_area_px).max(2.0), 0);
        // From the middle on, where a pool settles it within a few rows.
        let rows = || self.search_rows(levels, centre_px);
        let middle = rows().len() / 2;
        rows().skip(middle).chain(rows().take(middle)).any(|(_, _, row)| {
            bright +=
                row.iter().map(|&level| u16::from(level.word() > threshold)).sum::<u16>() as u32;
            bright as f32 >= needed
        })
    }

    /// The rows of the square around `centre_px` in which a pool is looked for, each after the
    /// column and the row of its first pixel.
    #[inline(always)]
    pub(crate) fn search_rows<'a, T>(
        &self,
        levels: &'a [T],
        centre_px: [f32; 2],
    ) -> impl ExactSizeIterator<Item = (usize, usize, &'a [T])> + use<'a, T> {
        let reach = SEARCH_DIAMETERS / 2.0 * self.pool_diameter_px();
        let around = |centre: f32, side: u32| {
            let end = ((centre + reach).ceil() as usize).min(side as usize);
            ((centre - reach) as usize).min(end)..end
        };
        let (columns, rows) = (around(centre_px[0], self.width), around(centre_px[1], self.height));
        let width = self.width as usize;
        let rows = rows.start..rows.end.min(levels.len() / width);
        rows.map(move |y| (columns.start, y, &levels[y * width..][columns.clone()]))
    }

    /// The grey level above which a pixel is part of a pool.
    pub(crate) fn lit_level(&self) -> f32 {
        self.dark_level + LIT * (self.peak_level - self.dark_level)
    }

    pub(crate) fn pool_diameter_px(&self) -> f32 {
        2.0 * (self.pool_area_px / std::f32::consts::PI).sqrt()
    }

    pub(crate) fn full_scale(&self) -> f32 {
        ((1_u32 << self.bits) - 1) as f32
    }

    pub(crate) fn saturates(&self) -> bool {
        self.peak_level >= 0.98 * self.full_scale()
    }
}
