//! The control charts that share the false-signal rate α.
//!
//! Each is one file that says what it measures, what share of α it gets and what its signal means.
//! Training and scoring only go through [`CHARTS`].

mod lasting;
pub(crate) mod measured;
mod motion;
mod s2;
mod t2;
mod trimmed_mean;

use self::trimmed_mean::trimmed_mean;
use crate::engine::Readout;
use crate::intake::PreparedFrame;
use crate::reference::{FrameFeatures, Reference};
use crate::{Cause, Limits, Statistics};

/// Every chart.
pub const CHARTS: [&Chart; 5] =
    [&t2::CHART, &s2::CHART, &lasting::CHART, &motion::CHART, &measured::CHART];

/// Frames of a window that may be as unusual as they like: a process in control has sparks.
pub const SPARKS: usize = 2;

/// All that is known about one window.
#[derive(Debug, Clone, Copy)]
pub struct Window<'a> {
    /// What is in control.
    pub reference: &'a Reference,
    /// What the network says.
    pub readout: Readout<'a>,
    /// Its frames.
    pub frames: &'a [PreparedFrame],
    /// What was measured on each.
    pub features: &'a [FrameFeatures],
    /// Whether the commanded power counts.
    pub with_power: bool,
}

/// One side of a chart.
#[derive(Debug, Clone, Copy)]
pub struct Tail {
    /// What a window beyond the limit is marked with.
    pub cause: Cause,
    /// Its part of α.
    pub share: f64,
    /// What such a window shows, in an engineer's words.
    pub finding: &'static str,
}

/// A control chart.
#[derive(Debug)]
pub struct Chart {
    /// Its name in a model file.
    pub name: &'static str,
    /// Its name on an axis.
    pub title: &'static str,
    /// How many indicators it measures. One is charted as it is; of several, the most unusual.
    /// New ones go at the end, where a model that was trained without them passes over them.
    pub indicators: usize,
    pub(crate) measure: fn(&Window, &mut [f32]),
    /// Its upper side, and its lower one if it has that.
    pub tails: &'static [Tail],
    /// Its upper limit is never set below this.
    pub least_limit: f32,
    /// Its place among a verdict's statistics.
    pub statistic: fn(&mut Statistics) -> &mut f32,
    /// Its upper and lower limit among a verdict's.
    pub limits: fn(&Limits) -> [Option<f32>; 2],
    /// The inverse of `limits`.
    pub set_limits: fn(&mut Limits, f32, Option<f32>),
}

impl Chart {
    /// Its value among `statistics`.
    pub fn value(&self, mut statistics: Statistics) -> f32 {
        *(self.statistic)(&mut statistics)
    }
}

/// A window's indicators before they are held to any limit.
#[derive(Debug, Clone, PartialEq)]
pub struct Measurement {
    /// Those of each chart in turn.
    indicators: Vec<f32>,
    /// How far the brightness is above what is expected, as a logarithm.
    pub deviation: f32,
    /// The mean logarithm of the crops' zoom where it is below 0, and where it is above.
    pub zoom: [f32; 2],
}

impl Measurement {
    /// Measures one window.
    pub fn of(window: &Window) -> Self {
        let mut indicators = vec![0.0; CHARTS.iter().map(|chart| chart.indicators).sum()];
        let mut rest = &mut indicators[..];
        for chart in CHARTS {
            let (own, later) = rest.split_at_mut(chart.indicators);
            (chart.measure)(window, own);
            rest = later;
        }
        let zooms = window.frames.iter().map(|frame| frame.zoom().ln());
        let zoom = zooms.fold([0.0; 2], |[low, high], z| [low + z.min(0.0), high + z.max(0.0)]);
        let zoom = zoom.map(|sum| sum / window.frames.len() as f32);
        Self { indicators, deviation: window.brightness_deviation(), zoom }
    }

    /// The indicators of `chart`.
    pub fn indicators(&self, chart: &Chart) -> &[f32] {
        let earlier = CHARTS.iter().take_while(|other| other.name != chart.name);
        &self.indicators[earlier.map(|chart| chart.indicators).sum()..][..chart.indicators]
    }

    /// The residual's variance.
    pub fn s2(&self) -> f32 {
        self.indicators(&s2::CHART)[0]
    }
}

impl Window<'_> {
    /// How far the pool's brightness is above what is expected, as a logarithm, sparks aside.
    fn brightness_deviation(&self) -> f32 {
        let deviations = self.frames.iter().zip(self.features).map(|(frame, features)| {
            let power_w = frame.info.power_w.filter(|_| self.with_power);
            self.reference.brightness.deviation(features.look.brightness, frame, power_w)
        });
        trimmed_mean(deviations, SPARKS, SPARKS)
    }
}
