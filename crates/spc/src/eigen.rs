//! The leading eigenvectors of a symmetric matrix (Golub and Van Loan, *Matrix Computations*, §8.3).
//!
//! The crates that do this fast add a tenth to the first build, and form every vector where a few
//! are needed.

use ndarray::{Array1, Array2, ArrayViewMut2, Zip, s};

use crate::SpcError;

/// Wilkinson's shift needs about two sweeps for each eigenvalue.
const MOST_SWEEPS: usize = 30;
/// A row shorter than this is taken as cleared: its squares would underflow.
const NEGLIGIBLE: f64 = 1e-140;

/// A rotation in the plane of the axes `at` and `at + 1`.
struct Rotation {
    at: usize,
    cos: f64,
    sin: f64,
}

/// Up to `count` eigenvalues with their unit vectors, largest first.
pub(crate) fn leading(
    mut matrix: Array2<f64>,
    count: usize,
) -> Result<Vec<(f64, Vec<f64>)>, SpcError> {
    let size = matrix.nrows();
    let mut beside = tridiagonalise(&mut matrix);
    let mut values = matrix.diag().to_vec();
    let rotations = diagonalise(&mut values, &mut beside)?;

    let mut order: Vec<_> = (0..size).collect();
    order.sort_by(|&a, &b| values[b].total_cmp(&values[a]));
    order.truncate(count);
    // The chosen axes, as columns, are taken back through the rotations and then the reflections.
    let mut vectors = Array2::from_shape_fn((size, order.len()), |(i, j)| f64::from(order[j] == i));
    for &Rotation { at, cos, sin } in rotations.iter().rev() {
        let (first, second) = vectors.multi_slice_mut((s![at, ..], s![at + 1, ..]));
        Zip::from(first)
            .and(second)
            .for_each(|a, b| (*a, *b) = (cos * *a - sin * *b, sin * *a + cos * *b));
    }
    for step in (0..size.saturating_sub(1)).rev() {
        let (normal, mut rest) = (matrix.row(step), vectors.slice_mut(s![step + 1.., ..]));
        let normal = normal.slice(s![step + 1..]).to_owned();
        let mut along = Array1::zeros(order.len());
        rest.outer_iter().zip(&normal).for_each(|(row, &share)| along.scaled_add(share, &row));
        subtract_outer(&mut rest, &normal, &(2.0 * along));
    }
    Ok(order.iter().zip(vectors.columns()).map(|(&at, axis)| (values[at], axis.to_vec())).collect())
}

/// Householder's reduction. Gives the entries beside the diagonal, and leaves each reflection's
/// unit normal in the row that it cleared.
fn tridiagonalise(matrix: &mut Array2<f64>) -> Vec<f64> {
    let steps = matrix.nrows().saturating_sub(1);
    let reflect = |step: usize| {
        let mut normal = matrix.slice(s![step, step + 1..]).to_owned();
        let entry = -normal.dot(&normal).sqrt().copysign(normal[0]);
        normal[0] -= entry;
        let len = normal.dot(&normal).sqrt();
        normal *= if len > NEGLIGIBLE { 1.0 / len } else { 0.0 };
        let mut rest = matrix.slice_mut(s![step + 1.., step + 1..]);
        let image = rest.dot(&normal);
        let change = 2.0 * (&image - normal.dot(&image) * &normal);
        subtract_outer(&mut rest, &normal, &change);
        subtract_outer(&mut rest, &change, &normal);
        matrix.slice_mut(s![step, step + 1..]).assign(&normal);
        entry
    };
    (0..steps).map(reflect).collect()
}

fn subtract_outer(matrix: &mut ArrayViewMut2<f64>, column: &Array1<f64>, row: &Array1<f64>) {
    matrix.outer_iter_mut().zip(column).for_each(|(mut own, &share)| own.scaled_add(-share, row));
}

