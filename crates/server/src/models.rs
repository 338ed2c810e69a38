//! A model that is ready to score.

use std::error::Error;
use std::sync::Arc;

use meltwatch_detect::{Engine, Failover, Model};

use crate::ServiceError;

/// Prepares a model's network on the chosen device.
pub(crate) type Engines =
    dyn Fn(&Model) -> Result<Arc<dyn Engine>, Box<dyn Error + Send + Sync>> + Send + Sync;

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

    pub(crate) fn id(&self) -> &str {
        &self.model.description().id
    }
}
