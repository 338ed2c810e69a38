//! The dashboard, reports and metrics.

mod guard;
mod review;
mod routes;

use std::sync::Arc;
use std::time::Duration;

use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;

use crate::listener::Listener;
use crate::shared::Shared;

const MAX_CONNECTIONS: usize = 128;
/// Also closes a connection that is idle, or whose peer has vanished.
const REQUEST_WITHIN: Duration = Duration::from_secs(30);

pub(crate) async fn serve(shared: Arc<Shared>, listener: Listener) {
    let service = TowerToHyperService::new(routes::router(&shared));
    let mut connections = listener.accept(MAX_CONNECTIONS, shared.drained.clone());
    while let Some(connection) = connections.recv().await {
        // An idle one is closed soon anyway, and a busy one may be fetching a report.
        connection.slot_state.admit();
        let served = http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(REQUEST_WITHIN)
            .serve_connection(TokioIo::new(connection), service.clone());
        tokio::spawn(shared.drained.clone().run_until_cancelled_owned(served));
    }
}
