//! What the detector says about one window.

use std::fmt;

use meltwatch_frames::Position;
use serde::{Deserialize, Serialize};

use crate::Diagnosis;

/// Why a window signals.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Cause {
    /// Hotelling's T² of the bottleneck is above its limit.
    T2,
    /// The residual variance is above its upper limit.
    S2High,
    /// The residual variance is below its lower limit.
    S2Low,
    /// The same pixels differ from normal through much of the window.
    Lasting,
    /// The pool changes from frame to frame in a way that one in control does not.
    Motion,
    /// The pool has slowly moved away from what was trained.
    Drift,
    /// The laser is commanded on and the camera sees no pool.
    MissingPool,
    /// The camera repeats one image.
    Frozen,
    /// The measured power, position or photodiode departs from the commands.
    Measured,
}

impl Cause {
    /// Every cause.
    pub const ALL: &[Self] = &[
        Self::T2,
        Self::S2High,
        Self::S2Low,
        Self::Lasting,
        Self::Motion,
        Self::Drift,
        Self::MissingPool,
        Self::Frozen,
        Self::Measured,
    ];

    /// The name used in files and messages.
    pub fn name(self) -> &'static str {
        match self {
            Self::T2 => "t2",
            Self::S2High => "s2_high",
            Self::S2Low => "s2_low",
            Self::Lasting => "lasting",
            Self::Motion => "motion",
            Self::Drift => "drift",
            Self::MissingPool => "missing_pool",
            Self::Frozen => "frozen",
            Self::Measured => "measured",
        }
    }
}

/// A set of [`Cause`]s. Displays as their names joined by `+`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "Vec<Cause>", into = "Vec<Cause>")]
pub struct Causes(u16);

impl Causes {
    /// Whether `cause` is in the set.
    pub fn contains(self, cause: Cause) -> bool {
        self.0 & 1 << cause as u16 != 0
    }

    /// Whether the set has no member.
    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    /// The members of either set.
    #[must_use]
    pub fn union(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    /// The members, in the order of [`Cause::ALL`].
    pub fn iter(self) -> impl Iterator<Item = Cause> {
        Cause::ALL.iter().copied().filter(move |&cause| self.contains(cause))
    }
}

impl FromIterator<Cause> for Causes {
    fn from_iter<I: IntoIterator<Item = Cause>>(causes: I) -> Self {
        Self(causes.into_iter().fold(0, |bits, cause| bits | 1 << cause as u16))
    }
}

impl From<Vec<Cause>> for Causes {
    fn from(causes: Vec<Cause>) -> Self {
        causes.into_iter().collect()
    }
}

impl From<Causes> for Vec<Cause> {
    fn from(causes: Causes) -> Self {
        causes.iter().collect()
    }
}

impl fmt::Display for Causes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.iter().map(Cause::name).collect::<Vec<_>>().join("+"))
    }
}

/// The charted statistics of one window. A chart that the model does not use reads 0.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Statistics {
    /// Hotelling's T² of the bottleneck.
    pub t2: f32,
    /// The variance of the reconstruction's residual.
    pub s2: f32,
    /// How far the residual that lasts through the window is from normal.
    pub lasting: f32,
    /// How far the frame-to-frame change is from normal.
    pub motion: f32,
    /// The share by which the pool's brightness has drifted, from an exponentially weighted
    /// moving average.
    pub drift: f32,
    /// How far the measured channels are from the commands, in their tolerances; 0 without any.
    #[serde(default)]
    pub measured: f32,
}

/// The control limits of each statistic. `None` where the model does not use the chart.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Limits {
    /// Upper limit of T².
    pub t2: f32,
    /// Lower limit of S².
    pub s2_lower: Option<f32>,
    /// Upper limit of S².
    pub s2_upper: f32,
    /// Upper limit of the lasting residual.
    pub lasting: Option<f32>,
    /// Upper limit of the motion statistic.
    pub motion: Option<f32>,
    /// Upper limit of the drift statistic.
    pub drift: Option<f32>,
    /// Upper limit of the measured channels' departure.
    #[serde(default)]
    pub measured: Option<f32>,
}

/// A pool in an engineer's terms.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Look {
    /// Camera pixels in the bright core.
    pub area_px: f32,
    /// The light of the pool and its tail, in camera pixels at a normal pool's peak level.
    pub brightness: f32,
    /// Bright camera pixels where a normal pool has none.
    pub spatter_px: f32,
}

/// The detector's judgement of one window.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Verdict {
    /// The window's layer.
    pub layer: u32,
    /// The index of its first frame.
    pub first_frame: u64,
    /// The index of its last frame. Dark frames between the two are not part of the window.
    pub last_frame: u64,
    /// The camera's time of the last frame.
    pub time_ns: Option<u64>,
    /// The part under the middle frame, as the commands name it or the positions show it.
    pub part: Option<u32>,
    /// The position of the middle frame.
    pub position: Option<Position>,
    /// The charted values.
    pub statistics: Statistics,
    /// The limits that they were held to.
    pub limits: Limits,
    /// All charts as one number: about 0 for a typical window, 1 at a limit, more beyond it.
    pub score: f32,
    /// Why the window signals; empty when it does not.
    pub causes: Causes,
    /// The mean look of its frames.
    pub look: Look,
    /// The area that the commands, the heat and the place on the plate lead one to expect. For a
    /// model without a process model it is the normal one.
    #[serde(default)]
    pub expected_area_px: f32,
    /// The trouble that it looks like, if it signals.
    #[serde(default)]
    pub diagnosis: Option<Diagnosis>,
    /// The time from its first frame to the end of its last, if the camera's rate is known.
    #[serde(default)]
    pub duration_ms: Option<f32>,
    /// The length of track under its frames, if their positions are known.
    #[serde(default)]
    pub length_mm: Option<f32>,
}

impl Verdict {
    /// Whether the window is out of control.
    pub fn signal(&self) -> bool {
        !self.causes.is_empty()
    }

    /// Whether it lies in another part than `part`, as far as both are known.
    pub fn leaves_part(&self, part: Option<u32>) -> bool {
        self.part.zip(part).is_some_and(|(own, other)| own != other)
    }
}

/// What became of the frames given to a detector.
///
/// Once a layer has ended, each of its frames is scored, dark or unscored.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Counts {
    /// Frames in at least one judged window.
    pub scored: u64,
    /// Frames with the laser off.
    pub dark: u64,
    /// Frames that were shed, or lay in a run of lit frames too short for a window.
    pub unscored: u64,
    /// Indices that never arrived.
    pub missing: u64,
    /// Windows judged.
    pub windows: u64,
    /// Windows that signalled.
    pub signals: u64,
}

impl Counts {
    /// The frames that arrived and are accounted for.
    pub fn frames(&self) -> u64 {
        self.scored + self.dark + self.unscored
    }
}

impl std::ops::AddAssign for Counts {
    fn add_assign(&mut self, other: Self) {
        self.scored += other.scored;
        self.dark += other.dark;
        self.unscored += other.unscored;
        // Senders choose the indices, so a gap can be as large as they like.
        self.missing = self.missing.saturating_add(other.missing);
        self.windows += other.windows;
        self.signals += other.signals;
    }
}

/// The totals of a layer that has ended.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct LayerSummary {
    /// The layer's number.
    pub layer: u32,
    /// What became of its frames.
    pub counts: Counts,
    /// Events in it.
    pub events: u64,
    /// The highest score of its windows.
    pub peak_score: f32,
}
