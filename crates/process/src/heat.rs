//! The heat that earlier tracks have left at a place.
//!
//! Each term is a residual heat factor, after Yeung and Lane (NIST, 2020): the power of the moments
//! within a radius R and a time T, weighted by `(1 − d²/R²)² (1 − t/T)²` for their distance d and
//! age t. No one R and T suit every alloy, so there are several, and the model learns their weights.

use meltwatch_frames::Position;
use meltwatch_frames::vectors::{LANES, load};
use pulp::{Arch, Simd, WithSimd};
use serde::{Deserialize, Serialize};

const RADII: usize = 4;
const TIMES: usize = 3;
/// One term for each radius and time.
pub const HEAT_TERMS: usize = RADII * TIMES;
/// The laser's path is kept at this interval, whatever the camera's rate.
pub(crate) const INTERVAL_NS: u64 = 100_000;
/// The newest moments are the pool itself, and no earlier track.
const OWN_POOL: usize = 3;
/// No model looks further back, which bounds the work for each frame.
const LONGEST_MS: f32 = 200.0;

/// The radii and times of the heat terms.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct HeatScales {
    /// From a hatch distance up to the width of a thin wall.
    pub radii_mm: [f32; RADII],
    /// From a turn of the scan up to several tracks.
    pub times_ms: [f32; TIMES],
}

impl Default for HeatScales {
    fn default() -> Self {
        Self { radii_mm: [0.2, 0.4, 0.8, 1.6], times_ms: [2.5, 10.0, 40.0] }
    }
}

/// The laser's recent path, oldest first.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct HeatTrail {
    /// One over each radius squared.
    curvatures: [f32; RADII],
    /// For each time, the weight of each kept moment by its age.
    #[serde(skip)]
    weights: [Vec<f32>; TIMES],
    /// x, y and power. They grow to twice the kept length before the old half is dropped.
    columns: [Vec<f32>; 3],
}

impl HeatTrail {
    pub(crate) fn new(scales: &HeatScales) -> Self {
        let moments = scales.times_ms.map(|ms| ms.min(LONGEST_MS) * 1e6 / INTERVAL_NS as f32);
        let len = (moments.into_iter().fold(1.0, f32::max) as usize).next_multiple_of(LANES);
        let weights = moments.map(|moments| {
            let weight = |age: usize| match age {
                ..OWN_POOL => 0.0,
                _ => (1.0 - age as f32 / moments).max(0.0).powi(2) / moments,
            };
            (0..len).rev().map(weight).collect()
        });
        let curvatures = scales.radii_mm.map(|radius| radius.powi(-2));
        Self { curvatures, weights, columns: std::array::from_fn(|_| vec![0.0; len]) }
    }

    /// Moments that are kept.
    pub(crate) fn len(&self) -> usize {
        self.weights[0].len()
    }

    /// Takes over the path of an `earlier` one, whose weights are not stored.
    pub(crate) fn resume(&mut self, earlier: &Self) {
        let [xs, ys, powers] = &earlier.columns;
        for ((&x_mm, &y_mm), &power_w) in xs.iter().zip(ys).zip(powers) {
            self.push(Position { x_mm, y_mm }, power_w);
        }
    }

    /// Adds the next moment.
    pub(crate) fn push(&mut self, at: Position, power_w: f32) {
        let len = self.len();
        for (column, value) in self.columns.iter_mut().zip([at.x_mm, at.y_mm, power_w]) {
            if column.len() == 2 * len {
                column.drain(..len);
            }
            column.push(value);
        }
    }

    /// Changes the power of the latest `moments`.
    pub(crate) fn set_power(&mut self, moments: usize, power_w: f32) {
        self.columns[2].iter_mut().rev().take(moments).for_each(|kept| *kept = power_w);
    }

    /// Each term at a place, in watts.
    pub(crate) fn heat(&self, at: Position) -> [f32; HEAT_TERMS] {
        Arch::new().dispatch(Sum(self, at))
    }
}

struct Sum<'a>(&'a HeatTrail, Position);

impl WithSimd for Sum<'_> {
    type Output = [f32; HEAT_TERMS];

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Self::Output {
        let (Self(trail, at), zero) = (self, simd.splat_f32s(0.0));
        let [xs, ys, powers] =
            trail.columns.each_ref().map(|column| &column[column.len() - trail.len()..]);
        let mut sums = [[zero; TIMES]; RADII];
        for moment in (0..trail.len()).step_by(S::F32_LANES) {
            let x = simd.sub_f32s(load::<S>(xs, moment), simd.splat_f32s(at.x_mm));
            let y = simd.sub_f32s(load::<S>(ys, moment), simd.splat_f32s(at.y_mm));
            let squared = simd.mul_add_e_f32s(x, x, simd.mul_f32s(y, y));
            for (sums, curvature) in sums.iter_mut().zip(trail.curvatures) {
                let closeness =
                    simd.mul_add_e_f32s(squared, simd.splat_f32s(-curvature), simd.splat_f32s(1.0));
                let closeness = simd.max_f32s(closeness, zero);
                let near =
                    simd.mul_f32s(load::<S>(powers, moment), simd.mul_f32s(closeness, closeness));
                for (sum, weights) in sums.iter_mut().zip(&trail.weights) {
                    *sum = simd.mul_add_e_f32s(near, load::<S>(weights, moment), *sum);
                }
            }
        }
        let mut terms = [0.0; HEAT_TERMS];
        for (term, &sum) in terms.iter_mut().zip(sums.as_flattened()) {
            *term = simd.reduce_sum_f32s(sum);
        }
        terms
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_term_is_the_sum_that_defines_it() {
        let scales = HeatScales::default();
        let moment = |i: usize| {
            let at = Position { x_mm: (0.11 * i as f32).sin(), y_mm: 0.002 * i as f32 };
            (at, 100.0 + (i % 7) as f32 * 20.0)
        };
        let mut trail = HeatTrail::new(&scales);
        for now in 0..1300 {
            let (here, power_w) = moment(now);
            trail.push(here, power_w);
            for (term, found) in trail.heat(here).into_iter().enumerate().filter(|_| now % 50 == 0)
            {
                let (radius, time) = (scales.radii_mm[term / 3], scales.times_ms[term % 3]);
                let share = |age: usize| {
                    let (there, power_w) = moment(now - age);
                    let d = (there.x_mm - here.x_mm).hypot(there.y_mm - here.y_mm);
                    let (near, recent) =
                        (1.0 - (d / radius).powi(2), 1.0 - 0.1 * age as f32 / time);
                    power_w * (near.max(0.0) * recent.max(0.0)).powi(2) * 0.1 / time
                };
                let expected: f32 = (3..=now).map(share).sum();
                assert!((found - expected).abs() < 1e-3 * (1.0 + expected), "{now}, term {term}");
            }
        }
    }
}
