//! The topics `alarms`, `layers` and `events`: each entry of a log as one message.

use std::marker::PhantomData;

use meltwatch_alarms::{Log, Page};
use serde_json::{Value, json};

use super::link::{Outbox, Rejection};
use crate::outlet::sink::{Cursor, Sink, wait_to_retry};
use crate::refusal::{Reason, Refusal};
use crate::shared::Shared;
use crate::wire::Published;

/// The free text in entries, which gives way when a message is too large, as a layer's parts and
/// notes and an event's chart values do.
const TEXTS: [&str; 4] = ["/message", "/reason", "/acknowledged/comment", "/shelved/comment"];
const SHORT_TEXT_BYTES: usize = 48;

/// What lasts from one connection to the next.
pub(super) struct LogTopic<T> {
    name: &'static str,
    mark: String,
    cursor: Option<Cursor>,
    /// The last sequence number that the broker has taken, which may lie within a page.
    published: u64,
    log: PhantomData<fn(T)>,
}

impl<T: Published> LogTopic<T> {
    pub(super) fn new(receiver: &str, name: &'static str) -> Self {
        let mark = format!("{receiver}/{name}");
        Self { name, mark, cursor: None, published: 0, log: PhantomData }
    }

    pub(super) async fn follow(&mut self, shared: &Shared, outbox: &Outbox) {
        let outlet = format!("mqtt {}", self.name);
        let cursor = loop {
            match &mut self.cursor {
                Some(cursor) => break cursor,
                None => match Cursor::stored(shared, T::LOG, self.mark.clone()).await {
                    Ok(cursor) => self.cursor = Some(cursor),
                    Err(refusal) => {
                        shared.undelivered.set(&outlet, &refusal.to_string());
                        if !wait_to_retry(shared).await {
                            return;
                        }
                    }
                },
            }
        };
        let (name, published) = (self.name, &mut self.published);
        let mut sink = Entries { outbox, name, published, is_refused: false };
        cursor.follow_with_retries::<T>(shared, &outlet, &mut sink).await;
    }
}

struct Entries<'a> {
    outbox: &'a Outbox,
    name: &'static str,
    published: &'a mut u64,
    is_refused: bool,
}

impl<T: Published> Sink<T> for Entries<'_> {
    async fn deliver(&mut self, page: Page<T>) -> Result<(), Refusal> {
        // Without a filter, a page has no holes.
        let before = page.after - page.entries.len() as u64;
        let lost_after = (before - page.lost).max(*self.published);
        if lost_after < before {
            let notice =
                json!({ "log": self.name, "after": lost_after, "lost": before - lost_after });
            self.outbox.publish(vec![self.outbox.message("lost", notice.to_string())]).await?;
        }
        *self.published = before.max(*self.published);

        let unsent = page.entries.into_iter().filter(|entry| entry.sequence > *self.published);
        let unsent = unsent.map(|entry| serde_json::to_string(&T::message(entry)));
        let unsent: Vec<String> =
            unsent.collect::<Result<_, _>>().map_err(|error| Reason::Internal.because(error))?;
        let mut rest = &unsent[..];
        while !rest.is_empty() {
            // Of several in flight, a later one could be taken and an earlier one refused. Only
            // events come fast enough to be worth that.
            let is_one_by_one = T::LOG != Log::Events || self.is_refused;
            let count = if is_one_by_one { 1 } else { self.outbox.in_flight().min(rest.len()) };
            rest = &rest[self.publish(&rest[..count]).await?..];
        }
        Ok(())
    }
}

impl Entries<'_> {
    /// Says how many the broker has taken, which is at least one.
    async fn publish(&mut self, entries: &[String]) -> Result<usize, Rejection> {
        let message = |json: String| self.outbox.message(self.name, json);
        let outcome = self.outbox.publish(entries.iter().cloned().map(message).collect()).await;
        self.is_refused = outcome.is_err();
        let taken = match outcome {
            Ok(()) => entries.len(),
            Err(Rejection { index: taken @ 1.., .. }) => taken,
            Err(rejection) if rejection.code.may_be_about_size() => {
                let short = shorten(&entries[0]).ok_or(rejection)?;
                self.outbox.publish(vec![self.outbox.message(self.name, short)]).await?;
                1
            }
            Err(rejection) => return Err(rejection),
        };
        *self.published += taken as u64;
        Ok(taken)
    }
}

/// `None` if there is nothing to cut.
fn shorten(json: &str) -> Option<String> {
    let mut entry: Value = serde_json::from_str(json).ok()?;
    for pointer in TEXTS {
        if let Some(Value::String(text)) = entry.pointer_mut(pointer) {
            text.truncate(text.floor_char_boundary(SHORT_TEXT_BYTES));
        }
    }
    for pointer in ["/peak/statistics", "/peak/limits"] {
        entry.pointer_mut(pointer).map(Value::take);
    }
    if let Some(Value::Array(parts)) = entry.get_mut("parts") {
        let dropped = std::mem::take(parts).len() as u64;
        entry["parts_omitted"] = (entry["parts_omitted"].as_u64().unwrap_or(0) + dropped).into();
        entry["notes"] = json!([]);
    }
    entry["shortened"] = true.into();
    Some(entry.to_string()).filter(|short| short.len() < json.len())
}
