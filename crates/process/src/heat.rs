//! The heat that earlier tracks have left at a place.
//!
//! Each term is a residual heat factor, after Yeung and Lane (NIST, 2020): the power of the moments
//! within a radius R and a time T, weighted by `(1 − d²/R²)² (1 − t/T)²` for their distance d and
//! age t. No one R and T suit every alloy, so there are several, and the model learns their weights.

use meltwatch_frames::Position;
use serde::{Deserialize, Serialize};

const RADII: usize = 4;
const TIMES: usize = 3;
/// One term for each radius and time.
pub const HEAT_TERMS: usize = RADII * TIMES;
/// The laser's path is kept at this interval, whatever the camera's rate.
pub(crate) const INTERVAL_NS: u64 = 100_000;
/// The newest moments are the pool itself, and no earlier track.
const OWN_POOL: usize = 3;
/// Sums are kept in this many lanes, so that the compiler can use vectors.
const LANES: usize = 16;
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
#[derive(Debug, Clone)]
pub(crate) struct HeatTrail {
    /// One over each radius squared.
    curvatures: [f32; RADII],
    /// For each time, the weight of each kept moment by its age.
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
        // The loops are compiled again for the widest vectors that the processor has.
        pulp::Arch::new().dispatch(
            #[inline(always)]
            || self.sum(at),
        )
    }

    #[inline(always)]
    fn sum(&self, at: Position) -> [f32; HEAT_TERMS] {
        let [xs, ys, powers] = (self.columns.each_ref())
            .map(|column| column[column.len() - self.len()..].as_chunks::<LANES>().0);
        let weights = self.weights.each_ref().map(|weights| weights.as_chunks::<LANES>().0);
        let widest = self.curvatures.into_iter().fold(f32::INFINITY, f32::min);

        let mut sums = [[0.0; LANES]; HEAT_TERMS];
        for (block, ((x, y), power)) in xs.iter().zip(ys).zip(powers).enumerate() {
            let squared: [f32; LANES] =
                std::array::from_fn(|i| (x[i] - at.x_mm).powi(2) + (y[i] - at.y_mm).powi(2));
            if !squared.iter().fold(false, |near, squared| near | (squared * widest < 1.0)) {
                continue;
            }
            for (sums, curvature) in sums.chunks_exact_mut(TIMES).zip(self.curvatures) {
                let near: [f32; LANES] = std::array::from_fn(|i| {
                    let closeness = 1.0 - squared[i] * curvature;
                    if closeness > 0.0 { power[i] * closeness * closeness } else { 0.0 }
                });
                for (sum, weights) in sums.iter_mut().zip(weights) {
                    *sum = std::array::from_fn(|i| sum[i] + near[i] * weights[block][i]);
                }
            }
        }
        sums.map(|lanes| lanes.iter().sum())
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
