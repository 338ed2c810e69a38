//! The diagnoses that a verdict can carry, and their names.

use std::fmt;

use serde::{Deserialize, Serialize};

/// What kind of trouble a signal looks like. It needs no labels, and is a lead and not a proof.
#[derive(
    Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Diagnosis {
    /// The pool is much larger than expected.
    Overheating,
    /// The pool is much smaller or dimmer than expected.
    LowEnergy,
    /// Sparks in most frames.
    Spatter,
    /// A broad glow beside or behind the pool.
    Plume,
    /// A second bright spot that stays beside the pool.
    SecondPool,
    /// The pool's size, shape or place changes from frame to frame as it should not.
    UnstablePool,
    /// There is no pool although the laser is commanded on.
    LostPool,
    /// The laser's measured power or position departs from the commanded one.
    Laser,
    /// The camera repeats one image, or has stopped sending.
    Camera,
    /// None of the others fits. Most false signals get this.
    #[default]
    Unknown,
}

impl Diagnosis {
    /// Every diagnosis.
    pub const ALL: &[Self] = &[
        Self::Overheating,
        Self::LowEnergy,
        Self::Spatter,
        Self::Plume,
        Self::SecondPool,
        Self::UnstablePool,
        Self::LostPool,
        Self::Laser,
        Self::Camera,
        Self::Unknown,
    ];

    /// The name used in files and programs.
    pub fn name(self) -> &'static str {
        self.words().0
    }

    /// The words that a message about it begins with.
    pub fn title(self) -> &'static str {
        self.words().1
    }

    fn words(self) -> (&'static str, &'static str) {
        match self {
            Self::Overheating => ("overheating", "Overheating"),
            Self::LowEnergy => ("low_energy", "Low energy"),
            Self::Spatter => ("spatter", "Spatter"),
            Self::Plume => ("plume", "Plume"),
            Self::SecondPool => ("second_pool", "Second pool"),
            Self::UnstablePool => ("unstable_pool", "Unstable pool"),
            Self::LostPool => ("lost_pool", "Lost pool"),
            Self::Laser => ("laser", "Laser fault"),
            Self::Camera => ("camera", "Camera fault"),
            Self::Unknown => ("unknown", "Unusual pool"),
        }
    }
}

impl fmt::Display for Diagnosis {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}
