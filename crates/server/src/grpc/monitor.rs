//! `MonitorService` and `PartService`.

use std::sync::Arc;

use meltwatch_alarms::{AlarmChange, EventRecord, Filter, LayerRecord, Log, Page};
use meltwatch_api::v1::{
    self, monitor_service_server::MonitorService, part_service_server::PartService,
};
use meltwatch_detect::Film;
use tokio::sync::Semaphore;
use tonic::{Request, Response, Status};

use crate::outlet::{Feed, Heartbeat, PAGE, Subscriber};
use crate::refusal::{Reason, Refusal};
use crate::shared::Shared;
use crate::wire::{self, Published};

const MAX_PAGE: usize = 500;

type Answer<T> = Result<Response<T>, Status>;

#[derive(Clone)]
pub(super) struct Monitor {
    shared: Arc<Shared>,
    subscriber_slots: Arc<Semaphore>,
}

impl Monitor {
    pub(super) fn new(shared: Arc<Shared>) -> Self {
        Self {
            subscriber_slots: Arc::new(Semaphore::new(shared.config.limits.subscribers)),
            shared,
        }
    }

    async fn list<T: Published>(
        &self,
        filter: Option<v1::Filter>,
        after: u64,
        page_size: u32,
    ) -> Result<(Vec<T::Message>, Option<v1::Cursor>), Refusal> {
        let limit = Some(page_size as usize).filter(|size| (1..MAX_PAGE).contains(size));
        let filter = wire::filter::<T>(filter);
        Ok(wire::page(self.shared.store.page::<T>(filter, after, limit.unwrap_or(MAX_PAGE)).await?))
    }

    /// Sends what follows the entry `after`, or else what comes from now on.
    async fn watch_from<T: Published, R: Send + 'static>(
        &self,
        filter: Option<v1::Filter>,
        after: Option<u64>,
        heartbeat: Option<Heartbeat>,
        respond: impl FnMut(Vec<T::Message>, Option<v1::Cursor>) -> R + Send + 'static,
    ) -> Answer<Feed<R>> {
        let (store, filter) = (&self.shared.store, wire::filter::<T>(filter));
        let after = after.unwrap_or_else(|| store.head(T::LOG));
        let first = store.page::<T>(filter.clone(), after, PAGE).await?;
        self.watch(filter, heartbeat, first, respond)
    }

    /// Sends `first`, then whatever follows it in the journal, as fast as the subscriber reads.
    fn watch<T: Published, R: Send + 'static>(
        &self,
        filter: Filter,
        heartbeat: Option<Heartbeat>,
        first: Page<T>,
        respond: impl FnMut(Vec<T::Message>, Option<v1::Cursor>) -> R + Send + 'static,
    ) -> Answer<Feed<R>> {
        let limit = self.shared.config.limits.subscribers;
        let slot = (Arc::clone(&self.subscriber_slots).try_acquire_owned())
            .map_err(|_| Reason::Full.because(format!("the limit is {limit} subscribers")))?;
        let (subscriber, feed) = Subscriber::new(heartbeat, respond);
        let shared = Arc::clone(&self.shared);
        tokio::spawn(async move {
            subscriber.serve(&shared, filter, first).await;
            drop(slot);
        });
        let mut response = Response::new(feed);
        if let Some(heartbeat) = heartbeat {
            heartbeat.confirm(response.metadata_mut());
        }
        Ok(response)
    }
}

#[tonic::async_trait]
impl MonitorService for Monitor {
    type WatchAlarmsStream = Feed<v1::WatchAlarmsResponse>;
    type WatchEventsStream = Feed<v1::WatchEventsResponse>;

    async fn watch_alarms(
        &self,
        request: Request<v1::WatchAlarmsRequest>,
    ) -> Answer<Self::WatchAlarmsStream> {
        let heartbeat = Heartbeat::requested(request.metadata())?;
        let v1::WatchAlarmsRequest { filter, after } = request.into_inner();
        let (store, filter) = (&self.shared.store, wire::filter::<AlarmChange>(filter));
        let first = match after {
            Some(after) => store.page(filter.clone(), after, PAGE).await?,
            None => store.active_alarms(filter.clone()).await?,
        };
        let mut snapshot = after.is_none();
        self.watch(filter, heartbeat, first, move |changes, cursor| v1::WatchAlarmsResponse {
            changes,
            cursor,
            snapshot: std::mem::take(&mut snapshot),
        })
    }

