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
}

/// A change in the condition of one camera.
#[derive(Debug, Clone, PartialEq)]
pub enum Finding {
    /// A rule is met, or still met.
    Met(Trigger),
    /// A rule has not been met for its off-delay.
    Ended(Kind),
}
