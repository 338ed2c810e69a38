//! Finds a camera's optics from a sample of its frames.

use crate::camera::appearance::has_swapped_bytes;
use crate::camera::mask::Mask;
use crate::optics::{CORE, core};
use crate::quantile::quantile;
use crate::{Frame, FrameError, FrameFormat, Optics, PixelFormat};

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

/// The grey levels that characterise one frame.
struct Exposure {
    background: f32,
    noise: f32,
    /// The brightest level that fills a square of four pixels, which a hot pixel cannot.
    peak: f32,
    /// The brightest level that fills two pixels.
    highest: u16,
    /// The darkest that does.
    lowest: f32,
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
            lowest: levels.windows(2).map(|pair| pair[0].max(pair[1])).min().unwrap_or(0).into(),
        }
    }
}

fn median(values: impl Iterator<Item = f32>) -> f32 {
    quantile(Vec::from_iter(values), 0.5)
}

/// How a sample of `frames` may have been misread, so that it shows no pool or a wrong one.
pub fn misreading(frames: &[Frame]) -> Option<&'static str> {
    let is_inverted = |frame: &Frame| {
        let Exposure { background, noise, peak, lowest, .. } =
            Exposure::of(&frame.levels(), frame.format().width() as usize);
        peak < 1.2 * background && lowest < (background - 15.0 * noise).min(0.3 * background) - 12.0
    };
    if has_swapped_bytes(frames) {
        Some(
            "camera trouble: the frames are noise, but pictures with the two bytes of each pixel swapped; check the byte order",
        )
    } else {
        (4 * frames.iter().filter(|frame| is_inverted(frame)).count() > frames.len())
            .then_some("camera trouble: the frames are dark on a bright background; check for inverted grey levels")
    }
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

        let (mask, width) =
            (Mask::survey(&frames.iter().collect::<Vec<_>>()), format.width() as usize);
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
        let cores: Vec<_> =
            lit.map(|(frame, _)| core(&mask.levels(frame), width, core_level)).collect();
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
}
