//! The life cycle of alarms.

use std::collections::{BTreeMap, BTreeSet};

use meltwatch_detect::Diagnosis;

use crate::policy::LifeCycle;
use crate::{Action, Alarm, AlarmChange, Change, Entry, Finding, Kind, Policy, Source, Trigger};

/// Each part gets an alarm of its own, up to this many at a time for one camera. A trouble in more
/// parts than that is the machine's, and further alarms would only bury the first.
const MOST_PART_ALARMS: usize = 16;

/// Why a person cannot act on an alarm.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[expect(missing_docs, reason = "each message explains its variant")]
pub enum ActionError {
    #[error("there is no active alarm {0}")]
    NotActive(u64),
    #[error("alarm {id} has been acknowledged already, by {by}")]
    Acknowledged { id: u64, by: String },
    #[error("alarm {0} is not shelved")]
    NotShelved(u64),
    #[error("the policy allows shelving for at most {limit_s} s")]
    TooLong { limit_s: u64 },
}

#[derive(Debug)]
struct Listed {
    source: Source,
    alarm: Alarm,
    /// The rules that keep it from clearing.
    met: BTreeSet<Kind>,
    announced_ms: u64,
    has_news: bool,
    /// The occurrences up to the latest fault that a person must have seen to acknowledge it.
    to_be_seen: u64,
    /// What the latest run of signals is counted as.
    latest_run: Option<Diagnosis>,
}

impl Listed {
    fn new(source: Source, alarm: Alarm, announced_ms: u64) -> Self {
        let met = alarm.cleared_ms.is_none().then_some(alarm.kind).into_iter().collect();
        let to_be_seen = alarm.evidence.occurrences;
        Self { source, alarm, met, announced_ms, has_news: false, to_be_seen, latest_run: None }
    }

    /// A run of signals may come to look like another trouble as it grows, and then counts as that.
    fn count_trouble(&mut self, trigger: &Trigger) {
        let (troubles, diagnosis) = (&mut self.alarm.troubles, trigger.diagnosis());
        let mut more = trigger.evidence.occurrences;
        if trigger.kind == Kind::Fault
            && trigger.evidence.frames > 0
            && (more > 0 || self.latest_run.is_some())
        {
            let earlier = self.latest_run.replace(diagnosis).filter(|_| more == 0);
            if let Some(count) = earlier.and_then(|earlier| troubles.get_mut(&earlier)) {
                (*count, more) = (*count - 1, 1);
            }
        }
        *troubles.entry(diagnosis).or_default() += more;
        troubles.retain(|_, count| *count > 0);
    }

    fn stands(&self) -> bool {
        self.alarm.cleared_ms.is_none()
    }

    /// Whether evidence of `kind` belongs to this alarm rather than to a new one.
    fn takes(&self, kind: Kind) -> bool {
        let Alarm { kind: own, acknowledged, shelved, .. } = &self.alarm;
        if kind == *own || self.met.contains(&kind) && shelved.is_none() {
            return self.stands() || shelved.is_some();
        }
        // A person who has attended to one trouble must be told of another.
        let is_unattended = acknowledged.is_none() && shelved.is_none();
        let is_related = kind.is_of_process() && own.is_of_process();
        self.stands() && (kind.is_symptom_of(*own) || is_related && is_unattended)
    }

    /// Gives the change that must be announced at once, if any.
    fn add(&mut self, trigger: Trigger) -> Option<Change> {
        self.count_trouble(&trigger);
        let alarm = &mut self.alarm;
        // An acknowledgement covers the trouble that the person saw, however long that lasts.
        let is_unseen =
            alarm.acknowledged.is_some() && (trigger.is_separate || alarm.cleared_ms.is_some());
        let leaves_shelf = alarm.shelved.take_if(|_| trigger.severity > alarm.severity).is_some();
        let has_escalated = trigger.severity > alarm.severity || trigger.kind > alarm.kind;
        let is_worst =
            trigger.kind != Kind::Fault || trigger.evidence.peak_score >= alarm.evidence.peak_score;
        let takes_over = trigger.kind >= alarm.kind && (has_escalated || is_unseen || is_worst);
        if trigger.is_separate || takes_over && trigger.evidence.occurrences > 0 {
            self.to_be_seen = alarm.evidence.occurrences + trigger.evidence.occurrences;
        }
        if takes_over {
            (alarm.kind, alarm.message, alarm.place) =
                (trigger.kind, trigger.message, trigger.place);
        }
        if has_escalated || is_unseen {
            alarm.acknowledged = None;
        }
        alarm.severity = alarm.severity.max(trigger.severity);
        alarm.evidence += trigger.evidence;
        alarm.cleared_ms = None;
        self.met.insert(trigger.kind);
        self.has_news = true;
        match leaves_shelf {
            true => Some(Change::Unshelved),
            false => (has_escalated || is_unseen).then_some(Change::Updated),
        }
    }
}

