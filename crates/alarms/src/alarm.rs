//! An alarm's state.

use std::collections::BTreeMap;

use meltwatch_detect::{Causes, Diagnosis, Verdict};
use meltwatch_frames::Position;
use serde::{Deserialize, Serialize};

/// What an alarm is about. Among those about the process, a later kind tells more.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    /// Signals come far more often than the model expects.
    EventRate,
    /// The pool has slowly moved away from what was trained.
    Drift,
    /// A run of signals that is long or severe.
    Fault,
    /// The same place fails layer after layer.
    Recurring,
    /// The camera repeats one image.
    FrozenCamera,
    /// A live camera sends nothing, or nothing that can be judged.
    SilentCamera,
    /// Frames keep being shed.
    Overload,
    /// Scoring has stopped on an error, or has had to leave its GPU.
    ScoringFailed,
}

impl Kind {
    /// The kinds that a stretch of verdicts in control ends.
    pub(crate) const OF_VERDICTS: [Self; 6] = [
        Self::EventRate,
        Self::Drift,
        Self::Fault,
        Self::Recurring,
        Self::FrozenCamera,
        Self::ScoringFailed,
    ];

    /// One trouble with the process often meets several of these rules.
    pub(crate) fn is_of_process(self) -> bool {
        self <= Self::Recurring
    }

    /// Whether this is no news while an alarm of the kind `other` stands.
    pub(crate) fn is_symptom_of(self, other: Self) -> bool {
        self < Self::Fault && self < other && other.is_of_process()
    }
}

/// How soon a person should act.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Severity {
    /// Look before the part is released.
    Warning = 1,
    /// Look now.
    Critical = 2,
}

/// Where in a build some evidence lies.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Place {
    /// The layer.
    pub layer: u32,
    /// The first frame.
    pub first_frame: u64,
    /// The last frame.
    pub last_frame: u64,
    /// The part on the plate.
    pub part: Option<u32>,
    /// The position of the worst window.
    pub position: Option<Position>,
}

impl From<&Verdict> for Place {
    fn from(&Verdict { layer, first_frame, last_frame, part, position, .. }: &Verdict) -> Self {
        Self { layer, first_frame, last_frame, part, position }
    }
}

/// What an alarm rests on.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Evidence {
    /// How often a rule was met.
    pub occurrences: u64,
    /// The frames concerned, over all occurrences.
    pub frames: u64,
    /// The highest score among them.
    pub peak_score: f32,
    /// The charts that fired.
    pub causes: Causes,
}

impl std::ops::AddAssign for Evidence {
    fn add_assign(&mut self, more: Self) {
        self.occurrences += more.occurrences;
        self.frames += more.frames;
        self.peak_score = self.peak_score.max(more.peak_score);
        self.causes = self.causes.union(more.causes);
    }
}

/// What a person did to an alarm.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Action {
    /// Who, as they said.
    pub by: String,
    /// Their comment.
    pub comment: String,
    /// The name of the token that they used, if any.
    pub token: String,
    /// When, since 1970.
    pub time_ms: u64,
}

/// Something a person should act on. Times are since 1970.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Alarm {
    /// Its number, never used twice in one journal.
    pub id: u64,
    /// What it is about.
    pub kind: Kind,
    /// How soon a person should act. It never falls.
    pub severity: Severity,
    /// What is wrong, in a sentence.
    pub message: String,
    /// Where its worst evidence lies, or the fault that withdrew its acknowledgement.
    pub place: Option<Place>,
    /// What it rests on.
    pub evidence: Evidence,
    /// How often each trouble was seen, which adds up to the evidence's occurrences. Empty for an alarm
    /// from a journal of format 1.
    #[serde(default)]
    pub troubles: BTreeMap<Diagnosis, u64>,
    /// When it was raised.
    pub raised_ms: u64,
    /// When its condition ended.
    pub cleared_ms: Option<u64>,
    /// Its acknowledgement.
    pub acknowledged: Option<Action>,
    /// Who shelved it, and until when.
    pub shelved: Option<(Action, u64)>,
}

/// A step in an alarm's life.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Change {
    /// The alarm is new.
    Raised,
    /// There is more evidence.
    Updated,
    /// A person has seen it.
    Acknowledged,
    /// Its condition has ended.
    Cleared,
    /// A person has put it aside for a time.
    Shelved,
    /// That time is over, or the severity has risen.
    Unshelved,
    /// No longer current and never acknowledged, it made room for newer alarms.
    Expired,
}

/// One change of an alarm, with the alarm's whole state after it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct AlarmChange {
    /// What happened.
    pub change: Change,
    /// The alarm afterwards.
    pub alarm: Alarm,
}

impl AlarmChange {
    /// Whether the alarm stays on the operator's list. As in ISA-18.2, one that has cleared stays
    /// until it is acknowledged, so that a short fault is not missed.
    pub fn is_active(&self) -> bool {
        let Alarm { cleared_ms, acknowledged, shelved, .. } = &self.alarm;
        self.change != Change::Expired
            && (cleared_ms.is_none() || acknowledged.is_none() || shelved.is_some())
    }
}
