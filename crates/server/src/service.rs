//! Starting a service, changing its model and shutting it down.

use std::error::Error;
use std::io::ErrorKind;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use meltwatch_detect::{Description, Engine, Model};
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{Instant, timeout_at};
use tokio_util::sync::CancellationToken;

use crate::health::Undelivered;
use crate::journal::recorder::{JournalState, Message, Recorder};
use crate::journal::store::Store;
use crate::listener::Listener;
use crate::metrics::Metrics;
use crate::models::{Engines, Loaded, Models};
use crate::outlet;
use crate::recording::Folders;
use crate::shared::Shared;
use crate::stream::registry::Cameras;
use crate::{Config, ServiceError, camera, grpc, http, tls};

const SWEEP_EVERY: Duration = Duration::from_secs(1);
/// Once the journal is complete, a peer that is slow to hear the end can resume later.
const FAREWELL_WITHIN: Duration = Duration::from_secs(2);

/// A running service. Dropping it begins a shutdown that nobody waits for.
pub struct Service {
    shared: Arc<Shared>,
    engines: Arc<Engines>,
    grpc_url: String,
    http_url: String,
    opcua_url: Option<String>,
    transports: JoinSet<()>,
}

impl Service {
    /// Returns once calls are answered. `engines` prepares the network of this model and of any
    /// later one, and may block.
    pub async fn start(
        config: Config,
        model: Model,
        engines: impl Fn(&Model) -> Result<Arc<dyn Engine>, Box<dyn Error + Send + Sync>>
        + Send
        + Sync
        + 'static,
    ) -> Result<Self, ServiceError> {
        Self::start_with_models(config, vec![(None, model)], engines).await
    }

    /// As [`Service::start`], with a model for each camera that is named. One without a name is that of
    /// all others, which are otherwise refused. A service that records may have no model at all.
    pub async fn start_with_models(
        config: Config,
        models: Vec<(Option<String>, Model)>,
        engines: impl Fn(&Model) -> Result<Arc<dyn Engine>, Box<dyn Error + Send + Sync>>
        + Send
        + Sync
        + 'static,
    ) -> Result<Self, ServiceError> {
        config.check_exposure()?;
        let (grpc, http) = listen(&config).await?;
        let engines: Arc<Engines> = Arc::new(engines);
        let mut all = Models::default();
        for (camera, model) in models {
            all.set(camera.as_deref(), Loaded::prepare(|| Ok(model), Arc::clone(&engines)).await?);
        }
        let (models, recordings) =
            (all, config.record.as_ref().map(Folders::open).transpose()?.map(Arc::new));
        if models.usual.is_none() && recordings.is_none() {
            return Err(ServiceError::Model("there is no model".to_owned()));
        }
        let outlets = outlet::prepare(&config).await?;
        let (recorder, journal) = Recorder::start(&config)?;
        for loaded in models.named.values().chain(&models.usual) {
            recorder.send(Message::Model(Box::new(loaded.model.description().clone())));
        }
        let resume_points = meltwatch_alarms::Reader::open(&config.data)?.resume_points()?;
        let shared = Arc::new(Shared {
            store: Store::open(&config.data, journal)?,
            config,
            models: watch::Sender::new(models),
            cameras: Cameras::new(),
            recorder,
            recordings,
            metrics: Metrics::new(),
            undelivered: Undelivered::default(),
            draining: CancellationToken::new(),
            drained: CancellationToken::new(),
        });

        camera::restore(&shared, resume_points);
        let (grpc_url, http_url, mut transports) = (grpc.url(), http.url(), JoinSet::new());
        tokio::spawn(expire_and_drain(Arc::clone(&shared)));
        transports.spawn(grpc::serve(Arc::clone(&shared), grpc));
        transports.spawn(http::serve(Arc::clone(&shared), http));
        let opcua_url = outlets.iter().find_map(|outlet| outlet.url());
        for outlet in outlets {
            transports.spawn(outlet.run(Arc::clone(&shared)));
        }
        Ok(Self { shared, engines, grpc_url, http_url, opcua_url, transports })
    }

    /// Where gRPC is served, with the port that was bound.
    pub fn grpc_url(&self) -> &str {
        &self.grpc_url
    }

    /// Where the dashboard is.
    pub fn http_url(&self) -> &str {
        &self.http_url
    }

    /// Where OPC UA is served, if it is.
    pub fn opcua_url(&self) -> Option<&str> {
        self.opcua_url.as_deref()
    }

    /// The model of the cameras that have none of their own, or else that of the first camera. Without any, its
    /// id is empty.
    pub fn model(&self) -> Description {
        let models = self.shared.models.borrow();
        models.usual.as_ref().map(|it| it.model.description().clone()).unwrap_or_default()
    }