    async fn watch_events(
        &self,
        request: Request<v1::WatchEventsRequest>,
    ) -> Answer<Self::WatchEventsStream> {
        let heartbeat = Heartbeat::requested(request.metadata())?;
        let v1::WatchEventsRequest { filter, after } = request.into_inner();
        let respond = |events, cursor| v1::WatchEventsResponse { events, cursor };
        self.watch_from::<EventRecord, _>(filter, after, heartbeat, respond).await
    }

    async fn list_active_alarms(
        &self,
        request: Request<v1::ListActiveAlarmsRequest>,
    ) -> Answer<v1::ListActiveAlarmsResponse> {
        let filter = wire::filter::<AlarmChange>(request.into_inner().filter);
        let (changes, cursor) = wire::page(self.shared.store.active_alarms(filter).await?);
        Ok(Response::new(v1::ListActiveAlarmsResponse { changes, cursor }))
    }

    async fn list_alarms(
        &self,
        request: Request<v1::ListAlarmsRequest>,
    ) -> Answer<v1::ListAlarmsResponse> {
        let v1::ListAlarmsRequest { filter, after, page_size } = request.into_inner();
        let (changes, cursor) = self.list::<AlarmChange>(filter, after, page_size).await?;
        Ok(Response::new(v1::ListAlarmsResponse { changes, cursor }))
    }

    async fn list_events(
        &self,
        request: Request<v1::ListEventsRequest>,
    ) -> Answer<v1::ListEventsResponse> {
        let v1::ListEventsRequest { filter, after, page_size } = request.into_inner();
        let (events, cursor) = self.list::<EventRecord>(filter, after, page_size).await?;
        Ok(Response::new(v1::ListEventsResponse { events, cursor }))
    }

    async fn list_layers(
        &self,
        request: Request<v1::ListLayersRequest>,
    ) -> Answer<v1::ListLayersResponse> {
        let v1::ListLayersRequest { filter, after, page_size } = request.into_inner();
        let (layers, cursor) = self.list::<LayerRecord>(filter, after, page_size).await?;
        Ok(Response::new(v1::ListLayersResponse { layers, cursor }))
    }

    async fn get_film(&self, request: Request<v1::GetFilmRequest>) -> Answer<v1::GetFilmResponse> {
        let sequence = request.into_inner().sequence;
        let film = self.shared.store.read(Log::Events, move |reader| reader.film(sequence)).await?;
        let Film { side, frames, residual } = film.ok_or_else(|| {
            Reason::NotFound.because(format!("the journal has no film of event {sequence}"))
        })?;
        let film = Some(v1::Film { side: side as u32, frames, residual });
        Ok(Response::new(v1::GetFilmResponse { film }))
    }

    async fn get_model(
        &self,
        request: Request<v1::GetModelRequest>,
    ) -> Answer<v1::GetModelResponse> {
        let id = request.into_inner().id;
        let in_use = self
            .shared
            .models
            .borrow()
            .usual
            .as_ref()
            .map(|it| wire::model(it.model.description()));
        if let Some(in_use) = in_use.filter(|it| id.is_empty() || id == it.id) {
            return Ok(Response::new(v1::GetModelResponse { model: Some(in_use) }));
        }
        let unknown = Reason::NotFound.because(format!("the journal has no model {id:?}"));
        let earlier = self.shared.store.read(Log::Layers, move |reader| reader.model(&id)).await?;
        Ok(Response::new(v1::GetModelResponse {
            model: Some(wire::model(&earlier.ok_or(unknown)?)),
        }))
    }
}

#[tonic::async_trait]
impl PartService for Monitor {
    type WatchLayersStream = Feed<v1::WatchLayersResponse>;

    async fn watch_layers(
        &self,
        request: Request<v1::WatchLayersRequest>,
    ) -> Answer<Self::WatchLayersStream> {
        let heartbeat = Heartbeat::requested(request.metadata())?;
        let v1::WatchLayersRequest { filter, after } = request.into_inner();
        let respond = |layers, cursor| v1::WatchLayersResponse { layers, cursor };
        self.watch_from::<LayerRecord, _>(filter, after, heartbeat, respond).await
    }
}
