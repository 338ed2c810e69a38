//! Gaussian kernel density estimates, for control limits that assume no distribution.

use statrs::distribution::{Continuous, ContinuousCDF, Normal};

use crate::error::require;
use crate::{SpcError, quantile};

const FOLDS: usize = 5;
/// Samples are gathered in bins of a bandwidth over this, which makes each later sum cost the
/// number of bins in reach and not the number of samples.
const BINS_PER_BANDWIDTH: f64 = 16.0;
/// Bandwidths beyond which a kernel is taken to be zero.
const REACH: f64 = 8.0;

/// A smooth estimate of a distribution.
#[derive(Debug, Clone)]
pub struct Kde {
    /// The mean and the share of the samples in each occupied bin, rising.
    bins: Vec<(f64, f64)>,
    bandwidth: f64,
}

impl Kde {
    /// Fits `samples`, in time order, with the bandwidth of the best cross-validated likelihood.
    ///
    /// Each fold is one contiguous stretch. With shuffled folds, each held-out sample of an
    /// autocorrelated series would find its near twin among the fitted ones, and the narrowest
    /// bandwidth would win.
    pub fn fit(samples: &[f64]) -> Result<Self, SpcError> {
        require(FOLDS, samples.len())?;
        let all = sorted(samples.to_vec())?;
        let range = all[all.len() - 1] - all[0];
        let spread = match quantile(&all, 0.75) - quantile(&all, 0.25) {
            _ if range == 0.0 => return Err(SpcError::Constant),
            0.0 => range / 4.0,
            quartiles => quartiles / 1.349,
        };
        let mut folds = Vec::new();
        for fold in 0..FOLDS {
            let held = fold * samples.len() / FOLDS..(fold + 1) * samples.len() / FOLDS;
            let fitted = [&samples[..held.start], &samples[held.end..]].concat();
            folds.push((sorted(fitted)?, sorted(samples[held].to_vec())?));
        }
        // Without a floor, one stray sample would be worth any widening that reaches it.
        let floor = 1.0 / (samples.len() as f64 * range);
        let likelihood = |bandwidth: f64| -> f64 {
            let of_fold = |(fitted, held): &(Vec<f64>, Vec<f64>)| -> f64 {
                let estimate = Self::of_sorted(fitted, bandwidth);
                let bins = Self::of_sorted(held, bandwidth).bins;
                bins.iter().map(|&(at, share)| share * (estimate.density(at) + floor).ln()).sum()
            };
            folds.iter().map(of_fold).sum()
        };
        // From a quarter of Silverman's rule to four times it.
        let rule = 0.9 * spread * (samples.len() as f64).powf(-0.2);
        let candidates = (-8..=8).map(|step| rule * (f64::from(step) / 4.0).exp2());
        let scored = candidates.map(|bandwidth| (likelihood(bandwidth), bandwidth));
        let best =
            scored.max_by(|a, b| a.0.total_cmp(&b.0)).map_or(rule, |(_, bandwidth)| bandwidth);
        Ok(Self::of_sorted(&all, best))
    }

    /// Fits `samples` with a given positive `bandwidth`.
    pub fn with_bandwidth(samples: &[f64], bandwidth: f64) -> Result<Self, SpcError> {
        require(1, samples.len())?;
        if !(bandwidth.is_finite() && bandwidth > 0.0) {
            return Err(SpcError::NotFinite);
        }
        Ok(Self::of_sorted(&sorted(samples.to_vec())?, bandwidth))
    }

    fn of_sorted(samples: &[f64], bandwidth: f64) -> Self {
        let (mut bins, mut rest) = (Vec::new(), samples);
        while let Some(first) = rest.first() {
            let count =
                rest.partition_point(|value| value - first <= bandwidth / BINS_PER_BANDWIDTH);
            let (bin, after) = rest.split_at(count);
            bins.push((
                bin.iter().sum::<f64>() / count as f64,
                count as f64 / samples.len() as f64,
            ));
            rest = after;
        }
        Self { bins, bandwidth }
    }

    /// The standard deviation of the kernel.
    pub fn bandwidth(&self) -> f64 {
        self.bandwidth
    }

    /// The estimated density at `x`.
    pub fn density(&self, x: f64) -> f64 {
        self.sum_near(x, |z| Normal::standard().pdf(z)) / self.bandwidth
    }

    /// The estimated share of values below `x`.
    pub fn cdf(&self, x: f64) -> f64 {
        let far_below = self.bins.iter().take_while(|(at, _)| *at < x - REACH * self.bandwidth);
        far_below.map(|(_, share)| share).sum::<f64>()
            + self.sum_near(x, |z| Normal::standard().cdf(z))
    }

    /// The value that the share `p` of the distribution lies below.
    pub fn quantile(&self, p: f64) -> f64 {
        let reach = REACH * self.bandwidth;
        let (mut low, mut high) =
            (self.bins[0].0 - reach, self.bins[self.bins.len() - 1].0 + reach);
        for _ in 0..48 {
            let middle = f64::midpoint(low, high);
            *(if self.cdf(middle) < p { &mut low } else { &mut high }) = middle;
        }
        f64::midpoint(low, high)
    }

    fn sum_near(&self, x: f64, kernel: impl Fn(f64) -> f64) -> f64 {
        let reach = REACH * self.bandwidth;
        let near = &self.bins[self.bins.partition_point(|(at, _)| *at < x - reach)..];
        let near = near.iter().take_while(|(at, _)| *at <= x + reach);
        near.map(|(at, share)| share * kernel((x - at) / self.bandwidth)).sum()
    }
}

fn sorted(mut values: Vec<f64>) -> Result<Vec<f64>, SpcError> {
    if !values.iter().all(|value| value.is_finite()) {
        return Err(SpcError::NotFinite);
    }
    values.sort_unstable_by(f64::total_cmp);
    Ok(values)
}
