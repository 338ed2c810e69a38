//! What a camera's frames have in common, found from a sample of them.

use serde::{Deserialize, Serialize};

use crate::camera::mask::Mask;
use crate::{Frame, FrameError, FrameFormat, MAX_SIDE, PixelFormat};

/// The share of a normal pool's peak above which a pixel belongs to the bright core.
pub(crate) const CORE: f32 = 0.6;
/// The share of that peak above which a frame counts as lit.
pub(crate) const LIT: f32 = 0.2;
/// The longest side, in pool diameters, within which a pool is looked for around its usual place.
const SEARCH_DIAMETERS: f32 = 3.0;

/// Values to take instead of those found from the frames.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Overrides {
    /// Significant bits of a pixel.
    pub bits: Option<u8>,
    /// The grey level of the background.
    pub dark_level: Option<f32>,
    /// The pool's centre as (x, y), from the frame's top left corner.
    pub pool_px: Option<(f32, f32)>,
    /// The area of a normal pool's core, which sets the size of the crop.
    pub pool_area_px: Option<f32>,
}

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

/// The grey levels that characterise one frame.
struct Exposure {
    background: f32,
    noise: f32,
    /// The brightest level that fills a square of four pixels, which a hot pixel cannot.
    peak: f32,
    /// The brightest level that fills two pixels.
    highest: u16,
}

impl Exposure {
    fn of(levels: &[u16], width: usize) -> Self {
        let below = levels.get(width..).unwrap_or_default();
        let squares = levels.windows(2).zip(below.windows(2));
        let peak = squares.map(|(a, b)| a[0].min(a[1]).min(b[0]).min(b[1])).max();
        let step = (levels.len() / 2000) | 1;
        let mut sample: Vec<f32> = levels.iter().step_by(step).map(|&level| level.into()).collect();
        // Low quantiles, because in a small frame the pool and its halo fill half the picture.
        let background = quantile(&mut sample, 0.4);
        Self {
            background,
            noise: background - quantile(&mut sample, 0.2),
            peak: peak.unwrap_or(0).into(),
            highest: levels.windows(2).map(|pair| pair[0].min(pair[1])).max().unwrap_or(0),
        }
    }
}

pub(crate) fn quantile(values: &mut [f32], share: f32) -> f32 {
    let rank = (share * (values.len() - 1) as f32).round() as usize;
    *values.select_nth_unstable_by(rank, f32::total_cmp).1
}

fn median(values: impl Iterator<Item = f32>) -> f32 {
    quantile(&mut values.collect::<Vec<_>>(), 0.5)
}

/// The centre and area of the pixels at or above `level`.
pub(crate) fn core(levels: &[u16], width: usize, level: f32) -> [f32; 3] {
    let [mut x, mut y, mut area] = [0.0_f64; 3];
    for (at, _) in levels.iter().enumerate().filter(|&(_, &v)| f32::from(v) >= level) {
        x += (at % width) as f64 + 0.5;
        y += (at / width) as f64 + 0.5;
        area += 1.0;
    }
    [x / area, y / area, area].map(|value| value as f32)
}

impl Optics {
    /// Finds the depth, the levels and the pool from a few hundred frames spread over a build.
    /// Stuck pixels, counters and text are left out.
    pub fn survey(frames: &[Frame], overrides: &Overrides) -> Result<Self, FrameError> {
        let all_dark = FrameError::AllDark { frames: frames.len() };
        let format = frames.first().ok_or(all_dark.clone())?.format();
        let size = |format: FrameFormat| (format.width(), format.height());
        if let Some(other) = frames.iter().find(|frame| size(frame.format()) != size(format)) {
            let other = other.format();
            return Err(FrameError::Optics(format!(
                "the frames differ in size: {format} and {other}"
            )));
        }

        let (mask, width) = (Mask::survey(&frames.iter().collect::<Vec<_>>()), format.width() as usize);
        let exposures: Vec<_> =
            frames.iter().map(|frame| Exposure::of(&mask.levels(frame), width)).collect();
        let dark_level =
            overrides.dark_level.unwrap_or_else(|| median(exposures.iter().map(|e| e.background)));
        if !(0.0..=f32::from(u16::MAX)).contains(&dark_level) {
            return Err(FrameError::Optics(format!("{dark_level} is no grey level")));
        }
        let noise = median(exposures.iter().map(|e| e.noise));
        let peaks_above =
            |level: f32| exposures.iter().map(|e| e.peak).filter(move |&peak| peak > level);
        let mut peaks: Vec<_> = peaks_above(dark_level + (15.0 * noise).max(12.0)).collect();
        if peaks.is_empty() {
            return Err(all_dark);
        }
        // A quantile, as the brightest frame may hold a spark. Afterglow is left out in turn.
        let contrast = quantile(&mut peaks, 0.8) - dark_level;
        let peak_level = median(peaks_above(dark_level + 0.3 * contrast));

        let core_level = dark_level + CORE * (peak_level - dark_level);
        let lit = frames.iter().zip(&exposures).filter(|(_, e)| e.peak >= core_level);
        let cores: Vec<_> = lit.map(|(frame, _)| core(&mask.levels(frame), width, core_level)).collect();
        // The tail pulls the core's centre against the scan. A mean cancels that over opposite
        // tracks, where a median would side with one of them.
        let mean =
            |axis: usize| cores.iter().map(|core| core[axis]).sum::<f32>() / cores.len() as f32;
        let (pool_x_px, pool_y_px) = overrides.pool_px.unwrap_or_else(|| (mean(0), mean(1)));

        let highest = exposures.iter().map(|e| e.highest).max().unwrap_or(0);
        let bits = match format.pixels() {
            PixelFormat::Mono16 => (16 - highest.leading_zeros() as u8).next_multiple_of(2).max(8),
            exact => exact.bits(),
        };
        let optics = Self {
            width: format.width(),
            height: format.height(),
            bits: overrides.bits.unwrap_or(bits),
            dark_level,
            peak_level,
            pool_x_px,
            pool_y_px,
            pool_area_px: overrides
                .pool_area_px
                .unwrap_or_else(|| median(cores.iter().map(|c| c[2]))),
        };
        optics.check()?;
        Ok(optics)
    }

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
    pub(crate) fn has_pool(&self, levels: &[u16], centre_px: [f32; 2], offset: f32) -> bool {
        let threshold = (self.lit_level() + offset) as u16;
        let (needed, mut bright) = ((0.1 * self.pool_area_px).max(2.0), 0);
        self.search_rows(levels, centre_px).any(|(_, _, row)| {
            bright += row.iter().map(|&level| u16::from(level > threshold)).sum::<u16>() as u32;
            bright as f32 >= needed
        })
    }

    /// The rows of the square around `centre_px` in which a pool is looked for, each after the
    /// column and the row of its first pixel.
    #[inline(always)]
    pub(crate) fn search_rows<'a>(
        &self,
        levels: &'a [u16],
        centre_px: [f32; 2],
    ) -> impl Iterator<Item = (usize, usize, &'a [u16])> + use<'a> {
        let reach = SEARCH_DIAMETERS / 2.0 * self.pool_diameter_px();
        let around = |centre: f32, side: u32| {
            let end = ((centre + reach).ceil() as usize).min(side as usize);
            ((centre - reach) as usize).min(end)..end
        };
        let (columns, rows) = (around(centre_px[0], self.width), around(centre_px[1], self.height));
        let rows = levels.chunks_exact(self.width as usize).enumerate().take(rows.end).skip(rows.start);
        rows.map(move |(y, row)| (columns.start, y, &row[columns.clone()]))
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
