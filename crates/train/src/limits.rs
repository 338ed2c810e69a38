//! Sets control limits that share out one false-signal rate.

use meltwatch_detect::internal::{Calibration, Chart, Commands};
use meltwatch_detect::{Cause, Distribution, ExpectedRate, Statistics};
use meltwatch_spc::{Kde, Rate, SpcError};

use crate::method::LimitRule;

/// The share of α that the held-out windows may use. The rest is kept for what no one job shows:
/// another day, other shapes and other places. It is the only correction that α gets.
const ON_THIS_JOB: f64 = 0.65;
/// A precise sensor would otherwise signal on departures that harm no part.
const LEAST_MEASURED_LIMIT: f32 = 1.0;

/// The weight with which a cause takes part in α.
fn weight(cause: Cause) -> f64 {
    match cause {
        Cause::Lasting => 64.0,
        Cause::Motion => 22.0,
        Cause::Measured => 10.0,
        Cause::T2 => 8.0,
        Cause::S2High => 5.5,
        _ => 0.5,
    }
}

/// The distribution of a positive statistic on normal windows. The density is that of its logarithm.
pub(crate) struct Density {
    values: Vec<f32>,
    kde: Kde,
}

impl Density {
    pub(crate) fn fit(values: Vec<f32>) -> Result<Self, SpcError> {
        let logarithms = values.iter().map(|&value| f64::from(value.max(1e-20)).ln());
        Ok(Self { kde: Kde::fit(&logarithms.collect::<Vec<_>>())?, values })
    }

    pub(crate) fn quantile(&self, p: f64) -> f32 {
        self.kde.quantile(p).exp() as f32
    }

    fn distribution(self, name: &str, lower: Option<f32>, upper: f32) -> Distribution {
        const POINTS: u32 = 200;
        let (from, to) = (self.kde.quantile(1e-5), self.kde.quantile(1.0 - 1e-5));
        let point = |step: u32| {
            let at = from + (to - from) * f64::from(step) / f64::from(POINTS);
            (at.exp() as f32, (self.kde.density(at) / at.exp()) as f32)
        };
        let density = (0..=POINTS).map(point).collect();
        Distribution { name: name.to_owned(), values: self.values, density, lower, upper }
    }
}

/// Each of two independent charts' share of `alpha`.
pub(crate) fn shared_by_two(alpha: f64) -> f64 {
    1.0 - (1.0 - alpha).sqrt()
}

/// The statistics of the normal windows that a calibration is made from, in time order.
pub(crate) struct NormalWindows {
    pub(crate) fitted: Vec<Statistics>,
    pub(crate) held_out: Vec<Statistics>,
    /// Held-out ones as they might be in another job, in any order. There may be none.
    pub(crate) varied: Vec<Statistics>,
    /// So many windows in a row share a frame.
    pub(crate) overlap: usize,
}

/// Control limits, and how they did on the held-out windows.
pub(crate) struct Calibrated {
    pub(crate) calibration: Calibration,
    pub(crate) expected: ExpectedRate,
    pub(crate) distributions: Vec<Distribution>,
}

