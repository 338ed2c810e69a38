//! Principal component analysis.

use linfa_linalg::eigh::{EigSort, EighInto};
use linfa_linalg::qr::QRInto;
use ndarray::linalg::general_mat_mul;
use ndarray::{Array1, Array2};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::error::require;
use crate::rows::{centred, dot};
use crate::{Rows, SpcError};

/// Directions with less than this share of the largest variance are rounding, not spread.
const LEAST_VARIANCE: f64 = 1e-9;

/// The directions in which samples vary most.
#[derive(Debug, Clone)]
pub struct Pca {
    mean: Vec<f32>,
    /// One unit vector after another.
    axes: Vec<f32>,
    variances: Vec<f64>,
}

impl Pca {
    /// Keeps up to `components` directions: fewer if the samples span fewer.
    pub fn fit(rows: Rows, components: usize) -> Result<Self, SpcError> {
        require(2, rows.count())?;
        let mut mean = vec![0.0; rows.width()];
        for row in rows.iter() {
            for (sum, &value) in mean.iter_mut().zip(row) {
                *sum += f64::from(value);
            }
        }
        mean.iter_mut().for_each(|sum| *sum /= rows.count() as f64);
        let centred = |i: usize, j: usize| f64::from(rows.row(i)[j]) - mean[j];
        let spectrum = if rows.count() >= rows.width() {
            spectrum(scatter(rows.count(), rows.width(), centred), components)?
        } else {
            // XXᵀ is the smaller matrix. It has the same eigenvalues, and Xᵀ maps its vectors over.
            let gram = scatter(rows.width(), rows.count(), |j, i| centred(i, j));
            let map_over = |(sum, mix): (f64, Vec<f64>)| {
                let mut axis = vec![0.0; rows.width()];
                for (i, share) in mix.iter().map(|share| share / sum.sqrt()).enumerate() {
                    axis.iter_mut()
                        .enumerate()
                        .for_each(|(j, value)| *value += share * centred(i, j));
                }
                (sum, axis)
            };
            spectrum(gram, components)?.into_iter().map(map_over).collect()
        };
        Ok(Self {
            mean: mean.iter().map(|&value| value as f32).collect(),
            axes: spectrum.iter().flat_map(|(_, axis)| axis).map(|&value| value as f32).collect(),
            variances: spectrum.iter().map(|(sum, _)| sum / (rows.count() - 1) as f64).collect(),
        })
    }

    /// The variance along each direction, largest first.
    pub fn variances(&self) -> &[f64] {
        &self.variances
    }

    /// The coordinates of `sample` along the directions.
    pub fn project(&self, sample: &[f32]) -> Vec<f32> {
        let centred = centred(sample, &self.mean);
        self.axes().map(|axis| dot(axis, &centred)).collect()
    }

    pub(crate) fn mean(&self) -> &[f32] {
        &self.mean
    }

    pub(crate) fn axes(&self) -> impl Iterator<Item = &[f32]> {
        self.axes.chunks_exact(self.mean.len())
    }
}

/// XᵀX for the matrix X of `entry(row, column)`, built in blocks so that X is never held whole.
pub(crate) fn scatter(
    rows: usize,
    columns: usize,
    entry: impl Fn(usize, usize) -> f64,
) -> Array2<f64> {
    const BLOCK: usize = 1024;
    let mut sum = Array2::zeros((columns, columns));
    for start in (0..rows).step_by(BLOCK) {
        let shape = (BLOCK.min(rows - start), columns);
        let block = Array2::from_shape_fn(shape, |(i, j)| entry(start + i, j));
        general_mat_mul(1.0, &block.t(), &block, 1.0, &mut sum);
    }
    sum
}

/// Up to `count` eigenvalues of a symmetric matrix with their vectors, largest first, leaving out
/// those that are zero but for rounding.
pub(crate) fn spectrum(
    matrix: Array2<f64>,
    count: usize,
) -> Result<Vec<(f64, Vec<f64>)>, SpcError> {
    let (values, vectors) = leading(matrix, count.max(1)).map_err(|error| SpcError::Diverged {
        method: "the eigendecomposition",
        cause: error.to_string(),
    })?;
    let pairs = values.iter().zip(vectors.columns()).take(count.max(1));
    let mut kept: Vec<_> = pairs.map(|(&value, vector)| (value, vector.to_vec())).collect();
    let least = (LEAST_VARIANCE * kept[0].0).max(f64::from(f32::MIN_POSITIVE));
    kept.retain(|&(value, _)| value > least);
    if kept.is_empty() { Err(SpcError::Constant) } else { Ok(kept) }
}

/// At least `count` eigenvalues and their vectors, largest first. Of a large matrix, only the space
/// that its powers bring out is solved (Halko, Martinsson and Tropp, 2011).
fn leading(matrix: Array2<f64>, count: usize) -> linfa_linalg::Result<(Array1<f64>, Array2<f64>)> {
    const SOLVED_WHOLE: usize = 400;
    const SPARE_VECTORS: usize = 48;
    const POWERS: usize = 6;
    let shape = (matrix.nrows(), count.saturating_add(SPARE_VECTORS));
    if shape.0 <= SOLVED_WHOLE.max(shape.1) {
        return Ok(matrix.eigh_into()?.sort_eig_desc());
    }
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(0);
    let mut basis = Array2::from_shape_simple_fn(shape, || rng.gen_range(-1.0..1.0));
    for _ in 0..POWERS {
        basis = matrix.dot(&basis).qr_into()?.generate_q();
    }
    let (values, vectors) = basis.t().dot(&matrix.dot(&basis)).eigh_into()?.sort_eig_desc();
    Ok((values, basis.dot(&vectors)))
}

#[test]
fn the_matrix_of_minima_has_its_published_eigenvalues_and_one_of_low_rank_no_more_than_that() {
    for size in [30, 500] {
        let matrix = Array2::from_shape_fn((size, size), |(i, j)| (i.min(j) + 1) as f64);
        for (k, (value, vector)) in spectrum(matrix.clone(), 12).unwrap().into_iter().enumerate() {
            let angle = std::f64::consts::PI * (2 * k + 1) as f64 / (4 * size + 2) as f64;
            assert!((4.0 * value * angle.sin().powi(2) - 1.0).abs() < 1e-9, "{k}: {value}");
            let vector = Array1::from(vector);
            assert!((matrix.dot(&vector) / value - vector).iter().all(|miss| miss.abs() < 1e-6));
        }
        let blocks =
            Array2::from_shape_fn((size, size), |(i, j)| f64::from(i / 9 == j / 9 && i < 27));
        assert_eq!(spectrum(blocks, 12).unwrap().len(), 3);
    }
}
