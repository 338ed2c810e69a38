//! The sweep operator (Goodnight, 1979): regression, stepwise selection and Gaussian conditioning
//! in one step that undoes itself.

/// A variable is aliased when the swept ones leave less than this share of its sum of squares.
const ALIASED: f64 = 1e-9;

/// A matrix of cross products or covariances.
///
/// With the variables S swept, and `j` and `k` outside S:
/// - `at(s, j)` is the coefficient of `s` in the regression of `j` on S,
/// - `at(j, k)` is the cross product of what that regression leaves of `j` and `k`,
/// - `at(s, t)` is the inverse of the cross products of S.
#[derive(Debug, Clone)]
pub(crate) struct Sweep {
    cells: Vec<f64>,
    /// The diagonal before any sweep.
    totals: Vec<f64>,
}

impl Sweep {
    pub(crate) fn new(size: usize, cell: impl Fn(usize, usize) -> f64) -> Self {
        let cells = (0..size * size).map(|at| cell(at / size, at % size)).collect();
        Self { cells, totals: (0..size).map(|at| cell(at, at)).collect() }
    }

    /// The cross products of `rows`, each of which has `size` values.
    pub(crate) fn of_rows(size: usize, rows: impl Iterator<Item = impl AsRef<[f64]>>) -> Self {
        let mut sums = vec![0.0; size * size];
        for row in rows {
            let row = row.as_ref();
            for (i, sums) in sums.chunks_mut(size).enumerate() {
                sums.iter_mut().zip(&row[..=i]).for_each(|(sum, value)| *sum += row[i] * value);
            }
        }
        Self::new(size, |i, j| sums[i.max(j) * size + i.min(j)])
    }

    pub(crate) fn at(&self, row: usize, column: usize) -> f64 {
        self.cells[row * self.totals.len() + column]
    }

    /// Whether the swept variables leave nothing of this one, which is not swept itself.
    pub(crate) fn is_aliased(&self, variable: usize) -> bool {
        let left = self.at(variable, variable);
        left.is_nan() || left <= ALIASED * self.totals[variable]
    }

    /// Takes in a variable unless it is aliased, and says whether it did.
    pub(crate) fn enter(&mut self, variable: usize) -> bool {
        let enters = !self.is_aliased(variable);
        if enters {
            self.toggle(variable);
        }
        enters
    }

    /// Takes in a variable, or takes out one that is in.
    pub(crate) fn toggle(&mut self, variable: usize) {
        let (size, pivot) = (self.totals.len(), self.at(variable, variable));
        let mut scaled: Vec<_> = (0..size).map(|j| self.at(variable, j) / pivot).collect();
        scaled[variable] = 1.0 / pivot;
        for row in self.cells.chunks_mut(size) {
            let factor = std::mem::take(&mut row[variable]);
            row.iter_mut().zip(&scaled).for_each(|(cell, scaled)| *cell -= factor * scaled);
        }
        self.cells[variable * size..][..size].copy_from_slice(&scaled);
    }
}

pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}
