//! Stands a bounded number of points in for a large sample, without losing its rare members.

use linfa::DatasetBase;
use linfa::traits::Fit;
use linfa_clustering::{KMeans, KMeansInit};
use ndarray::Array2;
use rand::SeedableRng;
use rand_xoshiro::Xoshiro256Plus;

use crate::rows::distance;
use crate::{Rows, SpcError};

/// Samples that k-means is fitted to, for each of its centres.
const SAMPLES_PER_CENTRE: usize = 6;

/// Points that stand for samples.
pub(crate) struct Reduction {
    /// The points, as rows.
    pub(crate) points: Vec<f32>,
    /// For each sample, its point.
    pub(crate) point_of: Vec<usize>,
}

/// Reduces `rows` to at most `most` points.
///
/// k-means alone spends its centres where samples are dense, and folds a rare fault into a
/// neighbour in control. So it gets only half of the points. Each of the others goes to the
/// sample that is then the farthest from every point.
pub(crate) fn reduce(rows: Rows, most: usize, seed: u64) -> Result<Reduction, SpcError> {
    if rows.count() <= most {
        let points = rows.iter().flatten().copied().collect();
        return Ok(Reduction { points, point_of: (0..rows.count()).collect() });
    }
    let spread_evenly = |count: usize| {
        Array2::from_shape_fn((count, rows.width()), |(i, j)| rows.row(i * rows.count() / count)[j])
    };
    let centres = (most / 2).max(1);
    let sample = DatasetBase::from(spread_evenly((SAMPLES_PER_CENTRE * centres).min(rows.count())));
    let k_means = KMeans::params_with_rng(centres, Xoshiro256Plus::seed_from_u64(seed))
        .init_method(KMeansInit::Precomputed(spread_evenly(centres)))
        .n_runs(1)
        .max_n_iterations(4)
        .fit(&sample)
        .map_err(|error| SpcError::Diverged { method: "k-means", cause: error.to_string() })?;
    let centres: Vec<f32> = k_means.centroids().iter().copied().collect();

    let mut points = Vec::new();
    let mut nearest = vec![(f32::INFINITY, 0); rows.count()];
    for index in 0..most {
        let point = centres.chunks_exact(rows.width()).nth(index).unwrap_or_else(|| {
            let farthest = (0..rows.count()).max_by(|&a, &b| nearest[a].0.total_cmp(&nearest[b].0));
            rows.row(farthest.unwrap_or(0))
        });
        for (nearest, row) in nearest.iter_mut().zip(rows.iter()) {
            let distance = distance(row, point);
            if distance < nearest.0 {
                *nearest = (distance, index);
            }
        }
        points.extend_from_slice(point);
    }
    Ok(Reduction { points, point_of: nearest.into_iter().map(|(_, point)| point).collect() })
}
