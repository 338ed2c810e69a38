//! The next layer's cooling curve at one position, from those of the layers before.

use std::array::from_fn;

use super::curve::{Covariance, Curve, Fit};
use super::gaussian_process::Kernel;
use crate::statistics::{extent, mean, t_tail};
use crate::sweep::dot;

/// How many layers a forecast is conditioned on.
pub(super) const RECENT_LAYERS: usize = 3;

/// A layer's number and its curve.
pub(super) type LayerFit = (u32, Fit);

/// The curve to expect, and how far a reading may lie from it.
#[derive(Debug, Clone)]
pub(crate) struct Forecast {
    pub(crate) curve: Curve,
    /// How far the coefficients may miss, judged by how far earlier forecasts did.
    between_layers: Covariance,
    /// The part of that which the fits' own errors explain. It is a floor, since few layers can
    /// agree by chance.
    within_layers: Covariance,
    earlier_forecasts: f64,
    noise: f64,
    noise_degrees: f64,
}

/// Student's t distribution of one reading.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Spread {
    pub(crate) mean_c: f64,
    pub(crate) sd_c: f64,
    pub(crate) degrees: f64,
}

impl Spread {
    pub(crate) fn chance_above(&self, limit_c: f64) -> f64 {
        t_tail((limit_c - self.mean_c) / self.sd_c, self.degrees)
    }

    pub(crate) fn chance_below(&self, limit_c: f64) -> f64 {
        t_tail((self.mean_c - limit_c) / self.sd_c, self.degrees)
    }
}

impl Forecast {
    /// `history` is in order and not empty. Kernels are judged by the temperature at `typical_s`.
    ///
    /// Few layers cannot tell a trend from chance, and the likeliest kernel alone would be too
    /// sure of itself. So all kernels count, with and without a steady drift, each by its
    /// likelihood.
    pub(super) fn new(history: &[LayerFit], next: f64, typical_s: f64) -> Self {
        let recent = recent(history);
        let latest = recent[recent.len() - 1].1.curve;
        let gradient = latest.gradient(typical_s);
        let both = |kernel| {
            [false, true].map(|drifts| Candidate::new(kernel, drifts, history, next, &gradient))
        };
        let candidates: Vec<_> = kernels().flat_map(both).collect();
        let (_, best) = extent(candidates.iter().map(|candidate| candidate.log_likelihood));
        let odds = |candidate: &Candidate| (candidate.log_likelihood - best).exp();
        let total: f64 = candidates.iter().map(odds).sum();
        let average = |value: &dyn Fn(&Candidate) -> f64| {
            candidates.iter().map(|candidate| odds(candidate) * value(candidate)).sum::<f64>()
                / total
        };

        let weights: Vec<_> = (0..recent.len()).map(|at| average(&|c| c.weights[at])).collect();
        let centre: [f64; 3] = from_fn(|i| average(&|c| c.mean[i]));
        let between_layers = matrix(|i, j| {
            let apart = |c: &Candidate| (c.mean[i] - centre[i]) * (c.mean[j] - centre[j]);
            average(&|c| c.covariance[i][j] + apart(c))
        });
        let within_layers = matrix(|i, j| {
            recent.iter().zip(&weights).map(|((_, fit), w)| w * w * fit.covariance[i][j]).sum()
        });
        let [start_c, beta0, beta1] = centre;
        // A steep trend must not be carried on into a part that never cools.
        let curve = if beta1 < 0.0 { Curve { start_c, beta0, beta1, ..latest } } else { latest };
        let noise_degrees: f64 = recent.iter().map(|(_, fit)| fit.degrees_of_freedom).sum();
        let squares: f64 = recent.iter().map(|(_, fit)| fit.noise * fit.degrees_of_freedom).sum();
        Self {
            curve,
            between_layers,
            within_layers,
            earlier_forecasts: (history.len() - 1).max(1) as f64,
            noise: squares / noise_degrees,
            noise_degrees,
        }
    }