/// The implicit QR algorithm on a tridiagonal matrix. Leaves the eigenvalues in `diagonal`.
fn diagonalise(diagonal: &mut [f64], beside: &mut [f64]) -> Result<Vec<Rotation>, SpcError> {
    let largest = diagonal.iter().chain(&*beside).fold(0.0, |most, entry| entry.abs().max(most));
    let is_zero = |entry: f64| entry.abs() <= f64::EPSILON * largest;
    let (mut rotations, mut end) = (Vec::new(), beside.len());
    for _ in 0..=MOST_SWEEPS * diagonal.len() {
        let Some(last) = beside[..end].iter().rposition(|&entry| !is_zero(entry)) else {
            return Ok(rotations);
        };
        end = last + 1;
        let start = beside[..last].iter().rposition(|&entry| is_zero(entry)).map_or(0, |at| at + 1);
        let half_gap = 0.5 * (diagonal[last] - diagonal[end]);
        let root = half_gap.hypot(beside[last]).copysign(half_gap);
        let shift = diagonal[end] - beside[last].powi(2) / (half_gap + root);

        // Each rotation moves the one entry that lies outside the band a step down, and out.
        let (mut inside, mut outside) = (diagonal[start] - shift, beside[start]);
        for at in start..end {
            let len = inside.hypot(outside);
            let (cos, sin) = if len > 0.0 { (inside / len, outside / len) } else { (1.0, 0.0) };
            if at > start {
                beside[at - 1] = len;
            }
            let (first, second, between) = (diagonal[at], diagonal[at + 1], beside[at]);
            let moved = sin * (sin * (second - first) + 2.0 * cos * between);
            (diagonal[at], diagonal[at + 1]) = (first + moved, second - moved);
            beside[at] = cos * sin * (second - first) + (cos * cos - sin * sin) * between;
            inside = beside[at];
            if at < last {
                (outside, beside[at + 1]) = (sin * beside[at + 1], cos * beside[at + 1]);
            }
            rotations.push(Rotation { at, cos, sin });
        }
    }
    let cause = format!("{MOST_SWEEPS} sweeps for each eigenvalue were too few");
    Err(SpcError::Diverged { method: "the eigendecomposition", cause })
}

#[cfg(test)]
mod tests {
    use std::f64::consts::PI;

    use rand::{Rng, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    #[test]
    fn the_matrix_of_minima_has_its_published_eigenvalues() {
        let size = 30;
        let matrix = Array2::from_shape_fn((size, size), |(i, j)| (i.min(j) + 1) as f64);
        let found = leading(matrix, 12).unwrap();
        assert_eq!(found.len(), 12);
        for (k, (value, _)) in found.iter().enumerate() {
            let angle = PI * (2 * k + 1) as f64 / (4 * size + 2) as f64;
            assert!((4.0 * value * angle.sin().powi(2) - 1.0).abs() < 1e-12, "{k}: {value}");
        }
    }

    #[test]
    fn vectors_are_orthonormal_and_solve_the_equation_at_any_rank_and_scale() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
        for _ in 0..200 {
            let (size, rank) = (rng.gen_range(1..25), rng.gen_range(0..30));
            let (scale, density) = (10_f64.powi(rng.gen_range(-30..30)), rng.gen_range(0.0..1.0));
            // Few, whole entries give repeated eigenvalues and rows of zeros.
            let mut entry = |_| f64::from(rng.gen_bool(density)) * f64::from(rng.gen_range(-1..2));
            let factor = Array2::from_shape_fn((size, rank), &mut entry);
            let matrix = factor.dot(&factor.t());
            let found = leading(scale * &matrix, size).unwrap();
            assert!(found.len() == size && found.is_sorted_by(|a, b| a.0 >= b.0));
            for (i, (value, vector)) in found.iter().enumerate() {
                let vector = Array1::from(vector.clone());
                let miss = matrix.dot(&vector) - value / scale * &vector;
                assert!(miss.dot(&miss).sqrt() < 1e-11, "{matrix}");
                for (j, (_, other)) in found.iter().enumerate() {
                    let product = vector.dot(&Array1::from(other.clone()));
                    assert!((product - f64::from(i == j)).abs() < 1e-12, "{matrix}");
                }
            }
        }
    }
}
