//! Sets control limits that share out one false-signal rate.

use meltwatch_detect::parts::{Anchors, Calibration, Chart, Commands, Measurement};
use meltwatch_detect::{Distribution, ExpectedRate, Limits};
use meltwatch_spc::{Kde, Prior, Rate, Regression, Rows, SpcError, quantile};

use crate::TrainError;
use crate::method::LimitRule;
use crate::windows::spread;

/// The quantile of an indicator that maps to 1. It is high, so that indicators with long tails
/// and with short ones reach their chart's limit about equally often.
const RARE: f64 = 0.99;
/// The overlap of the charts' signals is measured at this multiple of α, where there are enough
/// signals to count.
const OVERLAP_AT: f64 = 4.0;
/// Unseen layers and parts set the limits alone if they would otherwise signal this many times as
/// often as asked, or if this many independent windows of theirs lie beyond the limits.
const UNSEEN_ALONE: (f64, f64) = (1.5, 40.0);
/// The share of α that the held-out windows may use. The rest is kept for what no one job shows:
/// another day, other shapes and other places.
const ON_THIS_JOB: f64 = 0.7;
/// The most windows that a trend is fitted to.
const TREND_WINDOWS: usize = 3000;

/// The distribution of one statistic on normal windows.
pub(crate) struct Density {
    values: Vec<f32>,
    /// Whether the density is that of the logarithm, which suits a skewed positive statistic.
    logarithmic: bool,
    kde: Kde,
}

impl Density {
    pub(crate) fn fit(values: Vec<f32>, logarithmic: bool) -> Result<Self, SpcError> {
        let scale = |&value: &f32| {
            if logarithmic { f64::from(value.max(1e-20)).ln() } else { value.into() }
        };
        let kde = Kde::fit(&values.iter().map(scale).collect::<Vec<_>>())?;
        Ok(Self { values, logarithmic, kde })
    }

    pub(crate) fn quantile(&self, p: f64) -> f32 {
        self.unscaled(self.kde.quantile(p)) as f32
    }

    fn unscaled(&self, value: f64) -> f64 {
        if self.logarithmic { value.exp() } else { value }
    }

    fn distribution(self, name: &str, lower: Option<f32>, upper: f32) -> Distribution {
        const POINTS: u32 = 200;
        let (from, to) = (self.kde.quantile(1e-5), self.kde.quantile(1.0 - 1e-5));
        let point = |step: u32| {
            let at = from + (to - from) * f64::from(step) / f64::from(POINTS);
            let stretch = if self.logarithmic { at.exp() } else { 1.0 };
            (self.unscaled(at) as f32, (self.kde.density(at) / stretch) as f32)
        };
        let density = (0..=POINTS).map(point).collect();
        Distribution { name: name.to_owned(), values: self.values, density, lower, upper }
    }
}

/// Each of two independent charts' share of `alpha`.
pub(crate) fn shared_by_two(alpha: f64) -> f64 {
    1.0 - (1.0 - alpha).sqrt()
}

/// The median of `values` and their quantile `rare`.
pub(crate) fn anchors(values: &[f32], rare: f64) -> Anchors {
    Anchors { typical: quantile(values, 0.5) as f32, rare: quantile(values, rare) as f32 }
}

/// The normal windows that a calibration is made from.
pub(crate) struct Windows<'a> {
    /// They set the scales of the indicators.
    pub(crate) fitted: Vec<&'a Measurement>,
    /// They set the limits.
    pub(crate) held_out: Vec<&'a Measurement>,
    /// Those of the held-out ones that lie in a layer or a part to which nothing was fitted.
    pub(crate) unseen: Vec<&'a Measurement>,
    /// So many windows in a row share a frame.
    pub(crate) overlap: usize,
}

/// Control limits, and how they did on the held-out windows.
pub(crate) struct Calibrated {
    pub(crate) calibration: Calibration,
    pub(crate) expected: ExpectedRate,
    pub(crate) distributions: Vec<Distribution>,
}

