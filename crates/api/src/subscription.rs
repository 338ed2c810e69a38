//! Following the journal across broken connections.

use std::time::Duration;

use tokio::sync::mpsc;
use tonic::metadata::MetadataValue;
use tonic::{Request, Response, Status, Streaming};

use crate::v1::part_service_client::PartServiceClient;
use crate::v1::{
    AlarmChange, Cursor, Event, Filter, Layer, WatchAlarmsRequest, WatchAlarmsResponse,
    WatchEventsRequest, WatchEventsResponse, WatchLayersRequest, WatchLayersResponse,
};
use crate::{Client, ClientError};

/// The metadata key with which a `Watch` call asks for a message at least every so many seconds.
pub const HEARTBEAT_KEY: &str = "meltwatch-heartbeat-s";

const HEARTBEAT_S: u64 = 5;
/// Unlike the connection's keepalive, this also finds a service that is silent behind a proxy.
const LONGEST_SILENCE: Duration = Duration::from_secs(4 * HEARTBEAT_S);
const FIRST_RETRY: Duration = Duration::from_millis(50);
const LONGEST_RETRY: Duration = Duration::from_secs(1);

/// What a [`Subscription`] gives.
#[derive(Debug)]
pub enum Update<T> {
    /// The next entry.
    Entry(T),
    /// Retention removed this many entries before they could be sent.
    Lost(u64),
    /// The service cannot be reached. The subscription keeps trying, and will miss nothing.
    Interrupted(ClientError),
    /// The service is back.
    Resumed,
}

/// Each entry once and in order, however often the connection breaks or the service restarts.
#[derive(Debug)]
pub struct Subscription<T> {
    updates: mpsc::Receiver<Result<Update<T>, ClientError>>,
}

impl<T> Subscription<T> {
    /// Waits for the next update. Fails only when trying again cannot help. Cancel safe.
    pub async fn next(&mut self) -> Result<Update<T>, ClientError> {
        let ended = || Err(ClientError::Broken("the subscription has ended".to_owned()));
        self.updates.recv().await.unwrap_or_else(ended)
    }
}

impl Client {
    /// Follows alarm changes after the sequence number `after`, or else from a snapshot of the
    /// active alarms.
    pub async fn watch_alarms(
        &self,
        filter: Filter,
        after: Option<u64>,
    ) -> Result<Subscription<AlarmChange>, ClientError> {
        let monitor = self.monitor();
        let call = move |after| {
            let request = WatchAlarmsRequest { filter: Some(filter.clone()), after };
            let mut monitor = monitor.clone();
            async move { monitor.watch_alarms(with_heartbeat(request)).await }
        };
        subscribe(call, |page: WatchAlarmsResponse| (page.changes, page.cursor), after).await
    }

    /// Follows events after the sequence number `after`, or else from now.
    pub async fn watch_events(
        &self,
        filter: Filter,
        after: Option<u64>,
    ) -> Result<Subscription<Event>, ClientError> {
        let monitor = self.monitor();
        let call = move |after| {
            let request = WatchEventsRequest { filter: Some(filter.clone()), after };
            let mut monitor = monitor.clone();
            async move { monitor.watch_events(with_heartbeat(request)).await }
        };
        subscribe(call, |page: WatchEventsResponse| (page.events, page.cursor), after).await
    }

    /// Follows layers, with the verdicts on their parts, after the sequence number `after` or else
    /// from now.
    pub async fn watch_layers(
        &self,
        filter: Filter,
        after: Option<u64>,
    ) -> Result<Subscription<Layer>, ClientError> {
        let parts = PartServiceClient::new(self.transport());
        let call = move |after| {
            let request = WatchLayersRequest { filter: Some(filter.clone()), after };
            let mut parts = parts.clone();
            async move { parts.watch_layers(with_heartbeat(request)).await }
        };
        subscribe(call, |page: WatchLayersResponse| (page.layers, page.cursor), after).await
    }
}

fn with_heartbeat<T>(message: T) -> Request<T> {
    let mut request = Request::new(message);
    request.metadata_mut().insert(HEARTBEAT_KEY, MetadataValue::from(HEARTBEAT_S));
    request
}

/// An older service promises no heartbeat, so its silence means nothing.
async fn next_page<Page>(call: &mut Response<Streaming<Page>>) -> Result<Page, ClientError> {
    let has_heartbeat = call.metadata().contains_key(HEARTBEAT_KEY);
    let patience = if has_heartbeat { LONGEST_SILENCE } else { Duration::MAX };
    let broken = |cause: &str| ClientError::Broken(cause.to_owned());
    let page = tokio::time::timeout(patience, call.get_mut().message()).await;
    let page = page.map_err(|_| broken("the service has gone silent"))??;
    page.ok_or_else(|| broken("the service ended the call"))
}

async fn subscribe<T, Page, Call>(
    call: impl Fn(Option<u64>) -> Call + Send + Sync + 'static,
    unpack: fn(Page) -> (Vec<T>, Option<Cursor>),
    mut after: Option<u64>,
) -> Result<Subscription<T>, ClientError>
where
    T: Send + 'static,
    Page: Send + 'static,
    Call: Future<Output = Result<Response<Streaming<Page>>, Status>> + Send,
{
    let mut pages = call(after).await?;
    let (sender, updates) = mpsc::channel(64);
    let dropped = sender.clone();
    let follow = async move {
        loop {
            let error = match next_page(&mut pages).await {
                Ok(page) => {
                    let (entries, cursor) = unpack(page);
                    let cursor = cursor.unwrap_or_default();
                    after = Some(cursor.after);
                    let lost = (cursor.lost > 0).then_some(Update::Lost(cursor.lost));
                    for update in lost.into_iter().chain(entries.into_iter().map(Update::Entry)) {
                        sender.send(Ok(update)).await.ok();
                    }
                    continue;
                }
                Err(error) => error,
            };
            if !error.is_transient() {
                return error;
            }
            sender.send(Ok(Update::Interrupted(error))).await.ok();
            match retry(|| call(after)).await {
                Ok(resumed) => pages = resumed,
                Err(error) => return error,
            }
            sender.send(Ok(Update::Resumed)).await.ok();
        }
    };
    tokio::spawn(async move {
        tokio::select! {
            error = follow => drop(dropped.send(Err(error)).await),
            () = dropped.closed() => {}
        }
    });
    Ok(Subscription { updates })
}

async fn retry<T, Call>(call: impl Fn() -> Call) -> Result<T, ClientError>
where
    Call: Future<Output = Result<T, Status>>,
{
    let mut pause = FIRST_RETRY;
    loop {
        tokio::time::sleep(pause).await;
        match call().await.map_err(ClientError::from) {
            Err(error) if error.is_transient() => pause = (2 * pause).min(LONGEST_RETRY),
            outcome => return outcome,
        }
    }
}
