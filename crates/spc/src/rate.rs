//! Summaries of series of values and of signals.

use statrs::distribution::{Beta, ContinuousCDF};

/// The share of a series that signals, with a 95 % interval that allows for signals coming in runs.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Rate {
    /// The share itself.
    pub share: f64,
    /// The interval's lower end.
    pub low: f64,
    /// Its upper end.
    pub high: f64,
    /// How many independent samples the series is worth.
    pub effective_count: f64,
}

impl Rate {
    /// The rate of `signals`, in time order, of which `overlap` in a row share some of their data.
    ///
    /// The spread between blocks several times that long gives the effective count, and that in
    /// turn a Clopper-Pearson interval.
    pub fn of(signals: &[bool], overlap: usize) -> Self {
        let count = signals.len().max(1) as f64;
        let hits = |signals: &[bool]| signals.iter().filter(|&&signal| signal).count() as f64;
        let share = hits(signals) / count;
        let blocks = signals.chunks(10 * overlap.max(1));
        let squares: f64 =
            blocks.map(|block| (hits(block) - share * block.len() as f64).powi(2)).sum();
        let effective_count = match squares > 0.0 {
            true => (share * (1.0 - share) * count * count / squares).min(count),
            false => count / overlap.max(1) as f64,
        };
        let (hits, misses) = (share * effective_count, (1.0 - share) * effective_count);
        Self {
            share,
            low: Beta::new(hits, misses + 1.0).map_or(0.0, |beta| beta.inverse_cdf(0.025)),
            high: Beta::new(hits + 1.0, misses).map_or(1.0, |beta| beta.inverse_cdf(0.975)),
            effective_count,
        }
    }
}

/// The value that the share `p` of `values` lies below, interpolated; 0 if there are none.
pub fn quantile<T: Copy + Into<f64>>(values: &[T], p: f64) -> f64 {
    if values.is_empty() {
        return 0.0;
    }
    let mut values: Vec<f64> = values.iter().map(|&value| value.into()).collect();
    let rank = p.clamp(0.0, 1.0) * (values.len() - 1) as f64;
    let (_, &mut below, above) = values.select_nth_unstable_by(rank as usize, f64::total_cmp);
    let above = above.iter().copied().reduce(f64::min).unwrap_or(below);
    below + rank.fract() * (above - below)
}

/// The chance that a faulty sample scores above one in control, ties counting half.
pub fn area_under_roc(in_control: &[f32], faulty: &[f32]) -> Option<f64> {
    let mut in_control = in_control.to_vec();
    in_control.sort_unstable_by(f32::total_cmp);
    let beaten = |score: &f32| {
        in_control.partition_point(|s| s < score) + in_control.partition_point(|s| s <= score)
    };
    let pairs = in_control.len() * faulty.len();
    (pairs > 0).then(|| faulty.iter().map(beaten).sum::<usize>() as f64 / (2 * pairs) as f64)
}
