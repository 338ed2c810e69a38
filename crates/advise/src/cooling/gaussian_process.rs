//! A Gaussian process over layer numbers, about a mean that is not known.

use crate::sweep::Sweep;

/// The correlation of two layers: squared-exponential, with a share that is each layer's own.
#[derive(Debug, Clone, Copy)]
pub(super) struct Kernel {
    /// In layers.
    pub(super) length: f64,
    /// The share of the variance that is white noise. Above 0.
    pub(super) noise: f64,
}

/// A forecast, whatever the values and their scale are.
pub(super) struct Posterior {
    /// The mean is the known values times these, which add up to 1.
    pub(super) weights: Vec<f64>,
    /// As a multiple of the process's variance.
    pub(super) variance: f64,
}

impl Kernel {
    fn correlation(self, a: f64, b: f64) -> f64 {
        if a == b {
            1.0
        } else {
            (1.0 - self.noise) * (-0.5 * ((a - b) / self.length).powi(2)).exp()
        }
    }

    /// The value of layer `next` given those of the `known` layers: at least one, and all different.
    pub(super) fn condition(self, known: &[f64], next: f64) -> Posterior {
        // Differences from the last known layer are free of the mean.
        let (others, last) = (known.len() - 1, known[known.len() - 1]);
        let layer = |at: usize| if at < others { known[at] } else { next };
        let mut differences = Sweep::new(others + 1, |i, j| {
            let (a, b) = (layer(i), layer(j));
            self.correlation(a, b) - self.correlation(a, last) - self.correlation(last, b) + 1.0
        });
        (0..others).for_each(|at| differences.toggle(at));
        let mut weights: Vec<_> = (0..others).map(|at| differences.at(at, others)).collect();
        weights.push(1.0 - weights.iter().sum::<f64>());
        Posterior { weights, variance: differences.at(others, others) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::reference::{assert_close, cases, numbers};
    use crate::sweep::dot;

    #[test]
    fn mean_and_variance_agree_with_scikit_learn() {
        for case in cases("processes") {
            let [length, noise, next] =
                ["length", "noise", "next"].map(|key| numbers(&case[key])[0]);
            let posterior = Kernel { length, noise }.condition(&numbers(&case["layers"]), next);
            let mean = dot(&posterior.weights, &numbers(&case["values"]));
            assert_close(&[mean, posterior.variance], &case["mean_and_variance"], 1e-4);
        }
    }
}