/// The active alarms of all cameras. Times are milliseconds since 1970.
#[derive(Debug)]
pub struct Register {
    rules: LifeCycle,
    last_id: u64,
    listed: BTreeMap<u64, Listed>,
    watched: Vec<Source>,
    changes: Vec<Entry<AlarmChange>>,
}

impl Register {
    /// Goes on from the journal's `active` alarms and the highest id that it has seen.
    pub fn new(policy: &Policy, active: Vec<Entry<AlarmChange>>, last_id: u64) -> Self {
        let list = |Entry { source, body, time_ms, .. }: Entry<AlarmChange>| {
            (body.alarm.id, Listed::new(source, body.alarm, time_ms))
        };
        let listed = active.into_iter().map(list).collect();
        Self { rules: policy.alarms, last_id, listed, watched: Vec::new(), changes: Vec::new() }
    }

    /// A stream begins. Its camera's alarms about overload or another build clear, but not that of
    /// its silence, which only frames end.
    pub fn begin_stream(&mut self, source: &Source, now_ms: u64) {
        self.watched.push(source.clone());
        let is_over = |of: &Source, kind| {
            kind == Kind::Overload || kind != Kind::SilentCamera && of.build != source.build
        };
        self.end_rules(source, now_ms, is_over);
    }

    /// A stream ends. If it was not `finished`, nobody knows whether its alarms' conditions have
    /// ended, so they stand until the camera returns or a person acknowledges them.
    pub fn end_stream(&mut self, source: &Source, finished: bool, now_ms: u64) {
        if let Some(at) = self.watched.iter().position(|watched| watched == source) {
            self.watched.swap_remove(at);
        }
        let attended = |listed: &Listed| finished || listed.alarm.acknowledged.is_some();
        for id in self.ids(|listed| listed.source == *source && attended(listed)) {
            self.end_rules_of(id, now_ms, |_, _| true);
        }
    }

    /// Raises, updates or clears an alarm of the camera `source`.
    pub fn report(&mut self, source: &Source, finding: Finding, now_ms: u64) {
        let trigger = match finding {
            Finding::Met(trigger) => trigger,
            Finding::Ended(ended) => {
                return self.end_rules(source, now_ms, |_, kind| kind == ended);
            }
        };
        let of_parts = self.ids(|listed| {
            listed.source == *source && listed.stands() && listed.alarm.part().is_some()
        });
        let is_of_another_part = |listed: &Listed| {
            of_parts.len() < MOST_PART_ALARMS
                && listed.alarm.part().zip(trigger.part()).is_some_and(|(own, other)| own != other)
        };
        let taker = (self.listed.values_mut())
            .filter(|listed| {
                listed.source == *source
                    && listed.takes(trigger.kind)
                    && !is_of_another_part(listed)
            })
            .min_by_key(|listed| {
                (listed.alarm.part() != trigger.part(), listed.alarm.kind != trigger.kind)
            });
        let Some(listed) = taker else { return self.raise(source, trigger, now_ms) };
        if let Some(change) = listed.add(trigger) {
            let id = listed.alarm.id;
            self.announce(id, change, now_ms);
        }
    }

    /// Records that a person has seen an alarm.
    pub fn acknowledge(&mut self, id: u64, action: Action) -> Result<(), ActionError> {
        let Listed { alarm, source, .. } =
            self.listed.get_mut(&id).ok_or(ActionError::NotActive(id))?;
        if let Some(earlier) = &alarm.acknowledged {
            return Err(ActionError::Acknowledged { id, by: earlier.by.clone() });
        }
        let is_watched = self.watched.iter().any(|watched| watched.is_same_camera(source));
        let now_ms = alarm.acknowledged.insert(action).time_ms;
        self.announce(id, Change::Acknowledged, now_ms);
        if !is_watched {
            self.end_rules_of(id, now_ms, |_, _| true);
        }
        Ok(())
    }

    /// Whether a separate or a worse fault has joined an alarm since it was as a person has `seen` it.
    /// If so, what was held back is announced, so that they can look again.
    pub fn has_unseen_fault(&mut self, seen: &Alarm, now_ms: u64) -> bool {
        let Some(Listed { alarm, to_be_seen, has_news, .. }) = self.listed.get(&seen.id) else {
            return false;
        };
        let fault = |it: &Alarm| {
            it.place.filter(|_| it.kind == Kind::Fault).map(|at| (at.layer, at.first_frame))
        };
        let is_unseen = seen.evidence.occurrences < *to_be_seen
            || (seen.severity, seen.kind, fault(seen))
                != (alarm.severity, alarm.kind, fault(alarm));
        if is_unseen && *has_news {
            self.announce(seen.id, Change::Updated, now_ms);
        }
        is_unseen
    }

