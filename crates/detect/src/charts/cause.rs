//! Why a window signals.

use std::fmt;

use serde::{Deserialize, Serialize};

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
    /// The pool differs from normal through much of the window.
    Lasting,
    /// The pool changes from frame to frame in a way that one in control does not.
    Motion,
    /// The pool has slowly moved away from what was trained.
    Drift,
    /// The laser is commanded on and the camera sees no pool.
    MissingPool,
    /// The camera repeats its images.
    Frozen,
    /// The measured power, position or photodiode departs from the commands.
    Measured,
    /// The picture is not that of the camera as it was trained.
    Picture,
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
        Self::Picture,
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
            Self::Picture => "picture",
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

    /// Whether the camera has failed to show the process, so that nothing is known of that.
    pub fn is_of_camera(self) -> bool {
        self.contains(Cause::Frozen) || self.contains(Cause::Picture)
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
