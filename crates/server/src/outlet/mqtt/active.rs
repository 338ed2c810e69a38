//! The topic `active`: the operator's list as one message, cut to what the broker takes.

use std::cmp::Reverse;
use std::time::Duration;

use meltwatch_alarms::{AlarmChange, Filter, Page};
use meltwatch_api::v1;
use serde::Serialize;

use super::link::Outbox;
use super::packet::Code;
use crate::outlet::sink::Sink;
use crate::refusal::Refusal;
use crate::shared::Shared;
use crate::wire;

const NAME: &str = "active";

pub(super) struct ActiveTopic<'a> {
    shared: &'a Shared,
    outbox: &'a Outbox,
    /// A limit that the broker has but does not state, as learnt by trying.
    limit_bytes: usize,
    /// The sequence number of the list that the broker has, and that message.
    published: Option<(u64, String)>,
    is_cut: bool,
}

impl<'a> ActiveTopic<'a> {
    pub(super) fn new(shared: &'a Shared, outbox: &'a Outbox) -> Self {
        Self { shared, outbox, limit_bytes: usize::MAX, published: None, is_cut: false }
    }

    async fn publish(&mut self) -> Result<(), Refusal> {
        let snapshot = self.shared.store.active_alarms(Filter::default()).await?;
        let mut list = List::new(snapshot.after, wire::page(snapshot).0);
        list.cut_to(self.outbox.room_bytes(NAME).min(self.limit_bytes));
        loop {
            let json = list.json();
            match self.outbox.publish_state(NAME, json.clone()).await {
                Ok(()) => break self.published = Some((list.sequence, json)),
                Err(rejection) if rejection.code.may_be_about_size() && !list.alarms.is_empty() => {
                    if rejection.code == Code::TOO_LARGE {
                        self.limit_bytes = json.len() - 1;
                    }
                    list.keep(list.alarms.len() / 2);
                }
                Err(rejection) => return Err(rejection.into()),
            }
        }
        let omitted = list.omitted;
        if omitted > 0 && !self.is_cut {
            tracing::warn!(omitted, "the broker's size limit leaves alarms out of `{NAME}`");
        }
        self.is_cut = omitted > 0;
        Ok(())
    }
}

impl Sink<AlarmChange> for ActiveTopic<'_> {
    async fn deliver(&mut self, page: Page<AlarmChange>) -> Result<(), Refusal> {
        match &self.published {
            Some((sequence, json)) if page.after <= *sequence => {
                if page.entries.is_empty() {
                    self.outbox.repeat_state(NAME, json.clone()).await;
                }
                Ok(())
            }
            _ => self.publish().await,
        }
    }

    /// The first list is due at once.
    fn heartbeat(&self) -> Option<Duration> {
        if self.published.is_none() { Some(Duration::ZERO) } else { self.outbox.repeat_every() }
    }
}

#[derive(Serialize)]
struct List<A = v1::AlarmChange> {
    sequence: u64,
    /// Here the most urgent first, and in the message by sequence number.
    alarms: Vec<A>,
    omitted: usize,
}

impl List {
    fn new(sequence: u64, mut alarms: Vec<v1::AlarmChange>) -> Self {
        alarms.sort_by_key(|alarm| {
            let is_attended = alarm.acknowledged.is_some() || alarm.shelved.is_some();
            let has_cleared = alarm.cleared_at_unix_ms.is_some();
            (is_attended, has_cleared, Reverse(alarm.severity), Reverse(alarm.sequence))
        });
        Self { sequence, alarms, omitted: 0 }
    }

    fn keep(&mut self, count: usize) {
        self.omitted += self.alarms.drain(count..).count();
    }

    fn cut_to(&mut self, room_bytes: usize) {
        let empty = Self { alarms: Vec::new(), omitted: self.alarms.len(), ..*self };
        let mut bytes = empty.json().len();
        let fitting = self.alarms.iter().take_while(|alarm| {
            bytes += to_json(alarm).len() + ",".len();
            bytes <= room_bytes
        });
        self.keep(fitting.count());
    }

    fn json(&self) -> String {
        let mut alarms: Vec<_> = self.alarms.iter().collect();
        alarms.sort_by_key(|alarm| alarm.sequence);
        to_json(&List { sequence: self.sequence, alarms, omitted: self.omitted })
    }
}

fn to_json(value: &impl Serialize) -> String {
    serde_json::to_string(value).expect("alarms have no map whose keys are not text")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cut_list_fits_counts_what_it_lacks_and_keeps_the_most_urgent() {
        let alarm = |sequence, severity: v1::Severity, is_acknowledged: bool| v1::AlarmChange {
            sequence,
            severity: severity.into(),
            acknowledged: is_acknowledged.then(v1::Action::default),
            ..v1::AlarmChange::default()
        };
        let (critical, warning) = (v1::Severity::Critical, v1::Severity::Warning);
        let alarms =
            vec![alarm(1, warning, false), alarm(2, critical, false), alarm(3, critical, true)];
        let mut outcomes = Vec::new();
        for room_bytes in 50..2000 {
            let mut list = List::new(3, alarms.clone());
            list.cut_to(room_bytes);
            assert!(list.json().len() <= room_bytes && list.alarms.len() + list.omitted == 3);
            outcomes.push(list.alarms.iter().map(|alarm| alarm.sequence).collect::<Vec<_>>());
        }
        outcomes.dedup();
        assert_eq!(outcomes, [vec![], vec![2], vec![2, 1], vec![2, 1, 3]]);
    }
}
