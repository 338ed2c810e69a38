//! The latest stream of each camera.

use std::sync::atomic::AtomicU64;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use tokio::sync::watch;

use super::live::LiveView;
use super::session::{CameraStatus, Phase, Session};
use crate::clock::unix_ms;
use crate::lock::lock;
use crate::models::Models;
use crate::terms::Terms;

pub(crate) struct Cameras {
    /// Oldest first. Ended streams stay, for the dashboard, until their place is needed.
    pub(crate) sessions: Mutex<Vec<Arc<Session>>>,
    /// Begins at the time in microseconds, so that no stream's number recurs after a restart.
    pub(crate) next_stream: AtomicU64,
    /// Streams that finished shortly before the restart, whose cameras may not have heard so.
    pub(crate) finished: Mutex<Vec<Terms>>,
    /// False from a failure of scoring until a window is judged again or a model is loaded.
    pub(crate) is_scoring: watch::Sender<bool>,
}

impl Cameras {
    pub(crate) fn new() -> Self {
        Self {
            sessions: Mutex::default(),
            next_stream: AtomicU64::new(1000 * unix_ms()),
            finished: Mutex::default(),
            is_scoring: watch::Sender::new(true),
        }
    }

    /// Makes a `change` to the `models`, unless the new model does not fit a stream that is still going on.
    pub(crate) fn if_all_fit(
        &self,
        models: &watch::Sender<Models>,
        change: impl FnOnce(&mut Models),
    ) -> Result<(), String> {
        let (sessions, mut changed) = (lock(&self.sessions), models.borrow().clone());
        change(&mut changed);
        for session in sessions.iter().filter(|session| is_awaited(session)) {
            let (format, source) = (session.terms.format, &session.terms.source);
            let misfit =
                |error| format!("{}/{} is streaming: {error}", source.machine, source.camera);
            changed.check(&source.camera, format).map_err(misfit)?;
        }
        models.send_replace(changed);
        self.is_scoring.send_replace(true);
        Ok(())
    }

    /// Ends the streams that have been interrupted for longer than `patience`.
    pub(crate) fn give_up_after(&self, patience: Duration) {
        if let Some(deadline) = Instant::now().checked_sub(patience) {
            self.all().iter().for_each(|session| session.give_up(deadline));
        }
    }

    /// Waits until every stream has been scored and recorded. Shutdown must have begun.
    pub(crate) async fn drain(&self) {
        for session in self.all() {
            // Its connection, if any, lets go of this when it has seen the shutdown.
            drop(session.order.lock().await);
            session.give_up(Instant::now());
            session.scored.cancelled().await;
        }
    }

    pub(crate) fn statuses(&self) -> Vec<CameraStatus> {
        self.all().iter().map(|session| session.status()).collect()
    }

    pub(crate) fn view(&self, machine: &str, camera: &str, cursor: &str) -> Option<LiveView> {
        let is_wanted = |session: &Arc<Session>| is_camera(session, machine, camera);
        self.all().into_iter().find(is_wanted).map(|session| session.view(cursor))
    }

    fn all(&self) -> Vec<Arc<Session>> {
        lock(&self.sessions).clone()
    }
}

pub(crate) fn is_camera(session: &Session, machine: &str, camera: &str) -> bool {
    session.terms.source.machine == machine && session.terms.source.camera == camera
}

/// Whether more frames may come.
pub(crate) fn is_awaited(session: &Session) -> bool {
    match session.phase() {
        Phase::Connected(_) => true,
        Phase::Interrupted { .. } => session.terms.is_resumable(),
        Phase::Ended { .. } => false,
    }
}
