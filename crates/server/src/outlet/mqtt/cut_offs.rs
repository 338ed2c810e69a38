//! Messages that a broker refuses by ending the connection, as MQTT 5 allows and 3.1.1 must.
//!
//! Sent again at once, such a message would end each connection, and no other topic would get
//! through. So for a while it is rejected here, as if by the broker's reason code.

use std::collections::HashMap;
use std::time::Duration;

use tokio::time::Instant;

use super::packet::Code;

/// Fewer in a row may be chance, unless the broker says that the message was the cause.
const WITHOUT_REASON: u32 = 3;
/// Each try costs a connection, so the wait doubles.
const FIRST_WAIT: Duration = Duration::from_secs(4);
const LONGEST_WAIT: Duration = Duration::from_secs(32);
/// How long a limit of size is heeded, once a smaller message has shown it to be one.
const SIZE_LIMIT_FOR: Duration = Duration::from_secs(600);

/// The latest message of one topic that the connection's end has left unanswered.
#[derive(Debug)]
struct CutOff {
    code: Code,
    bytes: usize,
    in_a_row: u32,
    /// Once it counts as refused: until when, and how long the latest wait was.
    held: Option<(Instant, Duration)>,
}

impl CutOff {
    fn covers(&self, bytes: usize) -> bool {
        bytes >= self.bytes || !self.code.may_be_about_size()
    }
}

/// What has been learnt of a broker, for as long as it stays in reach.
#[derive(Debug, Default)]
pub(super) struct CutOffs {
    topics: HashMap<String, CutOff>,
    /// It has refused a retained message, though it took a retained will.
    pub(super) retains_nothing: bool,
}

impl CutOffs {
    /// Why a packet of so many `bytes` is not to be sent for now.
    pub(super) fn rejection(&self, topic: &str, bytes: usize) -> Option<Code> {
        let cut_off = self.topics.get(topic).filter(|cut_off| cut_off.covers(bytes))?;
        cut_off.held.filter(|&(until, _)| Instant::now() < until).map(|_| cut_off.code)
    }

    /// The connection has ended with `code`, while such a packet awaited its answer.
    pub(super) fn add(&mut self, topic: &str, bytes: usize, code: Code) {
        if code == Code::NO_RETAIN && !std::mem::replace(&mut self.retains_nothing, true) {
            return;
        }
        let (earlier, now) = (self.topics.remove(topic), Instant::now());
        let in_a_row = earlier.as_ref().map_or(0, |it| it.in_a_row).saturating_add(1);
        let wait = match earlier.and_then(|it| it.held) {
            Some((until, wait)) if until <= now => Some((2 * wait).min(LONGEST_WAIT)),
            Some((_, wait)) => Some(wait.min(LONGEST_WAIT)),
            None => (code.is_about_message() || in_a_row >= WITHOUT_REASON).then_some(FIRST_WAIT),
        };
        let held = wait.map(|wait| (now + wait, wait));
        self.topics.insert(topic.to_owned(), CutOff { code, bytes, in_a_row, held });
    }

    /// The broker has acknowledged such a packet.
    pub(super) fn taken(&mut self, topic: &str, bytes: usize) {
        let Some(cut_off) = self.topics.get_mut(topic) else { return };
        match cut_off.held.filter(|_| !cut_off.covers(bytes)) {
            Some((_, SIZE_LIMIT_FOR)) => {}
            Some(_) => cut_off.held = Some((Instant::now() + SIZE_LIMIT_FOR, SIZE_LIMIT_FOR)),
            None => _ = self.topics.remove(topic),
        }
    }
}
