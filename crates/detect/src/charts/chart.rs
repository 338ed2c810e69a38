//! What a chart is, and what it is given to measure.

use super::trimmed_mean::trimmed_mean;
use crate::engine::Readout;
use crate::intake::PreparedFrame;
use crate::reference::{FrameFeatures, Reference};
use crate::{Cause, Limits, Statistics};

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

impl Window<'_> {
    /// How far the pool's brightness is above what is expected, as a logarithm, sparks aside.
    pub(super) fn brightness_deviation(&self) -> f32 {
        let deviations = self.frames.iter().zip(self.features).map(|(frame, features)| {
            let power_w = frame.info.power_w.filter(|_| self.with_power);
            self.reference.brightness.deviation(features.look.brightness, frame, power_w)
        });
        trimmed_mean(deviations, SPARKS, SPARKS)
    }
}
