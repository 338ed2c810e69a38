//! Measures how a signalling window differs from the usual pool, and reads a diagnosis from that.

use super::Diagnosis;
use crate::intake::PreparedFrame;
use crate::parts::Parts;
use crate::reference::FrameFeatures;
use crate::{Cause, Verdict};

/// The pool's own light reaches this many of its radii.
const POOL_RADII: f32 = 1.45;

/// How a window differs from the usual pool. Light is in shares of a normal pool's peak.
#[derive(Debug, Clone, Copy)]
struct Symptoms {
    /// The core's area over the expected one.
    area: f32,
    /// The share of the frames that have sparks.
    sparks: f32,
    /// The extra light around the pool that stays through the window, over the pool's own.
    glow: f32,
    /// How far the brightest spot that stays there rises above all of its surroundings.
    spot: f32,
}

/// Diagnoses one model's windows.
#[derive(Debug, Clone)]
pub(crate) struct Examiner {
    side: usize,
    light: [f32; 256],
    /// The light of the mean picture.
    usual: Vec<f32>,
    /// The radius of its core, in its pixels.
    radius: f32,
}

impl Examiner {
    pub(crate) fn new(Parts { settings, baselines, .. }: &Parts) -> Self {
        let (preparation, mean) = (settings.preparation, baselines.pixels.parts().0);
        let (light, core) = (preparation.light(), f32::from(preparation.core_level()));
        let core = mean.iter().filter(|&&level| level >= core).count().max(1);
        Self {
            side: preparation.side,
            usual: mean.iter().map(|&level| light[usize::from(level.round() as u8)]).collect(),
            light,
            radius: (core as f32 / std::f32::consts::PI).sqrt(),
        }
    }

    /// The trouble that a signalling window looks like.
    pub(crate) fn diagnose(
        &self,
        verdict: &Verdict,
        frames: &[PreparedFrame],
        features: &[FrameFeatures],
        pictures: &[u8],
    ) -> Diagnosis {
        let (causes, level) = (verdict.causes, frames[frames.len() / 2].level);
        if causes.contains(Cause::Frozen) {
            return Diagnosis::Camera;
        } else if causes.contains(Cause::MissingPool) {
            return Diagnosis::LostPool;
        }
        let area = verdict.look.area_px / verdict.expected_area_px / level.exp();
        let with_sparks = features.iter().filter(|frame| frame.look.spatter_px > 0.0).count();
        let (glow, spot) = self.surroundings(&self.lasting_picture(pictures), area);
        let symptoms =
            Symptoms { area, sparks: with_sparks as f32 / features.len() as f32, glow, spot };
        if let Some(path) = std::env::var_os("SYM") {
            use std::io::Write;
            let mut f = std::fs::OpenOptions::new().append(true).create(true).open(path).unwrap();
            let bits = causes.iter().fold(0, |b, c| b | 1 << c as u32) as f32;
            let s = verdict.statistics;
            let l = verdict.limits;
            let mut row = vec![
                verdict.layer as f32,
                verdict.first_frame as f32,
                verdict.last_frame as f32,
                verdict.score,
                bits,
                area,
                symptoms.sparks,
                symptoms.glow,
                symptoms.spot,
                level,
                self.radius,
                s.t2 / l.t2,
                s.s2 / l.s2_upper,
                s.lasting / l.lasting.unwrap(),
                s.motion / l.motion.unwrap(),
                symptoms.area,
            ];
            row.extend(features.iter().zip(frames).map(|(f, p)| {
                f.look.area_px / (p.expected + p.level).exp() / verdict.expected_area_px
                    * frames.iter().map(|p| p.expected.exp()).sum::<f32>()
                    / 10.0
            }));
            row.extend(self.light);
            row.extend(&self.usual);
            row.extend(pictures.iter().map(|&p| f32::from(p)));
            f.write_all(&row.iter().flat_map(|v| v.to_le_bytes()).collect::<Vec<_>>()).unwrap();
        }
        Diagnosis::Unknown
    }

    /// The light that each pixel has in most of the window's `pictures`.
    fn lasting_picture(&self, pictures: &[u8]) -> Vec<f32> {
        let mut sorted: Vec<_> =
            pictures.chunks_exact(self.side * self.side).map(<[u8]>::to_vec).collect();
        // A sorting network over whole pictures, whose steps are vectors of minima and maxima.
        for last in (1..sorted.len()).rev() {
            for at in 0..last {
                let [low, high] =
                    sorted.get_disjoint_mut([at, at + 1]).expect("both are in the window");
                low.iter_mut().zip(high).for_each(|(a, b)| (*a, *b) = ((*a).min(*b), (*a).max(*b)));
            }
        }
        sorted[(sorted.len() - 1) / 3].iter().map(|&level| self.light[usize::from(level)]).collect()
    }

    /// The glow and the spot around a pool that has this `area`, beside a usual pool of that size.
    fn surroundings(&self, picture: &[f32], area: f32) -> (f32, f32) {
        let (side, centre) = (self.side, (self.side - 1) as f32 / 2.0);
        let scale = if area.is_finite() { area.sqrt().clamp(0.7, 2.0) } else { 1.0 };
        let pixel = |[x, y]: [f32; 2]| {
            let [x, y] = [x, y].map(|offset| ((centre + offset + 0.5) as usize).min(side - 1));
            y * side + x
        };
        let (mut glow, mut spot) = (0.0, 0.0_f32);
        for (at, &light) in picture.iter().enumerate() {
            let [x, y] = [at % side, at / side].map(|at| at as f32 - centre);
            if x * x + y * y < (POOL_RADII * scale * self.radius).powi(2) {
                continue;
            }
            let extra = light - self.usual[pixel([x / scale, y / scale])];
            glow += extra;
            if extra > spot {
                let around = RING.map(|[dx, dy]| {
                    picture[pixel([x + 0.7 * self.radius * dx, y + 0.7 * self.radius * dy])]
                });
                let mut around = around;
                around.sort_unstable_by(f32::total_cmp);
                spot = spot.max(light - around[5]);
            }
        }
        (glow / (std::f32::consts::PI * (scale * self.radius).powi(2)), spot)
    }
}

/// Eight directions.
const RING: [[f32; 2]; 8] = [
    [1.0, 0.0],
    [0.7, 0.7],
    [0.0, 1.0],
    [-0.7, 0.7],
    [-1.0, 0.0],
    [-0.7, -0.7],
    [0.0, -1.0],
    [0.7, -0.7],
];
