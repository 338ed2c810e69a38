//! Hotelling's T² in the space of the leading principal components.

use serde::{Deserialize, Serialize};

use crate::pca::{scatter, spectrum};
use crate::rows::{distance, dot};
use crate::{Pca, Rows, SpcError};

/// How the covariance of the components is estimated.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Covariance {
    /// From the deviations from the mean.
    Sample,
    /// From the differences of successive rows (the source's eq. 5.10), which a shift within the
    /// samples hardly inflates.
    SuccessiveDifferences,
}

/// A fitted T² statistic. Projection and whitening are one matrix, so T² is a sum of squares.
#[derive(Debug, Clone, PartialEq)]
pub struct Hotelling {
    mean: Vec<f32>,
    whitening: Vec<f32>,
    whitened_mean: Vec<f32>,
}

impl Hotelling {
    /// Fits to `rows` in time order, keeping up to `components` principal components.
    pub fn fit(rows: Rows, components: usize, covariance: Covariance) -> Result<Self, SpcError> {
        let pca = Pca::fit(rows, components)?;
        let whitening = match covariance {
            Covariance::Sample => (pca.axes().zip(pca.variances()))
                .flat_map(|(axis, variance)| {
                    axis.iter().map(|value| value / variance.sqrt() as f32)
                })
                .collect(),
            Covariance::SuccessiveDifferences => {
                let scores: Vec<_> = rows.iter().map(|row| pca.project(row)).collect();
                let (steps, kept) = (scores.len() - 1, pca.variances().len());
                let scatter =
                    scatter(steps, kept, |i, j| f64::from(scores[i + 1][j] - scores[i][j]));
                let whiten = |(sum, mix): (f64, Vec<f64>)| {
                    let spread = (sum / (2 * steps) as f64).sqrt();
                    let mut row = vec![0.0; rows.width()];
                    for (axis, share) in pca.axes().zip(mix) {
                        for (value, &along) in row.iter_mut().zip(axis) {
                            *value += share / spread * f64::from(along);
                        }
                    }
                    row.into_iter().map(|value| value as f32)
                };
                spectrum(scatter, kept)?.into_iter().flat_map(whiten).collect()
            }
        };
        Self::from_parts(pca.mean().to_vec(), whitening)
    }

    /// The inverse of [`Hotelling::parts`].
    pub fn from_parts(mean: Vec<f32>, whitening: Vec<f32>) -> Result<Self, SpcError> {
        Rows::new(&mean, mean.len())?;
        Rows::new(&whitening, mean.len())?;
        let whitened_mean = dot_rows(&whitening, &mean).collect();
        Ok(Self { mean, whitening, whitened_mean })
    }

    /// The mean sample, and the matrix that whitens deviations from it, row by row.
    pub fn parts(&self) -> (&[f32], &[f32]) {
        (&self.mean, &self.whitening)
    }

    /// The coordinates of `sample` in which the fitted samples have unit covariance.
    pub fn whiten(&self, sample: &[f32]) -> impl Iterator<Item = f32> {
        dot_rows(&self.whitening, sample).zip(&self.whitened_mean).map(|(value, mean)| value - mean)
    }

    /// The squared Mahalanobis distance of `sample` from the mean.
    pub fn t2(&self, sample: &[f32]) -> f32 {
        self.whiten(sample).map(|value| value * value).sum()
    }

    /// The squared distance of `sample` from the kept components, which is the Q statistic.
    ///
    /// It takes the rows of the matrix to be orthogonal, as [`Covariance::Sample`] makes them.
    pub fn q(&self, sample: &[f32]) -> f32 {
        let rows = self.whitening.chunks_exact(self.mean.len());
        let within: f32 = self.whiten(sample).zip(rows).map(|(z, row)| z * z / dot(row, row)).sum();
        (distance(sample, &self.mean).powi(2) - within).max(0.0)
    }
}

fn dot_rows(matrix: &[f32], vector: &[f32]) -> impl Iterator<Item = f32> {
    matrix.chunks_exact(vector.len()).map(move |row| dot(row, vector))
}
