//! Control limits, and holding a measurement to them.

use serde::{Deserialize, Serialize};

use super::Chart;
use crate::grid::GridNoise;
use crate::intake::Commands;
use crate::{Causes, Limits, Statistics};

/// Maps a statistic so that a typical value is 0 and a rare one 1.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Scale {
    /// The median.
    pub typical: f32,
    /// A high quantile.
    pub rare: f32,
}

impl Scale {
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
    /// What chance gives on the part, if training had positions and enough of them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub grid: Option<GridNoise>,
}

impl Calibration {
    /// The limits, each further from its typical value by the share `by` of its distance.
    pub(crate) fn widened(&self, by: f32) -> Limits {
        let mut limits = self.limits;
        for chart in Chart::ALL.into_iter().filter(|_| by > 0.0) {
            let widen = |limit: f32| limit + by * (limit - chart.value(self.typical));
            if let [Some(upper), lower] = chart.limits(&self.limits) {
                chart.set_limits(&mut limits, widen(upper), lower.map(widen));
            }
        }
        limits
    }

    /// The score against `limits` and the charts that fire, drift aside.
    pub fn judge(&self, statistics: Statistics, limits: &Limits) -> (f32, Causes) {
        let scores = Chart::ALL.into_iter().flat_map(|chart| {
            let (value, typical) = (chart.value(statistics), chart.value(self.typical));
            let tails = chart.causes().iter().zip(chart.limits(limits));
            tails.filter_map(move |(&cause, rare)| {
                Some((cause, Scale { typical, rare: rare? }.place(value)))
            })
        });
        let fired = scores.clone().filter(|&(_, score)| score > 1.0).map(|(cause, _)| cause);
        (scores.map(|(_, score)| score).fold(0.0, f32::max), fired.collect())
    }
}
