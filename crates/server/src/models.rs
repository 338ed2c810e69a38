//! The models that are ready to score.

use std::collections::BTreeMap;
use std::error::Error;
use std::sync::Arc;

use meltwatch_detect::{Engine, Failover, Model};

use meltwatch_frames::FrameFormat;

use crate::ServiceError;

/// Prepares a model's network on the chosen device.
pub(crate) type Engines =
    dyn Fn(&Model) -> Result<Arc<dyn Engine>, Box<dyn Error + Send + Sync>> + Send + Sync;

/// The model of each camera that has one of its own, and that of all others.
#[derive(Clone, Default)]
pub(crate) struct Models {
    /// `None` in a service that only records.
    pub(crate) usual: Option<Loaded>,
    /// Whether the `usual` one is only that of the first camera, and no other camera is taken.
    pub(crate) are_all_named: bool,
    pub(crate) named: BTreeMap<String, Loaded>,
}

impl Models {
    pub(crate) fn of(&self, camera: &str) -> Option<&Loaded> {
        self.named.get(camera).or(self.usual.as_ref())
    }

    /// That of the `usual` one, or empty.
    pub(crate) fn id(&self) -> &str {
        self.usual.as_ref().map_or("", |usual| &usual.model.description().id)
    }

    pub(crate) fn device(&self) -> String {
        self.usual.as_ref().map(|usual| usual.engine.device()).unwrap_or_default()
    }

    /// Says why a `camera` with frames of this `format` cannot be scored.
    pub(crate) fn check(&self, camera: &str, format: FrameFormat) -> Result<(), String> {
        if self.are_all_named && !self.named.contains_key(camera) {
            let known = Vec::from_iter(self.named.keys().map(String::as_str)).join(", ");
            return Err(format!("there is no model for the camera {camera:?}, only for {known}"));
        }
        self.of(camera)
            .map_or(Ok(()), |it| it.model.check_format(format).map_err(|error| error.to_string()))
    }

    /// Gives a `camera`, or else all that have none of their own, the model that was `loaded`.
    pub(crate) fn set(&mut self, camera: Option<&str>, loaded: Loaded) {
        self.are_all_named |= self.usual.is_none();
        match camera {
            Some(camera) => _ = self.named.insert(camera.to_owned(), loaded),
            None => (self.usual, self.are_all_named) = (Some(loaded), false),
        }
        if let Some(first) = self.named.values().next().filter(|_| self.are_all_named) {
            self.usual = Some(first.clone());
        }
    }
}

#[derive(Clone)]
pub(crate) struct Loaded {
    pub(crate) model: Arc<Model>,
    pub(crate) engine: Arc<Failover>,
}

impl Loaded {
    /// Reading the file and warming up a device both block.
    pub(crate) async fn prepare(
        read: impl FnOnce() -> Result<Model, String> + Send + 'static,
        engines: Arc<Engines>,
    ) -> Result<Self, ServiceError> {
        let prepare = tokio::task::spawn_blocking(move || {
            let model = read()?;
            let engine = engines(&model).map_err(|error| format!("{error:#}"))?;
            let model = Arc::new(model);
            Ok(Self { engine: Arc::new(Failover::new(engine, Arc::clone(&model))), model })
        });
        prepare.await.unwrap_or_else(|panic| Err(panic.to_string())).map_err(ServiceError::Model)
    }
}
