//! One gRPC call that watches a log.

use std::time::Duration;

use meltwatch_alarms::{Filter, Page};
use meltwatch_api::{HEARTBEAT_KEY, v1};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::Status;
use tonic::metadata::MetadataMap;

use super::sink::{Cursor, Sink};
use crate::refusal::{Reason, Refusal};
use crate::shared::Shared;
use crate::wire::{self, Published};

const MAX_HEARTBEAT_S: u64 = 3600;

pub(crate) type Feed<R> = ReceiverStream<Result<R, Status>>;

/// The longest silence that a subscriber wants. It is metadata rather than a field of the requests,
/// which Rust programs build as literals.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Heartbeat {
    seconds: u64,
}

impl Heartbeat {
    pub(crate) fn requested(metadata: &MetadataMap) -> Result<Option<Self>, Refusal> {
        let Some(value) = metadata.get(HEARTBEAT_KEY) else { return Ok(None) };
        match value.to_str().ok().and_then(|text| text.trim().parse().ok()) {
            Some(seconds @ 1..=MAX_HEARTBEAT_S) => Ok(Some(Self { seconds })),
            _ => Err(Reason::Invalid.because(format!(
                "`{HEARTBEAT_KEY}` must be a whole number from 1 to {MAX_HEARTBEAT_S}"
            ))),
        }
    }

    pub(crate) fn confirm(self, metadata: &mut MetadataMap) {
        metadata.insert(HEARTBEAT_KEY, self.seconds.into());
    }
}

/// Sends each page as the response `R` that `respond` makes of it.
pub(crate) struct Subscriber<R, F> {
    responses: mpsc::Sender<Result<R, Status>>,
    heartbeat: Option<Heartbeat>,
    respond: F,
}

impl<R: Send, F: Send> Subscriber<R, F> {
    pub(crate) fn new(heartbeat: Option<Heartbeat>, respond: F) -> (Self, Feed<R>) {
        let (responses, feed) = mpsc::channel(1);
        (Self { responses, heartbeat, respond }, feed.into())
    }

    /// Sends `first` and all that follows it, until the caller leaves or the service stops.
    pub(crate) async fn serve<T>(mut self, shared: &Shared, filter: Filter, first: Page<T>)
    where
        T: Published,
        F: FnMut(Vec<T::Message>, Option<v1::Cursor>) -> R,
    {
        let (responses, mut cursor) = (self.responses.clone(), Cursor::new(first.after, filter));
        let follow = async {
            self.deliver(first).await?;
            cursor.follow::<T>(shared, &mut self).await
        };
        shared.metrics.subscribers.inc();
        tokio::select! {
            biased;
            () = responses.closed() => {}
            outcome = follow => {
                let end = outcome.err().unwrap_or_else(Refusal::shutting_down);
                responses.send(Err(end.into())).await.ok();
            }
        }
        shared.metrics.subscribers.dec();
    }
}

impl<T, R: Send, F: Send> Sink<T> for Subscriber<R, F>
where
    T: Published,
    F: FnMut(Vec<T::Message>, Option<v1::Cursor>) -> R,
{
    async fn deliver(&mut self, page: Page<T>) -> Result<(), Refusal> {
        let (messages, cursor) = wire::page(page);
        let sent = self.responses.send(Ok((self.respond)(messages, cursor))).await;
        sent.map_err(|_| Reason::Unavailable.because("the subscriber has left"))
    }

    fn heartbeat(&self) -> Option<Duration> {
        self.heartbeat.map(|heartbeat| Duration::from_secs(heartbeat.seconds))
    }
}
