//! Control limits, and holding a measurement to them.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::charts::{CHARTS, Chart, Measurement};
use crate::machine::Commands;
use crate::{Causes, Limits, Statistics};

/// Maps an indicator so that a typical value is 0 and a rare one 1.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Anchors {
    /// The median.
    pub typical: f32,
    /// A high quantile.
    pub rare: f32,
}

impl Anchors {
    /// Where `value` lies on that scale.
    pub fn place(self, value: f32) -> f32 {
        match self.rare - self.typical {
            0.0 => 0.0,
            span => (value - self.typical) / span,
        }
    }
}

/// The limits for streams with certain commands.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Calibration {
    /// The commands that it needs.
    pub commands: Commands,
    /// The median of each statistic.
    pub typical: Statistics,
    /// The control limits.
    pub limits: Limits,
    /// By the name of a chart, how the logarithm of each indicator grows with the zoom below and
    /// above 1. A contour's small pool varies more than the infill's. Without this, the limits would
    /// be too tight for it and too wide for the rest, and the rate would follow the parts' shapes.
    #[serde(default)]
    pub trends: BTreeMap<String, Vec<[f32; 2]>>,
    /// By the name of each chart in use that has several indicators, the scale of each.
    #[serde(flatten)]
    pub scales: BTreeMap<String, Vec<Anchors>>,
}

impl Calibration {
    /// The indicators of `chart`, as they would be for a pool of the usual size.
    pub fn indicators(&self, chart: &Chart, of: &Measurement) -> impl Iterator<Item = f32> {
        let trends = self.trends.get(chart.name).map_or(&[][..], Vec::as_slice);
        of.indicators(chart).iter().enumerate().map(|(at, &value)| match trends.get(at) {
            Some([below, above]) => {
                value / (below * of.zoom[0] + above * of.zoom[1]).clamp(-2.0, 2.0).exp()
            }
            None => value,
        })
    }

    /// The charted values. A chart of several indicators shows the most unusual of them.
    pub fn statistics(&self, measurement: &Measurement) -> Statistics {
        let mut statistics = Statistics::default();
        for chart in CHARTS {
            let mut indicators = self.indicators(chart, measurement);
            let value = match chart.indicators {
                1 => indicators.next(),
                _ => {
                    let scales = self.scales.get(chart.name).into_iter().flatten();
                    scales.zip(indicators).map(|(scale, value)| scale.place(value)).reduce(f32::max)
                }
            };
            *(chart.statistic)(&mut statistics) = value.unwrap_or(0.0);
        }
        statistics
    }

    /// The limits, each further from its typical value by the share `by` of its distance.
    pub(crate) fn widened(&self, by: f32) -> Limits {
        let mut limits = self.limits;
        for chart in CHARTS.into_iter().filter(|_| by > 0.0) {
            let widen = |limit: f32| limit + by * (limit - chart.value(self.typical));
            if let [Some(upper), lower] = (chart.limits)(&self.limits) {
                (chart.set_limits)(&mut limits, widen(upper), lower.map(widen));
            }
        }
        limits
    }

    /// The score against `limits` and the charts that fire, drift aside.
    pub fn judge(&self, statistics: Statistics, limits: &Limits) -> (f32, Causes) {
        let scores = CHARTS.into_iter().flat_map(|chart| {
            let (value, typical) = (chart.value(statistics), chart.value(self.typical));
            let tails = chart.tails.iter().zip((chart.limits)(limits));
            tails.filter_map(move |(tail, rare)| {
                Some((tail.cause, Anchors { typical, rare: rare? }.place(value)))
            })
        });
        let fired = scores.clone().filter(|&(_, score)| score > 1.0).map(|(cause, _)| cause);
        (scores.map(|(_, score)| score).fold(0.0, f32::max), fired.collect())
    }
}
