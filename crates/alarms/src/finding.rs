//! What the rules tell the register.

use crate::{Evidence, Kind, Place, Severity};

/// A rule is met.
#[derive(Debug, Clone, PartialEq)]
pub struct Trigger {
    /// Which rule.
    pub kind: Kind,
    /// How soon a person should act.
    pub severity: Severity,
    /// What is wrong, in a sentence.
    pub message: String,
    /// Where.
    pub place: Option<Place>,
    /// What has not been reported before.
    pub evidence: Evidence,
    /// Whether a fault has begun that is not the sequel of an earlier one.
    pub is_separate: bool,
}

impl Trigger {
    /// A trouble that has no place on the part, and no evidence as yet.
    pub fn new(kind: Kind, severity: Severity, message: String) -> Self {
        let evidence = Evidence::default();
        Self { kind, severity, message, place: None, evidence, is_separate: false }
    }
}

/// A change in the condition of one camera.
#[derive(Debug, Clone, PartialEq)]
pub enum Finding {
    /// A rule is met, or still met.
    Met(Trigger),
    /// A rule has not been met for its off-delay.
    Ended(Kind),
}
