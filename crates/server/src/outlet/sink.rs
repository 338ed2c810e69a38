//! What an outlet implements, and the cursor with which it follows one log of the journal.

use std::sync::Arc;
use std::time::Duration;

use meltwatch_alarms::{Filter, Log, Page, Record};
use tokio::time::{Instant, timeout_at};

use crate::journal::recorder::Message;
use crate::refusal::Refusal;
use crate::shared::Shared;

/// Small, because a sink that is stuck holds a few pages.
pub(crate) const PAGE: usize = 100;
const RETRY_EVERY: Duration = Duration::from_secs(1);

/// An outlet that lasts as long as the service.
#[tonic::async_trait]
pub(crate) trait Outlet: Send {
    /// Where it listens, if it is a server.
    fn url(&self) -> Option<String> {
        None
    }

    /// Returns once the service has drained, and the receiver has all or cannot be reached.
    async fn run(self: Box<Self>, shared: Arc<Shared>);
}

/// Takes the entries of the log of `T`, in order.
pub(super) trait Sink<T: Record> {
    /// Succeeds only once the receiver has the page, which is offered again otherwise.
    fn deliver(&mut self, page: Page<T>) -> impl Future<Output = Result<(), Refusal>> + Send;

    /// After so long without news, it is given an empty page.
    fn heartbeat(&self) -> Option<Duration> {
        None
    }
}

/// How far one sink has come. After a failure or a cancellation, it goes on with the page that was
/// not delivered.
pub(super) struct Cursor {
    after: u64,
    filter: Filter,
    /// The name under which the journal keeps `after`.
    mark: Option<String>,
    delivered_at: Instant,
}

impl Cursor {
    /// Begins after a sequence number, and is forgotten when it is dropped.
    pub(super) fn new(after: u64, filter: Filter) -> Self {
        Self { after, filter, mark: None, delivered_at: Instant::now() }
    }

    /// Outlives a restart. Under a new name, it begins at the start of the log.
    pub(super) async fn stored(shared: &Shared, log: Log, name: String) -> Result<Self, Refusal> {
        let mark = Some(name.clone());
        let after = shared.store.read(log, move |reader| reader.mark(&name)).await?;
        Ok(Self { mark, ..Self::new(after, Filter::default()) })
    }

    /// Feeds `sink` until it fails, or has all and the journal is closed.
    pub(super) async fn follow<T: Record>(
        &mut self,
        shared: &Shared,
        sink: &mut impl Sink<T>,
    ) -> Result<(), Refusal> {
        while self.advance(shared, sink).await? {}
        Ok(())
    }

    /// Like [`Self::follow`], but a failure is shown in health as that of `outlet`, and the page is
    /// offered again until the service has drained.
    pub(super) async fn follow_with_retries<T: Record>(
        &mut self,
        shared: &Shared,
        outlet: &str,
        sink: &mut impl Sink<T>,
    ) {
        loop {
            match self.advance(shared, sink).await {
                Ok(true) => shared.undelivered.clear(outlet),
                Ok(false) => return,
                Err(refusal) => {
                    shared.undelivered.set(outlet, &refusal.to_string());
                    if !wait_to_retry(shared).await {
                        return;
                    }
                }
            }
        }
    }

    /// Waits for a page and delivers it. False once there can be none.
    async fn advance<T: Record>(
        &mut self,
        shared: &Shared,
        sink: &mut impl Sink<T>,
    ) -> Result<bool, Refusal> {
        let heartbeat_at = sink.heartbeat().map(|interval| self.delivered_at + interval);
        let has_more = shared.store.has_more(T::LOG, self.after);
        let is_open = match heartbeat_at {
            Some(deadline) => timeout_at(deadline, has_more).await.unwrap_or(true),
            None => has_more.await,
        };
        if !is_open {
            return Ok(false);
        }
        let page = shared.store.page::<T>(self.filter.clone(), self.after, PAGE).await?;
        let (after, has_news) = (page.after, page.lost > 0 || !page.entries.is_empty());
        if has_news || heartbeat_at.is_some_and(|deadline| deadline <= Instant::now()) {
            sink.deliver(page).await?;
            self.delivered_at = Instant::now();
        }
        self.after = after;
        if let Some(name) = self.mark.as_ref().filter(|_| has_news) {
            // If the mark is not kept, a restart only repeats entries.
            shared.recorder.offer(Message::Mark(name.clone(), after)).ok();
        }
        Ok(true)
    }
}

/// False if the service has drained, so that nothing should be tried again.
pub(super) async fn wait_to_retry(shared: &Shared) -> bool {
    shared.drained.run_until_cancelled(tokio::time::sleep(RETRY_EVERY)).await.is_some()
}
