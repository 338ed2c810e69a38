//! The statistics of one window.

use serde::{Deserialize, Serialize};

use super::trimmed_mean::trimmed_mean;
use super::{Class, OddsRule, Readout, Reference};
use crate::intake::{Departure, PreparedFrame};

/// The charted statistics of one window. A chart that the model does not use reads 0.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Statistics {
    /// Hotelling's T² of the bottleneck.
    pub t2: f32,
    /// The variance of the reconstruction's residual.
    pub s2: f32,
    /// How likely the network finds it that the pool differs from normal through much of the window.
    pub lasting: f32,
    /// How likely it finds it that the pool changes from frame to frame as it should not.
    pub motion: f32,
    /// The share by which the pool's size has drifted, from an exponentially weighted
    /// moving average.
    pub drift: f32,
    /// How far the measured channels are from the commands, in their tolerances; 0 without any.
    #[serde(default)]
    pub measured: f32,
}

impl Statistics {
    /// These, with what the window `before` carries over to them.
    #[doc(hidden)]
    #[must_use]
    pub fn after(self, before: Self, rule: OddsRule) -> Self {
        Self {
            lasting: rule.after(before.lasting, self.lasting),
            motion: rule.after(before.motion, self.motion),
            ..self
        }
    }
}

/// All that is known about one window.
#[derive(Debug, Clone, Copy)]
pub struct Window<'a> {
    /// What is in control.
    pub reference: &'a Reference,
    /// What the network says.
    pub readout: Readout<'a>,
    /// Its frames.
    pub frames: &'a [PreparedFrame],
}

/// A window's statistics before they are held to any limit.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Measurement {
    /// From this window alone: without the drift, and before [`Statistics::after`].
    pub statistics: Statistics,
    /// How much larger the pools are than their pictures were scaled for, as a logarithm.
    pub deviation: f32,
}

impl Window<'_> {
    /// Measures it.
    pub fn measure(&self) -> Measurement {
        let (sparks, frames) = (self.reference.spark_frames, self.frames.iter());
        let photodiode = lasting_departure(self.frames, |departure| departure.photodiode);
        let odds = |class| self.reference.odds.statistic(self.readout.evidence_of(class));
        let statistics = Statistics {
            t2: self.reference.bottleneck.t2(self.readout.bottleneck),
            s2: self.s2(),
            lasting: odds(Class::Lasting),
            motion: odds(Class::Motion),
            drift: 0.0,
            measured: laser_departure(self.frames).max(photodiode.abs()),
        };
        let deviation = trimmed_mean(frames.map(|frame| frame.size - frame.level), sparks, sparks);
        Measurement { statistics, deviation }
    }

    fn s2(&self) -> f32 {
        let Readout { squares, map, .. } = self.readout;
        let frames = squares.len() as f32;
        let sum = match self.reference.spark_frames {
            0 => squares.iter().sum(),
            sparks => frames * trimmed_mean(squares.iter().copied(), 0, sparks),
        };
        sum / (frames * map.len() as f32 - 1.0)
    }
}

/// The departure of the laser's own power or position from its commands, in tolerances.
pub(crate) fn laser_departure(frames: &[PreparedFrame]) -> f32 {
    let [x, y] = [0, 1].map(|axis| lasting_departure(frames, |departure| departure.position[axis]));
    lasting_departure(frames, |departure| departure.power).abs().max(x.hypot(y))
}

/// The mean of the middle values. At a track's ends, a reading may belong to the pause beside it.
fn lasting_departure(frames: &[PreparedFrame], value: impl Fn(Departure) -> f32) -> f32 {
    let outer = frames.len() / 3;
    trimmed_mean(frames.iter().map(|frame| value(frame.departure)), outer, outer)
}
