//! What chance gives on the grid.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use super::layer::{CHANNELS, LayerGrid};
use super::shapes::{FAMILIES, SHAPES, each_mean};

/// The fewest places from which a shape's noise is known.
const LEAST_PLACES: f32 = 200.0;
/// The disc in which the lasting miss is measured.
const LASTING_SHAPE: usize = 3;

/// The noise of a process in control, for each channel.
///
/// The variance of the mean of n frames under a shape is `chance / n + lasting`.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct GridNoise {
    /// The standard deviation of one frame's residual.
    pub spreads: [f32; CHANNELS],
    /// For each size of disc, and then for lines. Frames close in time are alike, so this is more
    /// than the variance of one.
    chance: [[f32; CHANNELS]; FAMILIES],
    /// The variance of what the process model misses at one place in every layer.
    lasting: [f32; CHANNELS],
}

impl GridNoise {
    /// From the grids of a build in control, which were gathered with these `spreads`. `None` if they
    /// are too small.
    pub fn fit(spreads: [f32; CHANNELS], grids: &[LayerGrid]) -> Option<Self> {
        // For each shape, the sums of mean² × frames, of the frames and of the places.
        let mut squares = vec![([0.0; CHANNELS], 0.0, 0.0); SHAPES.len()];
        let (mut products, mut pairs, mut below) = ([0.0; CHANNELS], 0.0, HashMap::new());
        for grid in grids {
            each_mean(&[grid], |cell, shape, _, means, frames| {
                let (sums, all_frames, places) = &mut squares[shape];
                sums.iter_mut().zip(means).for_each(|(sum, mean)| *sum += mean * mean * frames);
                (*all_frames, *places) = (*all_frames + frames, *places + 1.0);
                // Chance differs from layer to layer, so what two layers share is the model's miss.
                if shape == LASTING_SHAPE {
                    let (earlier, layers) = below.entry(cell.at).or_insert(([0.0; CHANNELS], 0.0));
                    for at in 0..CHANNELS {
                        products[at] += earlier[at] * means[at];
                        earlier[at] += means[at];
                    }
                    (pairs, *layers) = (pairs + *layers, *layers + 1.0_f32);
                }
            });
        }
        let lasting = products.map(|sum: f32| (sum / f32::max(pairs, 1.0)).max(0.0));
        // The worst direction counts for all: another job is hatched at other angles.
        let mut chance = [[0.0_f32; CHANNELS]; FAMILIES];
        for (shape, (sums, frames, places)) in
            SHAPES.iter().zip(squares).filter(|it| it.1.2 >= LEAST_PLACES)
        {
            for (at, most) in chance[shape.family].iter_mut().enumerate() {
                *most =
                    most.max((sums[at] - lasting[at] * frames) / places).max(spreads[at].powi(2));
            }
        }
        // A shape that is too small to hold enough frames in one layer takes the next one's noise.
        for family in (1..FAMILIES).rev() {
            if chance[family - 1][0] == 0.0 {
                chance[family - 1] = chance[family];
            }
        }
        Some(Self { spreads, chance, lasting }).filter(Self::is_sound)
    }

    pub(crate) fn is_sound(&self) -> bool {
        let positive = self.spreads.iter().chain(self.chance.as_flattened());
        positive.into_iter().all(|it| it.is_normal() && *it > 0.0)
            && self.lasting.iter().all(|it| *it >= 0.0)
    }

    /// The variance of the mean of so many `frames` under a shape of this `family`.
    pub(super) fn variances(&self, family: usize, frames: f32) -> [f32; CHANNELS] {
        std::array::from_fn(|at| self.chance[family][at] / frames + self.lasting[at])
    }
}
