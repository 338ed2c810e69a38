//! What the parts of a running service have in common.

use std::sync::Arc;

use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use crate::Config;
use crate::health::Undelivered;
use crate::journal::recorder::Recorder;
use crate::journal::store::Store;
use crate::metrics::Metrics;
use crate::models::Models;
use crate::recording::Folders;
use crate::stream::registry::Cameras;

pub(crate) struct Shared {
    pub(crate) config: Config,
    pub(crate) models: watch::Sender<Models>,
    pub(crate) cameras: Cameras,
    pub(crate) recorder: Recorder,
    pub(crate) recordings: Option<Arc<Folders>>,
    pub(crate) store: Store,
    pub(crate) metrics: Metrics,
    pub(crate) undelivered: Undelivered,
    /// Shutdown has begun: no more frames are taken.
    pub(crate) draining: CancellationToken,
    /// The journal is complete: subscribers end once they have caught up.
    pub(crate) drained: CancellationToken,
}

impl Shared {
    /// Why health fails, without the cause, which may name files.
    pub(crate) fn trouble(&self) -> Option<String> {
        if self.store.failure().is_some() {
            return Some("the journal cannot be written".to_owned());
        }
        if !*self.cameras.is_scoring.borrow() {
            return Some("scoring has failed".to_owned());
        }
        let refused: Vec<String> = self.undelivered.causes().into_keys().collect();
        (!refused.is_empty()).then(|| format!("undelivered: {}", refused.join(", ")))
    }
}
