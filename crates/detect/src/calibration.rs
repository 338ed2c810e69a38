//! Control limits, and holding a measurement to them.

use serde::{Deserialize, Serialize};

use crate::intake::Shot;
use crate::reference::Measurement;
use crate::{Cause, Causes, Limits, Statistics};

/// What a stream says beside its frames. The statistics depend on it, so each case has its own
/// limits.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Commands {
    /// Whether frames are turned by their positions.
    pub positions: bool,
    /// Whether the laser's power is known.
    pub power: bool,
}

impl Commands {
    /// What all of `shots` have.
    pub fn of(shots: &[Shot]) -> Self {
        Self {
            positions: shots.iter().all(|shot| shot.info.position.is_some()),
            power: shots.iter().all(|shot| shot.info.power_w.is_some()),
        }
    }

    /// Whether these include `other`.
    pub fn cover(self, other: Self) -> bool {
        self.positions >= other.positions && self.power >= other.power
    }
}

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
    /// The scale of each lasting indicator; empty without that chart.
    pub lasting: Vec<Anchors>,
    /// The scale of each motion indicator; empty without that chart.
    pub motion: Vec<Anchors>,
    /// The median of each statistic.
    pub typical: Statistics,
    /// The control limits.
    pub limits: Limits,
}

impl Calibration {
    /// The charted values. A chart of several indicators shows the most unusual of them.
    pub fn statistics(&self, measurement: &Measurement) -> Statistics {
        let highest = |scales: &[Anchors], values: &[f32]| {
            let places = scales.iter().zip(values).map(|(scale, &value)| scale.place(value));
            places.reduce(f32::max).unwrap_or(0.0)
        };
        Statistics {
            t2: measurement.t2,
            s2: measurement.s2,
            lasting: highest(&self.lasting, &measurement.lasting),
            motion: highest(&self.motion, &measurement.motion),
            drift: 0.0,
        }
    }

    /// The score and the charts that fire, drift aside.
    pub fn judge(&self, statistics: &Statistics) -> (f32, Causes) {
        let Self { typical, limits, .. } = self;
        let charts = [
            (Cause::T2, statistics.t2, typical.t2, Some(limits.t2)),
            (Cause::S2High, statistics.s2, typical.s2, Some(limits.s2_upper)),
            (Cause::S2Low, statistics.s2, typical.s2, limits.s2_lower),
            (Cause::Lasting, statistics.lasting, typical.lasting, limits.lasting),
            (Cause::Motion, statistics.motion, typical.motion, limits.motion),
        ];
        let scores = charts.map(|(cause, value, typical, limit)| {
            (cause, limit.map_or(0.0, |rare| Anchors { typical, rare }.place(value)))
        });
        let fired = scores.iter().filter(|(_, score)| *score > 1.0).map(|&(cause, _)| cause);
        (scores.iter().map(|&(_, score)| score).fold(0.0, f32::max), fired.collect())
    }
}
