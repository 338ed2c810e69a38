//! The control charts that share the false-signal rate α.

use serde::{Deserialize, Serialize};

use crate::{Cause, Statistics};

/// The control limits of each statistic. `None` where the model does not use the chart.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Limits {
    /// Upper limit of T².
    pub t2: f32,
    /// Lower limit of S².
    pub s2_lower: Option<f32>,
    /// Upper limit of S².
    pub s2_upper: f32,
    /// Upper limit of the lasting statistic.
    pub lasting: Option<f32>,
    /// Upper limit of the motion statistic.
    pub motion: Option<f32>,
    /// Upper limit of the drift statistic.
    pub drift: Option<f32>,
    /// Upper limit of the measured channels' departure.
    #[serde(default)]
    pub measured: Option<f32>,
}

/// A control chart.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Chart {
    /// Hotelling's T² of the bottleneck.
    T2,
    /// The variance of the residual.
    S2,
    /// The classifier's odds of an alteration that stays.
    Lasting,
    /// Its odds of one that changes from frame to frame.
    Motion,
    /// The machine's own sensors against the commands.
    Measured,
}

impl Chart {
    /// Every chart.
    pub const ALL: [Self; 5] = [Self::T2, Self::S2, Self::Lasting, Self::Motion, Self::Measured];

    /// Its name on an axis.
    pub fn title(self) -> &'static str {
        match self {
            Self::T2 => "T²",
            Self::S2 => "S²",
            Self::Lasting => "Lasting difference",
            Self::Motion => "Motion",
            Self::Measured => "Measured against commanded",
        }
    }

    /// What a window above its upper limit is marked with, and one below its lower limit.
    pub fn causes(self) -> &'static [Cause] {
        match self {
            Self::T2 => &[Cause::T2],
            Self::S2 => &[Cause::S2High, Cause::S2Low],
            Self::Lasting => &[Cause::Lasting],
            Self::Motion => &[Cause::Motion],
            Self::Measured => &[Cause::Measured],
        }
    }

    /// Its place among `statistics`.
    pub fn statistic(self, statistics: &mut Statistics) -> &mut f32 {
        match self {
            Self::T2 => &mut statistics.t2,
            Self::S2 => &mut statistics.s2,
            Self::Lasting => &mut statistics.lasting,
            Self::Motion => &mut statistics.motion,
            Self::Measured => &mut statistics.measured,
        }
    }

    /// Its value among `statistics`.
    pub fn value(self, mut statistics: Statistics) -> f32 {
        *self.statistic(&mut statistics)
    }

    /// Its upper and lower limit among `limits`.
    pub fn limits(self, limits: &Limits) -> [Option<f32>; 2] {
        match self {
            Self::T2 => [Some(limits.t2), None],
            Self::S2 => [Some(limits.s2_upper), limits.s2_lower],
            Self::Lasting => [limits.lasting, None],
            Self::Motion => [limits.motion, None],
            Self::Measured => [limits.measured, None],
        }
    }

    /// The inverse of [`Chart::limits`].
    pub fn set_limits(self, limits: &mut Limits, upper: f32, lower: Option<f32>) {
        match self {
            Self::T2 => limits.t2 = upper,
            Self::S2 => (limits.s2_upper, limits.s2_lower) = (upper, lower),
            Self::Lasting => limits.lasting = Some(upper),
            Self::Motion => limits.motion = Some(upper),
            Self::Measured => limits.measured = Some(upper),
        }
    }
}
