//! Measures how a signalling window differs from the usual pool, and reads a diagnosis from that.

use crate::intake::PreparedFrame;
use crate::model::ModelContents;
use crate::statistics::laser_departure;
use crate::{Cause, Causes, Diagnosis, Verdict};

/// The core's area over the expected one, below and above which the energy is to blame. A process
/// in control stays between them.
const AREA: [f32; 2] = [0.78, 1.3];
/// The light, in shares of a normal pool's peak, over which a pixel comes to count as glow, and as
/// part of the core.
const GLOW: [f32; 2] = [0.03, 0.08];
const CORE: [f32; 2] = [0.5, 0.7];
/// A plume has this many times the glow that a usual pool of its size has.
const PLUME_GLOW: f32 = 1.1;
/// Spots are looked for beyond this many radii of the pool.
const POOL_RADII: f32 = 1.3;
/// A spot is brighter than the pixels this far from it on all four sides.
const SPOT_PIXELS: usize = 2;
/// By so many grey levels of the picture for a spark, and for a second pool. The background's noise
/// gives about five.
const SPARK_LEVELS: u8 = 11;
const SECOND_POOL_LEVELS: u8 = 22;

/// How a window differs from the usual pool.
#[derive(Debug, Clone, Copy)]
struct Symptoms {
    /// The core's area over the expected one.
    area: f32,
    /// The area of faint light that stays through the window, over that of a usual pool as large.
    glow: f32,
    /// Whether most frames have a spot beside the pool.
    has_sparks: bool,
    /// Whether one stays in its place.
    has_second_pool: bool,
}

impl Symptoms {
    fn diagnosis(self, causes: Causes) -> Diagnosis {
        match self {
            Self { has_second_pool: true, .. } => Diagnosis::SecondPool,
            Self { area, .. } if area < AREA[0] => Diagnosis::LowEnergy,
            Self { glow, .. } if glow > PLUME_GLOW && !causes.iter().eq([Cause::Motion]) => {
                Diagnosis::Plume
            }
            Self { has_sparks: true, .. } => Diagnosis::Spatter,
            Self { area, .. } if area > AREA[1] => Diagnosis::Overheating,
            _ if causes.contains(Cause::Motion) => Diagnosis::UnstablePool,
            _ => Diagnosis::Unknown,
        }
    }
}

/// What tells which way a pool has drifted.
#[derive(Debug, Clone, Copy)]
enum DriftSign {
    /// The level that the intake follows.
    Level,
    /// One window's area, which is noisy, for a model without a process model.
    Area,
}

/// Diagnoses one model's windows.
#[derive(Debug, Clone)]
pub(crate) struct Diagnoser {
    side: usize,
    light: [f32; 256],
    drift_sign: DriftSign,
    /// The glow and the core of the mean picture, in its pixels.
    usual: [f32; 2],
    /// 255 for each pixel in which a spot is looked for, and 0 for the others.
    surroundings: Vec<u8>,
}

impl Diagnoser {
    pub(crate) fn new(ModelContents { settings, baselines, .. }: &ModelContents) -> Self {
        let (side, light) = (settings.preparation.side, settings.preparation.light());
        let mean: Vec<_> = baselines.pixels.parts().0.iter().map(|&level| level as u8).collect();
        let usual = glow_and_core(&mean, &light).map(|pixels| pixels.max(1.0));
        let radius = POOL_RADII * (usual[1] / std::f32::consts::PI).sqrt();
        let is_beside = |at: usize| {
            let [x, y] = [at % side, at / side].map(|at| at as f32 - (side - 1) as f32 / 2.0);
            x.hypot(y) > radius
                && (SPOT_PIXELS..side.saturating_sub(SPOT_PIXELS)).contains(&(at % side))
        };
        let surroundings = (0..side * side).map(|at| u8::MAX * u8::from(is_beside(at))).collect();
        let drift_sign =
            if settings.machine.processes.is_empty() { DriftSign::Area } else { DriftSign::Level };
        Self { side, light, drift_sign, usual, surroundings }
    }

    /// The trouble that a signalling window looks like.
    pub(crate) fn diagnose(
        &self,
        verdict: &Verdict,
        frames: &[PreparedFrame],
        pictures: &[u8],
    ) -> Diagnosis {
        let (causes, level) = (verdict.causes, frames[frames.len() / 2].level);
        if causes.is_of_camera() {
            return Diagnosis::Camera;
        } else if verdict.limits.measured.is_some_and(|limit| laser_departure(frames) > limit) {
            return Diagnosis::Laser;
        } else if causes.contains(Cause::MissingPool) {
            return Diagnosis::LostPool;
        }
        let area = verdict.look.area_px / verdict.expected_area_px;
        if causes.iter().eq([Cause::Drift]) {
            let is_dim = match self.drift_sign {
                DriftSign::Level => level < 0.0,
                DriftSign::Area => area < 1.0,
            };
            return if is_dim { Diagnosis::LowEnergy } else { Diagnosis::Overheating };
        }
        self.symptoms(pictures, area / level.exp()).diagnosis(causes)
    }

    fn symptoms(&self, pictures: &[u8], area: f32) -> Symptoms {
        let pictures = pictures.chunks_exact(self.side * self.side);
        let sparks = pictures.clone().filter(|picture| self.spot(picture) >= SPARK_LEVELS).count();
        let mut sorted: Vec<_> = pictures.map(<[u8]>::to_vec).collect();
        // A sorting network over whole pictures, whose steps are vectors of minima and maxima.
        for at in (1..sorted.len()).rev().flat_map(|last| 0..last) {
            let [low, high] =
                sorted.get_disjoint_mut([at, at + 1]).expect("both are in the window");
            low.iter_mut().zip(high).for_each(|(a, b)| (*a, *b) = ((*a).min(*b), (*a).max(*b)));
        }
        let last = sorted.len() - 1;
        let [glow, core] = glow_and_core(&sorted[last / 2], &self.light);
        Symptoms {
            area,
            glow: glow / self.usual[0] / (core / self.usual[1]).max(1.0),
            has_sparks: 2 * sparks > last,
            // One picture cannot show that a spot stays.
            has_second_pool: last > 0 && self.spot(&sorted[last / 3]) >= SECOND_POOL_LEVELS,
        }
    }

    /// How far the clearest spot beside the pool rises above its brightest side.
    fn spot(&self, picture: &[u8]) -> u8 {
        let rows = SPOT_PIXELS * self.side;
        let Some(len) = picture.len().checked_sub(2 * rows) else { return 0 };
        let [above, left, own, right, below] =
            [0, rows - SPOT_PIXELS, rows, rows + SPOT_PIXELS, 2 * rows]
                .map(|at| &picture[at..][..len]);
        let surroundings = &self.surroundings[rows..][..len];
        let rise = |at: usize| {
            let sides = above[at].max(below[at]).max(left[at]).max(right[at]);
            own[at].saturating_sub(sides) & surroundings[at]
        };
        (0..len).map(rise).fold(0, u8::max)
    }
}

fn glow_and_core(picture: &[u8], light: &[f32; 256]) -> [f32; 2] {
    let mut pixels = [0_u32; 256];
    picture.iter().for_each(|&level| pixels[usize::from(level)] += 1);
    [GLOW, CORE].map(|[from, to]| {
        let share = |light: &f32| ((light - from) / (to - from)).clamp(0.0, 1.0);
        light.iter().zip(pixels).map(|(light, count)| share(light) * count as f32).sum()
    })
}