/// Sets the limits for the false-signal rate `alpha`.
pub(crate) fn calibrate(
    rule: LimitRule,
    in_use: &[&'static Chart],
    commands: Commands,
    windows: &Windows,
    alpha: f64,
) -> Result<Calibrated, TrainError> {
    let mut scaled = Calibration { commands, ..Calibration::default() };
    for chart in in_use.iter().filter(|_| rule == LimitRule::HeldOut) {
        let trends = (0..chart.indicators).map(|at| trend(&windows.held_out, chart, at));
        scaled.trends.insert(chart.name.to_owned(), trends.collect::<Result<_, _>>()?);
    }
    for chart in in_use.iter().filter(|chart| chart.indicators > 1) {
        let mut columns = vec![Vec::new(); chart.indicators];
        for window in &windows.fitted {
            let values = columns.iter_mut().zip(scaled.indicators(chart, window));
            values.for_each(|(column, value)| column.push(value));
        }
        let scales = columns.iter().map(|column| anchors(column, RARE)).collect();
        scaled.scales.insert(chart.name.to_owned(), scales);
    }
    let charts = |basis| Charts::fit(in_use, scaled.clone(), basis, windows.overlap);
    if rule == LimitRule::Fitted {
        let mut charts = charts(&windows.fitted)?;
        charts.set_limits(|_, tail| (tail == 0).then(|| shared_by_two(alpha)));
        return Ok(charts.finish(&windows.held_out, 0.0, 1.0));
    }

    let alpha = ON_THIS_JOB * alpha;
    let mut pooled = charts(&windows.held_out)?;
    let margin = pooled.share_out(alpha, &windows.held_out);
    let unseen = pooled.rate(&windows.unseen);
    let (is_flattered, are_enough) =
        (unseen.share > UNSEEN_ALONE.0 * alpha, alpha * unseen.effective_count >= UNSEEN_ALONE.1);
    if (is_flattered || are_enough) && 4 * windows.unseen.len() >= windows.held_out.len() {
        let mut strict = charts(&windows.unseen)?;
        let margin = strict.share_out(alpha, &windows.unseen);
        return Ok(strict.finish(&windows.unseen, margin, ON_THIS_JOB));
    }
    Ok(pooled.finish(&windows.held_out, margin, ON_THIS_JOB))
}

/// How the logarithm of a chart's indicator number `at` grows with the zoom; not at all if the
/// indicator has a sign.
fn trend(windows: &[&Measurement], chart: &Chart, at: usize) -> Result<[f32; 2], SpcError> {
    let windows = spread(windows, TREND_WINDOWS);
    let logarithms: Vec<_> =
        windows.iter().map(|window| window.indicators(chart)[at].ln()).collect();
    if !logarithms.iter().all(|value| value.is_finite()) {
        return Ok([0.0; 2]);
    }
    let zooms: Vec<_> = windows.iter().flat_map(|window| window.zoom).collect();
    let (priors, independent) = ([Prior::normal(0.0, 1.0); 2], windows.len() as f64 / 10.0);
    let line = Regression::fit(Rows::new(&zooms, 2)?, &logarithms, &priors, independent)?;
    Ok([line.coefficients[0], line.coefficients[1]])
}

/// The charts in use, each with the density of its statistic.
struct Charts {
    densities: Vec<(&'static Chart, Density)>,
    calibration: Calibration,
    overlap: usize,
}

impl Charts {
    fn fit(
        in_use: &[&'static Chart],
        mut calibration: Calibration,
        basis: &[&Measurement],
        overlap: usize,
    ) -> Result<Self, SpcError> {
        let statistics: Vec<_> =
            basis.iter().map(|window| calibration.statistics(window)).collect();
        let mut densities = Vec::new();
        for &chart in in_use {
            let values = statistics.iter().map(|&statistics| chart.value(statistics)).collect();
            // A chart of one indicator shows a sum of squares, and the others a scaled maximum.
            let density = Density::fit(values, chart.indicators == 1)?;
            *(chart.statistic)(&mut calibration.typical) = density.quantile(0.5);
            densities.push((chart, density));
        }
        Ok(Self { densities, calibration, overlap })
    }

    /// Puts each limit where a share `rate(chart, tail)` lies beyond it. Tail 0 is the upper one.
    fn set_limits(&mut self, rate: impl Fn(&Chart, usize) -> Option<f64>) {
        self.calibration.limits = Limits::default();
        for (chart, density) in &self.densities {
            let upper =
                density.quantile(1.0 - rate(chart, 0).unwrap_or(0.0)).max(chart.least_limit);
            let lower = rate(chart, 1).map(|rate| density.quantile(rate));
            (chart.set_limits)(&mut self.calibration.limits, upper, lower);
        }
    }

    /// Sets limits that give the rate `alpha` on new windows like those of `basis`. Returns how much
    /// lower the rate on `basis` itself is meant to be.
    fn share_out(&mut self, alpha: f64, basis: &[&Measurement]) -> f64 {
        let shares: Vec<_> = self
            .densities
            .iter()
            .flat_map(|(chart, _)| chart.tails)
            .map(|tail| tail.share)
            .collect();
        let part = |total: f64, share: f64| (total * share / shares.iter().sum::<f64>()).min(0.45);

        // Charts often fire together, so their rates may add up to more than α.
        self.set_limits(|chart, tail| Some(part(OVERLAP_AT * alpha, chart.tails.get(tail)?.share)));
        let fired = self.fired(basis);
        let signals = fired.iter().filter(|&&charts| charts > 0).count();
        let together = (1 + fired.iter().sum::<usize>()) as f64 / (1 + signals) as f64;

        // A limit that m of n independent samples pass is passed by (m + ½) / n of new ones, on
        // average. With few windows and five limits that adds up, so each aims lower.
        let half = 0.5 / self.rate(basis).effective_count;
        let wanted = |share: f64| part(alpha * together, share);
        let aimed = |share: f64| wanted(share).powi(2) / (wanted(share) + half);
        self.set_limits(|chart, tail| Some(aimed(chart.tails.get(tail)?.share)));
        shares.iter().map(|&share| wanted(share) - aimed(share)).sum::<f64>() / together
    }

    /// How many charts each of `windows` fires.
    fn fired(&self, windows: &[&Measurement]) -> Vec<usize> {
        let calibration = &self.calibration;
        let causes =
            |window| calibration.judge(calibration.statistics(window), &calibration.limits).1;
        windows.iter().map(|window| causes(window).iter().count()).collect()
    }

    fn rate(&self, windows: &[&Measurement]) -> Rate {
        let signals: Vec<_> = self.fired(windows).into_iter().map(|charts| charts > 0).collect();
        Rate::of(&signals, self.overlap)
    }

    /// The rate to expect is that on `held_out`, plus the `margin` that new windows add. Its
    /// upper bound is that of another job.
    fn finish(self, held_out: &[&Measurement], margin: f64, on_this_job: f64) -> Calibrated {
        let (rate, limits) = (self.rate(held_out), self.calibration.limits);
        let expected = ExpectedRate {
            rate: rate.share + margin,
            low: rate.low,
            high: ((rate.high + margin) / on_this_job).min(1.0),
            windows: held_out.len(),
            effective_windows: rate.effective_count,
        };
        let distributions = self.densities.into_iter().filter_map(|(chart, density)| {
            let [upper, lower] = (chart.limits)(&limits);
            Some(density.distribution(chart.title, lower, upper?))
        });
        Calibrated {
            distributions: distributions.collect(),
            calibration: self.calibration,
            expected,
        }
    }
}
