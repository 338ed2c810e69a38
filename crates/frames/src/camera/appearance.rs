//! How a camera's pictures look, in terms that the process hardly changes.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::levels::Level;
use crate::quantile::quantile;
use crate::{Frame, Optics, PixelFormat};

/// About so many pixels of a frame tell its background.
const SAMPLED: usize = 150;
/// The shares of a pool's own peak that bound its skirt.
const SKIRT: [f32; 2] = [0.12, 0.6];
/// Below this diameter, a pool is as rough as stripes are.
const RESOLVED_PX: f32 = 8.0;

/// A way in which pictures differ from a camera's trained ones, and no melt pool would.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[expect(missing_docs, reason = "each is described where it is displayed")]
pub enum PictureFault {
    Scrambled,
    BrightBackground,
    DarkMiddle,
    Mosaic,
    Stripes,
    ToneCurve,
    TwoCameras,
    Turned,
}

impl PictureFault {
    /// Whether a dark frame shows it too.
    pub fn is_of_background(self) -> bool {
        matches!(self, Self::Scrambled | Self::BrightBackground)
    }

    /// Whether a fault of the process may look like it for a while.
    pub fn may_be_process(self) -> bool {
        matches!(self, Self::DarkMiddle | Self::ToneCurve | Self::TwoCameras | Self::Turned)
    }
}

impl fmt::Display for PictureFault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Scrambled => {
                "the background's noise is like a pool's light; check the byte order and the pixel format"
            }
            Self::BrightBackground => {
                "the background is as bright as a pool; check for inverted grey levels or an offset"
            }
            Self::DarkMiddle => {
                "the pool is dark in its middle; check for a false-colour palette, or for grey levels \
                 that wrap around, as in signed integers"
            }
            Self::Mosaic => {
                "the pool has a fine chequered pattern; check for a colour camera's Bayer mosaic"
            }
            Self::Stripes => {
                "stripes cross the pool; check for bad rows or columns of the sensor, or interlacing"
            }
            Self::ToneCurve => {
                "the grey levels follow another tone curve; check the camera's gamma, gain and look-up table"
            }
            Self::TwoCameras => {
                "the pool alternates between two places; check whether two cameras' frames are interleaved"
            }
            Self::Turned => {
                "the pool's tail does not follow the scan; check whether the frames are mirrored, \
                 transposed or rotated, and whether the scan commands are this layer's"
            }
        })
    }
}

/// The look of one frame, or the median look of many.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Appearance {
    /// The background's grey level, and the mean step between its pixels.
    black: f32,
    noise: f32,
    /// `None` for a dark frame.
    pool: Option<PoolAppearance>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
struct PoolAppearance {
    /// How far each row's light is from the mean of its neighbours', as a share of all. The same for columns.
    roughness: [f32; 2],
    /// The light in the middle, as a share of the peak.
    middle: f32,
    /// The area within the skirt over that of the core.
    skirt: f32,
}

impl PoolAppearance {
    /// What any lens makes of a pool.
    const PLAIN: Self = Self { roughness: [0.1; 2], middle: 1.0, skirt: f32::NAN };

    fn of(levels: &[impl Level], optics: &Optics, centre_px: [f32; 2], black: f32) -> Self {
        let square = || optics.search_rows(levels, centre_px);
        let (mut rows, mut columns) = (Vec::with_capacity(square().len()), Vec::new());
        let (mut peak, mut middle) = (black + 1.0, black);
        for (left, y, row) in square() {
            columns.resize(row.len(), 0);
            columns.iter_mut().zip(row).for_each(|(sum, level)| *sum += level.whole());
            rows.push(row.iter().map(|level| level.whole()).sum::<i32>());
            // Of two pixels, which a hot one cannot fill.
            let pairs = row.iter().zip(row.iter().skip(1)).map(|(a, b)| *a.min(b));
            peak = peak.max(pairs.max().unwrap_or_default().real());
            if y.abs_diff(centre_px[1] as usize) <= 1 {
                let near =
                    row.iter().skip((centre_px[0] as usize).saturating_sub(left + 1)).take(3);
                middle = near.fold(middle, |most, level| most.max(level.real()));
            }
        }
        let light = rows.iter().map(|&sum| sum as f32 - black * columns.len() as f32).sum::<f32>();
        let roughness = [rows, columns].map(|sums| {
            let bends =
                sums.windows(3).map(|it| (it[1] as f32 - 0.5 * (it[0] + it[2]) as f32).abs());
            bends.sum::<f32>()
                / light.max(optics.pool_area_px * (optics.lit_level() - optics.dark_level))
        });
        let [skirt, core] = SKIRT.map(|share| {
            let floor = (black + share * (peak - black)) as u16;
            let above =
                |row: &[_]| row.iter().filter(|level: &&_| Level::word(**level) > floor).count();
            square().map(|(.., row)| above(row)).sum::<usize>().max(1) as f32
        });
        Self { roughness, middle: (middle - black) / (peak - black), skirt: skirt / core }
    }

