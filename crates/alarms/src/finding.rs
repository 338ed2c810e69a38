//! What the rules tell the register.

use meltwatch_detect::Diagnosis;

use crate::{Alarm, Evidence, Kind, Place, Severity};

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

    /// The trouble that its message leads with.
    pub(crate) fn diagnosis(&self) -> Diagnosis {
        diagnosis_of(self.kind, &self.message)
    }

    /// The part that it is about, if it is about one part and not about the machine.
    pub(crate) fn part(&self) -> Option<u32> {
        part_of(self.kind, self.place)
    }
}

impl Alarm {
    /// The trouble that its message leads with.
    pub fn diagnosis(&self) -> Diagnosis {
        diagnosis_of(self.kind, &self.message)
    }

    /// The part that it is about, if it is about one part and not about the machine.
    pub fn part(&self) -> Option<u32> {
        part_of(self.kind, self.place)
    }
}

fn diagnosis_of(kind: Kind, message: &str) -> Diagnosis {
    let leads = |diagnosis: &Diagnosis| message.starts_with(diagnosis.title());
    match kind {
        Kind::FrozenCamera | Kind::SilentCamera => Diagnosis::Camera,
        _ => Diagnosis::ALL.iter().copied().find(leads).unwrap_or_default(),
    }
}

fn part_of(kind: Kind, place: Option<Place>) -> Option<u32> {
    place.filter(|_| matches!(kind, Kind::Fault | Kind::Recurring))?.part
}

/// A change in the condition of one camera.
#[derive(Debug, Clone, PartialEq)]
pub enum Finding {
    /// A rule is met, or still met.
    Met(Trigger),
    /// A rule has not been met for its off-delay.
    Ended(Kind),
}