    /// What runs the network.
    pub fn device(&self) -> String {
        self.shared.models.borrow().device()
    }

    /// Has every stream without a model of its own go on with the one in the file at `path`. If that is
    /// damaged, is of a newer format or does not fit a camera, the old model stays.
    pub async fn load_model(&self, path: &Path) -> Result<(), ServiceError> {
        self.load_model_for(None, path).await
    }

    /// The same for one `camera`, if that is named. The other cameras are not disturbed.
    pub async fn load_model_for(
        &self,
        camera: Option<&str>,
        path: &Path,
    ) -> Result<(), ServiceError> {
        let refused = |_: &ServiceError| _ = self.shared.metrics.models_refused.inc();
        self.switch_model(camera, path).await.inspect_err(refused)
    }

    async fn switch_model(&self, camera: Option<&str>, path: &Path) -> Result<(), ServiceError> {
        let file = path.to_owned();
        let read = move || Model::load(&file).map_err(|error| error.to_string());
        let loaded = Loaded::prepare(read, Arc::clone(&self.engines)).await?;
        let model = Arc::clone(&loaded.model);
        let unusable =
            |cause| ServiceError::Model(format!("cannot use {}: {cause}", path.display()));
        (self.shared.recorder.offer(Message::Model(Box::new(model.description().clone()))))
            .map_err(|refusal| unusable(refusal.to_string()))?;
        let change = |models: &mut Models| {
            // The same model again would only make its cameras forget what they have followed.
            let old = camera.map_or(models.usual.as_ref(), |camera| models.named.get(camera));
            let is_same = old.is_some_and(|old| {
                old.engine.failure().is_none() && old.model.to_bytes() == model.to_bytes()
            });
            if !is_same
                || camera.is_none() && models.are_all_named
                || !*self.shared.cameras.is_scoring.borrow()
            {
                models.set(camera, loaded);
            }
        };
        self.shared.cameras.if_all_fit(&self.shared.models, change).map_err(unusable)
    }

    /// Stops taking frames, scores and records those that are queued, and lets subscribers and the
    /// broker hear the rest. Fails if the journal is not complete within the deadline.
    pub async fn shutdown(mut self) -> Result<(), ServiceError> {
        let within = self.shared.config.limits.drain_within;
        let deadline = Instant::now() + within;
        self.shared.draining.cancel();
        let drained = timeout_at(deadline, self.shared.drained.cancelled()).await;
        self.shared.drained.cancel();
        let farewell = async { while self.transports.join_next().await.is_some() {} };
        timeout_at(deadline.min(Instant::now() + FAREWELL_WITHIN), farewell).await.ok();
        drained.map_err(|_| ServiceError::Drain(within))?;
        let JournalState { unrecorded, failure, .. } = self.shared.store.state.borrow().clone();
        match unrecorded {
            0 => Ok(()),
            entries => {
                Err(ServiceError::Unrecorded { entries, cause: failure.unwrap_or_default() })
            }
        }
    }
}

impl Drop for Service {
    fn drop(&mut self) {
        self.shared.draining.cancel();
    }
}

async fn listen(config: &Config) -> Result<(Listener, Listener), ServiceError> {
    let [grpc_tls, http_tls] = match &config.tls {
        Some(tls) => tls::acceptors(tls, ["h2", "http/1.1"])?.map(Some),
        None => [None, None],
    };
    let grpc = Listener::bind(config.grpc, grpc_tls).await?;
    let http = match Listener::bind(config.http, http_tls.clone()).await {
        Err(ServiceError::Listen { address, cause })
            if config.http_may_move && cause.kind() == ErrorKind::AddrInUse =>
        {
            tracing::warn!(%address, "the dashboard's port is busy, so it takes a free one");
            Listener::bind(SocketAddr::new(address.ip(), 0), http_tls).await?
        }
        outcome => outcome?,
    };
    Ok((grpc, http))
}

/// Gives up on streams that are not resumed; at shutdown, drains all and closes the journal.
async fn expire_and_drain(shared: Arc<Shared>) {
    while shared.draining.run_until_cancelled(tokio::time::sleep(SWEEP_EVERY)).await.is_some() {
        shared.cameras.give_up_after(shared.config.limits.resume_within);
    }
    shared.cameras.drain().await;
    let recorder = shared.recorder.clone();
    tokio::task::spawn_blocking(move || recorder.send(Message::Stop)).await.ok();
    let mut journal = shared.store.state.clone();
    while journal.changed().await.is_ok() {}
    shared.drained.cancel();
}