    fn fault(self, trained: Self, noise_ratio: f32) -> Option<PictureFault> {
        let is_rough = |axis: usize| self.roughness[axis] > 0.15 + 2.0 * trained.roughness[axis];
        // A curve stretches the noise and the skirt alike. A day changes one or the other.
        let skirt_ratio = self.skirt / trained.skirt;
        let is_curved =
            noise_ratio > 1.8 && skirt_ratio > 1.04 || noise_ratio < 0.55 && skirt_ratio < 0.9;
        match (is_rough(0), is_rough(1)) {
            _ if self.middle < 0.6 * trained.middle => Some(PictureFault::DarkMiddle),
            (true, true) => Some(PictureFault::Mosaic),
            (true, false) | (false, true) => Some(PictureFault::Stripes),
            (false, false) => is_curved.then_some(PictureFault::ToneCurve),
        }
    }
}

impl Appearance {
    /// Of a `frame` that fits `optics`, with its pool's centre if it is lit.
    pub fn of(frame: &Frame, optics: &Optics, centre_px: Option<[f32; 2]>) -> Self {
        match frame.format().pixels() {
            PixelFormat::Mono8 => Self::of_levels(&frame.data()[..], optics, centre_px),
            _ => Self::of_levels(&frame.levels(), optics, centre_px),
        }
    }

    fn of_levels(levels: &[impl Level], optics: &Optics, centre_px: Option<[f32; 2]>) -> Self {
        let diagonal = levels.get(optics.width as usize + 1..).unwrap_or(levels);
        let pairs = levels.iter().zip(diagonal).step_by((levels.len() / SAMPLED) | 1);
        let (sample, mut steps): (Vec<_>, Vec<_>) =
            pairs.map(|(a, b)| (a.real(), a.word().abs_diff(b.word()))).unzip();
        // The largest steps are the pool's.
        let kept = steps.len() * 3 / 4;
        let steps = if kept > 0 { &*steps.select_nth_unstable(kept).0 } else { &[] };
        let noise = steps.iter().map(|&step| f32::from(step)).sum::<f32>() / kept.max(1) as f32;
        let black = if sample.is_empty() { 0.0 } else { quantile(sample, 0.4) };
        Self {
            black,
            noise,
            pool: centre_px.map(|at| PoolAppearance::of(levels, optics, at, black)),
        }
    }

    /// The median over the lit ones of some `frames`, if there are any.
    pub(super) fn survey(frames: &[&Frame], optics: &Optics) -> Option<Self> {
        let trained_px = [optics.pool_x_px, optics.pool_y_px];
        let offsets = vec![0.0; optics.height as usize];
        let lit = frames.iter().filter(|frame| optics.is_lit(frame)).map(|frame| {
            let pool = super::Pool::measure(optics, &frame.levels(), &offsets, trained_px);
            Self::of(frame, optics, Some(pool.centre_px))
        });
        let all: Vec<_> = lit.filter_map(|it| Some((it, it.pool?))).collect();
        let median = |value: fn(&(Self, PoolAppearance)) -> f32| {
            quantile(Vec::from_iter(all.iter().map(value)), 0.5)
        };
        (!all.is_empty()).then(|| Self {
            black: median(|it| it.0.black),
            noise: median(|it| it.0.noise),
            pool: Some(PoolAppearance {
                roughness: [median(|it| it.1.roughness[0]), median(|it| it.1.roughness[1])],
                middle: median(|it| it.1.middle),
                skirt: median(|it| it.1.skirt),
            }),
        })
    }

    /// How it differs from the `trained` look beyond what a day or the process does.
    pub fn fault(&self, trained: &Self, optics: &Optics) -> Option<PictureFault> {
        // Less noise than this is lost in rounding.
        const LEAST_NOISE: f32 = 0.3;
        let contrast = optics.peak_level - optics.dark_level;
        if self.noise > (0.1 * contrast).max(4.0 * trained.noise) {
            Some(PictureFault::Scrambled)
        } else if self.black - trained.black > 0.6 * contrast {
            Some(PictureFault::BrightBackground)
        } else {
            self.pool?
                .fault(trained.pool?, self.noise.max(LEAST_NOISE) / trained.noise.max(LEAST_NOISE))
        }
    }

    /// What is odd about it by itself, as no lens would show a pool.
    pub fn oddity(&self, optics: &Optics) -> Option<PictureFault> {
        self.pool
            .filter(|_| optics.pool_diameter_px() >= RESOLVED_PX)?
            .fault(PoolAppearance::PLAIN, 1.0)
    }
}

/// Whether 16-bit `frames` are far smoother with the bytes of each pixel exchanged.
pub(crate) fn has_swapped_bytes(frames: &[Frame]) -> bool {
    let levels = Vec::from_iter(
        frames.iter().step_by(frames.len().div_ceil(20).max(1)).flat_map(Frame::levels),
    );
    let roughness = |read: fn(u16) -> u16| {
        let values = || levels.iter().map(|&level| f64::from(read(level)));
        let mean = values().sum::<f64>() / levels.len() as f64;
        let steps = values().zip(values().skip(1)).map(|(a, b)| (a - b).powi(2));
        steps.sum::<f64>() / values().map(|value| (value - mean).powi(2)).sum::<f64>()
    };
    frames.iter().all(|frame| frame.format().pixels() == PixelFormat::Mono16)
        && roughness(u16::swap_bytes) < 0.1 * roughness(|level| level)
}
