//! Sets control limits that share out one false-signal rate.

use meltwatch_detect::parts::{Anchors, Calibration, Commands, Measurement};
use meltwatch_detect::{Distribution, Limits, Preset, Statistics};
use meltwatch_spc::{Kde, SpcError, quantile};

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

impl Charts {
    /// The limits at which the charts' rates add up to `total`.
    ///
    /// The lasting residual finds the most faults and gets the most; a low S² finds few.
    fn limits(&self, total: f64) -> Limits {
        let (lasting, motion) =
            (self.lasting.as_ref().map(|c| (c, 0.40)), self.motion.as_ref().map(|c| (c, 0.25)));
        let (t2, s2_high, s2_low) = (0.22, 0.08, 0.05);
        let shares: f64 = [lasting, motion].iter().flatten().map(|(_, share)| share).sum();
        let rate = |share: f64| (total * share / (shares + t2 + s2_high + s2_low)).min(0.45);
        let upper = |(chart, share): (&Chart, f64)| chart.quantile(1.0 - rate(share));
        Limits {
            t2: upper((&self.t2, t2)),
            s2_lower: Some(self.s2.quantile(rate(s2_low))),
            s2_upper: upper((&self.s2, s2_high)),
            lasting: lasting.map(upper),
            motion: motion.map(upper),
            drift: None,
        }
    }
}

/// Sets the limits for the false-signal rate `alpha`. The scales of the indicators come from the
/// `fitted` windows, and the limits from those that are `held_out`.
pub(crate) fn calibrate(
    preset: Preset,
    commands: Commands,
    [fitted, held_out]: [&[&Measurement]; 2],
    alpha: f64,
) -> Result<(Calibration, Vec<Distribution>), TrainError> {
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

    calibration.limits = if published {
        let p = 1.0 - shared_by_two(alpha);
        Limits { t2: charts.t2.quantile(p), s2_upper: charts.s2.quantile(p), ..Limits::default() }
    } else {
        // Charts often fire together, so their rates may add up to more than α.
        calibration.limits = charts.limits(OVERLAP_AT * alpha);
        let fired =
            statistics.iter().map(|statistics| calibration.judge(statistics).1.iter().count());
        let (firings, signals) =
            fired.fold((1, 1), |(all, any), fired| (all + fired, any + fired.min(1)));
        charts.limits(alpha * firings as f64 / signals as f64)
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
    Ok((calibration, distributions))
}