    /// Puts an alarm aside for `duration_s`, in which new evidence is held back, unless it raises
    /// the severity or withdraws an acknowledgement. 0 takes it off the shelf.
    pub fn shelve(&mut self, id: u64, duration_s: u64, action: Action) -> Result<(), ActionError> {
        let alarm = &mut self.listed.get_mut(&id).ok_or(ActionError::NotActive(id))?.alarm;
        let (now_ms, limit_s) = (action.time_ms, self.rules.max_shelve_s);
        match duration_s {
            0 if alarm.shelved.is_none() => return Err(ActionError::NotShelved(id)),
            0 => self.unshelve(id, now_ms),
            _ if duration_s > limit_s => return Err(ActionError::TooLong { limit_s }),
            _ => {
                alarm.shelved = Some((action, now_ms + 1000 * duration_s));
                self.announce(id, Change::Shelved, now_ms);
            }
        }
        Ok(())
    }

    /// Announces evidence that was held back, and ends shelvings. Call it several times a second.
    pub fn tick(&mut self, now_ms: u64) {
        let is_over = |(_, until_ms): &(Action, u64)| *until_ms <= now_ms;
        for id in self.ids(|listed| listed.alarm.shelved.as_ref().is_some_and(is_over)) {
            self.unshelve(id, now_ms);
        }
        let interval_ms = 1000 * self.rules.update_interval_s;
        let is_due = |listed: &Listed| now_ms.abs_diff(listed.announced_ms) >= interval_ms;
        for id in
            self.ids(|listed| listed.has_news && listed.alarm.shelved.is_none() && is_due(listed))
        {
            self.announce(id, Change::Updated, now_ms);
        }
    }

    /// Announces all that was held back, even on the shelf, so that a restart does not lose it.
    pub fn flush(&mut self, now_ms: u64) {
        for id in self.ids(|listed| listed.has_news) {
            self.announce(id, Change::Updated, now_ms);
        }
    }

    /// The changes since the last call, for the journal.
    pub fn take_changes(&mut self) -> Vec<Entry<AlarmChange>> {
        std::mem::take(&mut self.changes)
    }

    fn ids(&self, wanted: impl Fn(&Listed) -> bool) -> Vec<u64> {
        self.listed.values().filter(|listed| wanted(listed)).map(|listed| listed.alarm.id).collect()
    }

    fn raise(&mut self, source: &Source, trigger: Trigger, now_ms: u64) {
        let diagnosis = trigger.diagnosis();
        let Trigger { kind, severity, message, place, mut evidence, .. } = trigger;
        evidence.occurrences = 1;
        self.last_id += 1;
        let alarm = Alarm {
            id: self.last_id,
            kind,
            severity,
            message,
            place,
            evidence,
            troubles: [(diagnosis, 1)].into(),
            raised_ms: now_ms,
            cleared_ms: None,
            acknowledged: None,
            shelved: None,
        };
        let latest_run = (kind == Kind::Fault && evidence.frames > 0).then_some(diagnosis);
        let listed = Listed { latest_run, ..Listed::new(source.clone(), alarm, now_ms) };
        self.listed.insert(self.last_id, listed);
        self.announce(self.last_id, Change::Raised, now_ms);

        let excess = self.listed.len().saturating_sub(self.rules.max_active);
        let is_watched = |of: &Source| self.watched.iter().any(|source| source.is_same_camera(of));
        let stale = self.ids(|listed| {
            listed.alarm.id != self.last_id && !(listed.stands() && is_watched(&listed.source))
        });
        for id in stale.into_iter().take(excess) {
            self.announce(id, Change::Expired, now_ms);
        }
    }

    fn end_rules(&mut self, camera: &Source, now_ms: u64, ends: impl Fn(&Source, Kind) -> bool) {
        for id in self.ids(|listed| listed.source.is_same_camera(camera)) {
            self.end_rules_of(id, now_ms, &ends);
        }
    }

    fn end_rules_of(&mut self, id: u64, now_ms: u64, ends: impl Fn(&Source, Kind) -> bool) {
        let Some(listed) = self.listed.get_mut(&id).filter(|listed| listed.stands()) else {
            return;
        };
        listed.met.retain(|&kind| !ends(&listed.source, kind));
        if listed.met.is_empty() {
            (listed.alarm.cleared_ms, listed.has_news) = (Some(now_ms), true);
            if listed.alarm.shelved.is_none() {
                self.announce(id, Change::Cleared, now_ms);
            }
        }
    }

    fn unshelve(&mut self, id: u64, now_ms: u64) {
        let Some(listed) = self.listed.get_mut(&id) else { return };
        listed.alarm.shelved = None;
        if listed.stands() {
            listed.alarm.acknowledged = None;
        }
        self.announce(id, Change::Unshelved, now_ms);
    }

    fn announce(&mut self, id: u64, change: Change, now_ms: u64) {
        let Some(listed) = self.listed.get_mut(&id) else { return };
        (listed.announced_ms, listed.has_news) = (now_ms, false);
        let body = AlarmChange { change, alarm: listed.alarm.clone() };
        let entry = Entry::new(now_ms, &listed.source, body);
        if !entry.body.is_active() {
            self.listed.remove(&id);
        }
        self.changes.push(entry);
    }
}
