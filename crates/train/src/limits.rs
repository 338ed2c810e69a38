//! Sets control limits that share out one false-signal rate.

use meltwatch_detect::parts::{Anchors, Calibration, Commands, Measurement};
use meltwatch_detect::{Distribution, ExpectedRate, Limits, Preset, Statistics};
use meltwatch_spc::{Kde, Rate, SpcError, quantile};

use crate::TrainError;

/// The quantile of an indicator that maps to 1. It is high, so that indicators with long tails
/// and with short ones reach their chart's limit about equally often.
const RARE: f64 = 0.99;
/// The overlap of the charts' signals is measured at this multiple of α, where there are enough
/// signals to count.
const OVERLAP_AT: f64 = 4.0;

/// The distribution of one statistic on normal windows.
pub(crate) struct Chart {
    values: Vec<f32>,
    /// Whether the density is that of the logarithm, which suits a skewed positive statistic.
    logarithmic: bool,
    kde: Kde,
}

impl Chart {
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

struct Charts {
    t2: Chart,
    s2: Chart,
    lasting: Option<Chart>,
    motion: Option<Chart>,
}

/// Each chart's part of α: T², S² high and low, lasting and motion. The lasting residual finds the
/// most faults and gets the most; a low S² finds few.
const SHARES: [f64; 5] = [0.22, 0.08, 0.05, 0.40, 0.25];

impl Charts {
    /// Shares out `total` among the charts that are used.
    fn rates(&self, total: f64) -> [f64; 5] {
        let used = [true, true, true, self.lasting.is_some(), self.motion.is_some()];
        let shares: [f64; 5] = std::array::from_fn(|at| if used[at] { SHARES[at] } else { 0.0 });
        shares.map(|share| (total * share / shares.iter().sum::<f64>()).min(0.45))
    }

    fn limits(&self, [t2, s2_high, s2_low, lasting, motion]: [f64; 5]) -> Limits {
        Limits {
            t2: self.t2.quantile(1.0 - t2),
            s2_lower: Some(self.s2.quantile(s2_low)),
            s2_upper: self.s2.quantile(1.0 - s2_high),
            lasting: self.lasting.as_ref().map(|chart| chart.quantile(1.0 - lasting)),
            motion: self.motion.as_ref().map(|chart| chart.quantile(1.0 - motion)),
            drift: None,
        }
    }
}

/// Control limits, and how they did on the held-out windows.
pub(crate) struct Calibrated {
    pub(crate) calibration: Calibration,
    pub(crate) expected: ExpectedRate,
    pub(crate) distributions: Vec<Distribution>,
}

/// Sets the limits for the false-signal rate `alpha`. The scales of the indicators come from the
/// `fitted` windows, and the limits from those that are `held_out`, of which `overlap` in a row
/// share a frame.
pub(crate) fn calibrate(
    preset: Preset,
    commands: Commands,
    [fitted, held_out]: [&[&Measurement]; 2],
    overlap: usize,
    alpha: f64,
) -> Result<Calibrated, TrainError> {
    let scales = |indicators: fn(&Measurement) -> &[f32]| -> Vec<Anchors> {
        let column =
            |at: usize| fitted.iter().map(|window| indicators(window)[at]).collect::<Vec<_>>();
        (0..indicators(fitted[0]).len()).map(|at| anchors(&column(at), RARE)).collect()
    };
    let published = preset == Preset::Paper;
    let mut calibration = Calibration { commands, ..Calibration::default() };
    if !published {
        calibration.lasting = scales(|window| &window.lasting);
    }
    if preset == Preset::Realtime {
        calibration.motion = scales(|window| &window.motion);
    }

    // The source takes its limits from the windows that it fitted.
    let basis = if published { fitted } else { held_out };
    let statistics: Vec<_> = basis.iter().map(|window| calibration.statistics(window)).collect();
    let chart = |value: fn(&Statistics) -> f32, logarithmic| {
        Chart::fit(statistics.iter().map(value).collect(), logarithmic)
    };
    let optional =
        |scales: &[Anchors], value| (!scales.is_empty()).then(|| chart(value, false)).transpose();
    let charts = Charts {
        t2: chart(|s| s.t2, true)?,
        s2: chart(|s| s.s2, true)?,
        lasting: optional(&calibration.lasting, |s| s.lasting)?,
        motion: optional(&calibration.motion, |s| s.motion)?,
    };
    let typical = |chart: Option<&Chart>| chart.map_or(0.0, |chart| chart.quantile(0.5));
    calibration.typical = Statistics {
        t2: typical(Some(&charts.t2)),
        s2: typical(Some(&charts.s2)),
        lasting: typical(charts.lasting.as_ref()),
        motion: typical(charts.motion.as_ref()),
        drift: 0.0,
    };

    let fired = |calibration: &Calibration| -> Vec<usize> {
        let causes = |window| calibration.judge(&calibration.statistics(window)).1.iter().count();
        held_out.iter().copied().map(causes).collect()
    };
    let rate_of = |fired: &[usize]| {
        Rate::of(&fired.iter().map(|&charts| charts > 0).collect::<Vec<_>>(), overlap)
    };

    let mut margin = 0.0;
    if published {
        let p = 1.0 - shared_by_two(alpha);
        calibration.limits = Limits {
            t2: charts.t2.quantile(p),
            s2_upper: charts.s2.quantile(p),
            ..Limits::default()
        };
    } else {
        // Charts often fire together, so their rates may add up to more than α.
        calibration.limits = charts.limits(charts.rates(OVERLAP_AT * alpha));
        let fired = fired(&calibration);
        let signals = fired.iter().filter(|&&charts| charts > 0).count();
        let together = (1 + fired.iter().sum::<usize>()) as f64 / (1 + signals) as f64;
        let wanted = charts.rates(alpha * together);
        // A limit that m of n independent samples pass is passed by (m + ½) / n of new ones, on
        // average. With few windows and five limits that adds up, so each aims lower.
        let half = 0.5 / rate_of(&fired).effective_count;
        let aimed = wanted.map(|rate| rate * rate / (rate + half));
        margin = (wanted.iter().sum::<f64>() - aimed.iter().sum::<f64>()) / together;
        calibration.limits = charts.limits(aimed);
    }
    let rate = rate_of(&fired(&calibration));
    let expected = ExpectedRate {
        rate: rate.share + margin,
        low: rate.low,
        high: (rate.high + margin).min(1.0),
        windows: held_out.len(),
        effective_windows: rate.effective_count,
    };

    let limits = calibration.limits;
    let further = [
        ("Lasting residual", charts.lasting.zip(limits.lasting)),
        ("Motion", charts.motion.zip(limits.motion)),
    ];
    let mut distributions = vec![
        charts.t2.distribution("T²", None, limits.t2),
        charts.s2.distribution("S²", limits.s2_lower, limits.s2_upper),
    ];
    distributions.extend(further.into_iter().filter_map(|(name, used)| {
        used.map(|(chart, limit)| chart.distribution(name, None, limit))
    }));
    Ok(Calibrated { calibration, expected, distributions })
}