    /// A reading `time_s` after printing.
    pub(crate) fn at(&self, time_s: f64) -> Spread {
        let between = self.curve.variance(&self.between_layers, time_s);
        let variance = between.max(self.curve.variance(&self.within_layers, time_s)) + self.noise;
        // Each part brings its degrees of freedom by its share, much as Cochran and Cox weigh two
        // quantiles. Satterthwaite's squared shares cover too little when a few layers agree by chance.
        let doubt = between / self.earlier_forecasts + (variance - between) / self.noise_degrees;
        let mean_c = self.curve.temperature_c(time_s);
        Spread { mean_c, sd_c: variance.sqrt(), degrees: variance / doubt }
    }
}

/// Layers that drift, over a shorter or a longer span, and layers that scatter about one mean.
fn kernels() -> impl Iterator<Item = Kernel> {
    let of_length = |length| [0.1, 0.01, 0.001, 1.0].map(|noise| Kernel { length, noise });
    [4.0, 12.0].into_iter().flat_map(of_length)
}

/// The forecast under one kernel. One that `drifts` makes up for its [`lag`].
struct Candidate {
    weights: Vec<f64>,
    mean: [f64; 3],
    covariance: Covariance,
    log_likelihood: f64,
}

impl Candidate {
    /// Forecasts each layer of `history` from those before it. The misses give the process's
    /// covariance, and the kernel's likelihood with that scale integrated out.
    fn new(
        kernel: Kernel,
        drifts: bool,
        history: &[LayerFit],
        next: f64,
        gradient: &[f64; 3],
    ) -> Self {
        let forecast = |earlier: &[LayerFit], next: f64| {
            let layers: Vec<_> = recent(earlier).iter().map(|&(layer, _)| layer.into()).collect();
            let posterior = kernel.condition(&layers, next);
            let mean = blend(recent(earlier), &posterior.weights);
            let lag = if drifts { lag(earlier, &posterior.weights, next) } else { [0.0; 3] };
            (from_fn::<_, 3, _>(|i| mean[i] + lag[i]), posterior)
        };
        let (mut misses, mut log_variances) = (Vec::new(), 0.0);
        for (at, (layer, fit)) in history.iter().enumerate().skip(1) {
            let (mean, posterior) = forecast(&history[..at], f64::from(*layer));
            let found = fit.curve.coefficients();
            misses.push(from_fn::<_, 3, _>(|i| (found[i] - mean[i]) / posterior.variance.sqrt()));
            log_variances += posterior.variance.ln();
        }
        let squares: f64 = misses.iter().map(|miss| dot(miss, gradient).powi(2)).sum();
        let (mean_curve, posterior) = forecast(history, next);
        let scale = |i: usize, j: usize| match misses.is_empty() {
            true => 0.0,
            false => mean(misses.iter().map(|miss| miss[i] * miss[j])),
        };
        Self {
            covariance: matrix(|i, j| posterior.variance * scale(i, j)),
            log_likelihood: -0.5 * (log_variances + misses.len() as f64 * (squares + 1e-12).ln()),
            weights: posterior.weights,
            mean: mean_curve,
        }
    }
}

/// How far a blend of the recent layers falls behind the mean drift of `history`.
fn lag(history: &[LayerFit], weights: &[f64], next: f64) -> [f64; 3] {
    let [(first_layer, first), .., (last_layer, last)] = history else { return [0.0; 3] };
    let ages = recent(history).iter().map(|&(layer, _)| next - f64::from(layer));
    let spans = dot(weights, &Vec::from_iter(ages)) / f64::from(last_layer - first_layer);
    from_fn(|i| spans * (last.curve.coefficients()[i] - first.curve.coefficients()[i]))
}

fn recent(history: &[LayerFit]) -> &[LayerFit] {
    &history[history.len().saturating_sub(RECENT_LAYERS)..]
}

fn blend(fits: &[LayerFit], weights: &[f64]) -> [f64; 3] {
    from_fn(|i| fits.iter().zip(weights).map(|((_, fit), w)| w * fit.curve.coefficients()[i]).sum())
}

fn matrix(cell: impl Fn(usize, usize) -> f64) -> Covariance {
    from_fn(|i| from_fn(|j| cell(i, j)))
}
