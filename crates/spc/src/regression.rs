//! Linear regression that outliers do not sway and that falls back on priors where data are thin.

use crate::{Rows, SpcError, quantile};

/// Times that the rows are weighted anew by their residuals.
const REWEIGHTINGS: usize = 5;
/// Tukey's biweight gives no weight beyond this many standard deviations.
const BIWEIGHT: f64 = 4.685;
/// The standard deviation of normal errors, in median absolute errors.
const SIGMA_PER_MEDIAN: f64 = 1.4826;
/// The most sweeps of coordinate descent, and the step at which it has converged.
const DESCENT: (usize, f64) = (20_000, 1e-8);

/// What is believed about a coefficient before any data are seen.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Prior {
    mean: f64,
    spread: f64,
    least: f64,
}

impl Prior {
    /// A normal distribution with this `mean` and standard deviation.
    pub const fn normal(mean: f64, spread: f64) -> Self {
        Self { mean, spread, least: f64::NEG_INFINITY }
    }

    /// The upper half of a normal distribution about 0.
    pub const fn non_negative(spread: f64) -> Self {
        Self { mean: 0.0, spread, least: 0.0 }
    }
}

/// A fitted line: `target ≈ intercept + coefficients · row`.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Regression {
    /// The value where every column is 0.
    pub intercept: f32,
    /// One for each column.
    pub coefficients: Vec<f32>,
    /// The standard deviation of the residuals, outliers aside.
    pub spread: f32,
}

impl Regression {
    /// Fits by ridge regression with Tukey's biweight, with one of `priors` for each column.
    ///
    /// The rows count as `independent` samples in all. Consecutive frames are worth fewer than
    /// their number, and would otherwise overrule every prior.
    ///
    /// # Panics
    ///
    /// Unless there is a target for each row and a prior for each column.
    pub fn fit(
        rows: Rows,
        targets: &[f32],
        priors: &[Prior],
        independent: f64,
    ) -> Result<Self, SpcError> {
        assert_eq!((rows.iter().count(), rows.width()), (targets.len(), priors.len()));
        Rows::new(targets, 1)?;
        let mut line = Self {
            intercept: quantile(targets, 0.5) as f32,
            coefficients: vec![0.0; priors.len()],
            spread: 0.0,
        };
        for pass in 0..=REWEIGHTINGS {
            let misses = rows.iter().zip(targets).map(|(row, target)| target - line.predict(row));
            let misses: Vec<_> = misses.map(f32::abs).collect();
            let sigma = (SIGMA_PER_MEDIAN * quantile(&misses, 0.5)).max(1e-4);
            line.spread = sigma as f32;
            if pass == REWEIGHTINGS {
                break;
            }
            // Huber's weights come first: they drop no row, so a small group is not lost to a
            // start that is far from it.
            let weight = |&miss: &f32| match f64::from(miss) / sigma {
                z if pass < 2 => (2.0 / z).min(1.0),
                z => (1.0 - (z / BIWEIGHT).powi(2)).max(0.0).powi(2),
            };
            let weights: Vec<_> = misses.iter().map(weight).collect();
            line.solve(rows, targets, &weights, priors, independent / (sigma * sigma));
        }
        Ok(line)
    }

    /// The line's value for `row`.
    pub fn predict(&self, row: &[f32]) -> f32 {
        self.intercept + self.coefficients.iter().zip(row).map(|(a, b)| a * b).sum::<f32>()
    }

    /// Weighted least squares, in which the data together have this `precision`.
    fn solve(
        &mut self,
        rows: Rows,
        targets: &[f32],
        weights: &[f64],
        priors: &[Prior],
        precision: f64,
    ) {
        let width = priors.len();
        let (means, covariance) = moments(rows, targets, weights);
        let covariance = |i: usize, j: usize| covariance[i.max(j) * (width + 1) + i.min(j)];

        // Coordinate descent, because some coefficients are bounded.
        let mut line: Vec<f64> = self.coefficients.iter().map(|&value| value.into()).collect();
        for _ in 0..DESCENT.0 {
            let mut largest_step = 0.0_f64;
            for (i, prior) in priors.iter().enumerate() {
                let explained: f64 = (0..width).map(|j| covariance(i, j) * line[j]).sum();
                let ridge = 1.0 / (precision * prior.spread * prior.spread);
                let slope = covariance(i, width) - explained + ridge * (prior.mean - line[i]);
                let next = (line[i] + slope / (covariance(i, i) + ridge)).max(prior.least);
                largest_step = largest_step.max((next - line[i]).abs());
                line[i] = next;
            }
            if largest_step < DESCENT.1 {
                break;
            }
        }
        let at_means: f64 = line.iter().zip(&means).map(|(a, b)| a * b).sum();
        self.intercept = (means[width] - at_means) as f32;
        self.coefficients = line.into_iter().map(|value| value as f32).collect();
    }
}

/// The weighted means of the columns and then the target, and the lower half of their covariance.
fn moments(rows: Rows, targets: &[f32], weights: &[f64]) -> (Vec<f64>, Vec<f64>) {
    let (width, total) = (rows.width() + 1, weights.iter().sum::<f64>());
    let samples = || {
        rows.iter().zip(targets).zip(weights).map(|((row, target), weight)| {
            (row.iter().chain([target]).map(|&value| f64::from(value)), weight / total)
        })
    };
    let mut means = vec![0.0; width];
    for (values, share) in samples() {
        means.iter_mut().zip(values).for_each(|(mean, value)| *mean += share * value);
    }
    let (mut covariance, mut centred) = (vec![0.0; width * width], Vec::new());
    for (values, share) in samples() {
        centred.clear();
        centred.extend(values.zip(&means).map(|(value, mean)| value - mean));
        for (i, sums) in covariance.chunks_exact_mut(width).enumerate() {
            let own = share * centred[i];
            sums[..=i].iter_mut().zip(&centred).for_each(|(sum, other)| *sum += own * other);
        }
    }
    (means, covariance)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `2 + 3 a − b` with a ripple, and one row in ten far off. The third column never varies.
    fn fit(priors: [Prior; 3]) -> Regression {
        let row = |i: usize| [(0.7 * i as f32).sin(), (1.3 * i as f32).cos(), 5.0];
        let rows: Vec<_> = (0..2000).map(row).collect();
        let target = |(i, [a, b, _]): (usize, &[f32; 3])| {
            2.0 + 3.0 * a - b + 0.1 * (2.9 * i as f32).sin() + if i % 10 == 0 { 9.0 } else { 0.0 }
        };
        let targets: Vec<_> = rows.iter().enumerate().map(target).collect();
        Regression::fit(Rows::new(rows.as_flattened(), 3).unwrap(), &targets, &priors, 2000.0)
            .unwrap()
    }

    #[test]
    fn outliers_are_ignored_and_a_column_without_data_keeps_its_prior() {
        let wide = Prior::normal(0.0, 10.0);
        let line = fit([wide, wide, Prior::normal(0.5, 1.0)]);
        for (found, expected) in line.coefficients.iter().zip([3.0, -1.0, 0.5]) {
            assert!((found - expected).abs() < 0.01, "{line:?}");
        }
        assert!((line.predict(&[0.0, 0.0, 5.0]) - 2.0).abs() < 0.01, "{line:?}");
    }

    #[test]
    fn a_bound_holds_against_the_data() {
        let line = fit([Prior::non_negative(10.0); 3]);
        assert!((line.coefficients[0] - 3.0).abs() < 0.1 && line.coefficients[1] == 0.0);
    }
}