/// Sets the limits of `charts` for the false-signal rate `alpha`.
pub(crate) fn calibrate(
    rule: LimitRule,
    charts: &[Chart],
    commands: Commands,
    windows: &NormalWindows,
    alpha: f64,
) -> Result<Calibrated, SpcError> {
    let total: f64 = charts.iter().flat_map(|chart| chart.causes()).map(|&it| weight(it)).sum();
    let (basis, on_this_job) = match rule {
        LimitRule::Fitted => (&windows.fitted, 1.0),
        LimitRule::HeldOut => (&windows.held_out, ON_THIS_JOB),
    };
    let (mut calibration, mut distributions) =
        (Calibration { commands, ..Calibration::default() }, Vec::new());
    for &chart in charts {
        let rate = |&cause: &Cause| on_this_job * alpha * weight(cause) / total;
        let (above, below) = match rule {
            LimitRule::Fitted => (shared_by_two(alpha), None),
            LimitRule::HeldOut => (rate(&chart.causes()[0]), chart.causes().get(1).map(rate)),
        };
        let density = Density::fit(basis.iter().map(|&window| chart.value(window)).collect())?;
        let least = match chart {
            Chart::Measured => LEAST_MEASURED_LIMIT,
            // The classifier may know the few pools of one job too well to be tried on them alone.
            Chart::Lasting | Chart::Motion => {
                let varied =
                    Density::fit(windows.varied.iter().map(|&it| chart.value(it)).collect());
                varied.map_or(0.0, |varied| varied.quantile(1.0 - above))
            }
            Chart::T2 | Chart::S2 => 0.0,
        };
        let upper = density.quantile(1.0 - above).max(least);
        let lower = below.map(|rate| density.quantile(rate));
        *chart.statistic(&mut calibration.typical) = density.quantile(0.5);
        chart.set_limits(&mut calibration.limits, upper, lower);
        distributions.push(density.distribution(chart.title(), lower, upper));
    }
    let signals =
        |&window: &Statistics| !calibration.judge(window, &calibration.limits).1.is_empty();
    let rate = Rate::of(&Vec::from_iter(windows.held_out.iter().map(signals)), windows.overlap);
    let expected = ExpectedRate {
        rate: rate.share,
        low: rate.low,
        high: (rate.high / on_this_job).min(1.0),
        windows: windows.held_out.len(),
        effective_windows: rate.effective_count,
    };
    Ok(Calibrated { calibration, expected, distributions })
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_distr::StandardNormal;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    /// Independent statistics whose logarithms are standard normal.
    fn windows(count: usize, seed: u64) -> Vec<Statistics> {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut window = || {
            let [t2, s2, lasting, motion, measured] =
                [(); 5].map(|()| rng.sample::<f32, _>(StandardNormal).exp());
            Statistics { t2, s2, lasting, motion, drift: 0.0, measured: 1e-3 * measured }
        };
        (0..count).map(|_| window()).collect()
    }

    fn calibrated(rule: LimitRule, charts: &[Chart], alpha: f64) -> Calibrated {
        let (fitted, held_out) = (windows(20_000, 1), windows(20_000, 2));
        let normal = NormalWindows { fitted, held_out, varied: Vec::new(), overlap: 1 };
        calibrate(rule, charts, Commands::ALL, &normal, alpha).unwrap()
    }

    #[test]
    fn new_windows_signal_at_the_rate_that_is_stated_and_each_chart_at_its_share() {
        let Calibrated { calibration, expected, .. } =
            calibrated(LimitRule::HeldOut, &Chart::ALL[..4], 0.05);
        let causes: Vec<_> = windows(100_000, 3)
            .into_iter()
            .map(|it| calibration.judge(it, &calibration.limits).1)
            .collect();
        let rate = |of: &dyn Fn(&Cause) -> bool| {
            causes.iter().filter(|found| found.iter().any(|it| of(&it))).count() as f64 / 1e5
        };
        let all = rate(&|_| true);
        assert!((all / (ON_THIS_JOB * 0.05) - 1.0).abs() < 0.12, "{all}");
        assert!(
            (expected.low..expected.high).contains(&all) && expected.high < 0.06,
            "{expected:?}"
        );
        for (cause, share) in [(Cause::Lasting, 0.64), (Cause::Motion, 0.22), (Cause::T2, 0.08)] {
            let found = rate(&|&it| it == cause) / all;
            assert!((found / share - 1.0).abs() < 0.25, "{cause:?}: {found}");
        }
    }

    #[test]
    fn the_published_limits_are_the_normal_distributions_upper_quantiles() {
        // Each chart gets 2.5 %, which lies 1.96 standard deviations out.
        let limits =
            calibrated(LimitRule::Fitted, &Chart::ALL[..2], 1.0 - 0.975 * 0.975).calibration.limits;
        assert!(
            [limits.t2, limits.s2_upper].iter().all(|it| (it.ln() - 1.96).abs() < 0.06),
            "{limits:?}"
        );
        assert_eq!((limits.s2_lower, limits.lasting), (None, None));
    }

    #[test]
    fn the_classifiers_limits_hold_for_varied_windows_too() {
        let limits = |factor: f32| {
            let scaled = |it: Statistics| Statistics {
                t2: factor * it.t2,
                lasting: factor * it.lasting,
                ..it
            };
            let varied = windows(5000, 2).into_iter().map(scaled).collect();
            let normal = NormalWindows {
                fitted: Vec::new(),
                held_out: windows(5000, 2),
                varied,
                overlap: 1,
            };
            let found =
                calibrate(LimitRule::HeldOut, &Chart::ALL[..4], Commands::ALL, &normal, 0.01);
            found
                .map(|it| [it.calibration.limits.t2, it.calibration.limits.lasting.unwrap()])
                .unwrap()
        };
        let [narrow, same, wide] = [0.5, 1.0, 2.0].map(limits);
        assert_eq!((narrow, wide[0]), (same, same[0]));
        assert!((wide[1] / same[1] - 2.0).abs() < 0.01);
    }

    #[test]
    fn a_precise_sensor_keeps_its_tolerance() {
        assert_eq!(
            calibrated(LimitRule::HeldOut, &Chart::ALL, 0.01).calibration.limits.measured,
            Some(1.0)
        );
    }
}
