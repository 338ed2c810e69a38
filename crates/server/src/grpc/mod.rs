//! The gRPC services. A right is checked before a message is read.

mod ingest;
mod monitor;
mod operator;
mod review;

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use meltwatch_api::STREAM_WINDOW_BYTES;
use meltwatch_api::v1::ingest_service_server::{self, IngestServiceServer};
use meltwatch_api::v1::monitor_service_server::{self, MonitorServiceServer};
use meltwatch_api::v1::operator_service_server::{self, OperatorServiceServer};
use meltwatch_api::v1::part_service_server::{self, PartServiceServer};
use meltwatch_api::v1::review_service_server::{self, ReviewServiceServer};
use tokio_stream::{StreamExt, wrappers::ReceiverStream};
use tonic::service::{Interceptor, interceptor::InterceptedService};
use tonic::transport::Server;
use tonic::{Request, Status};
use tonic_health::{ServingStatus, server::HealthReporter};
use tower::util::MapRequestLayer;

use crate::access::{self, Right};
use crate::listener::{Listener, SlotState};
use crate::shared::Shared;

const MAX_REQUEST_BYTES: usize = 16 << 10;
/// A recording's batch, for few system calls.
const HTTP2_FRAME_BYTES: u32 = 1 << 20;
const CALLS_ON_A_CONNECTION: u32 = 256;
/// For operators, health checks and calls that are short.
const SPARE_CONNECTIONS: usize = 128;
const PING_EVERY: Duration = Duration::from_secs(5);
const PONG_WITHIN: Duration = Duration::from_secs(10);

/// Returns once the service has drained and every call has ended.
pub(crate) async fn serve(shared: Arc<Shared>, listener: Listener) {
    let ingest = IngestServiceServer::new(ingest::Ingest(Arc::clone(&shared)));
    let monitor = monitor::Monitor::new(Arc::clone(&shared));
    let parts =
        PartServiceServer::new(monitor.clone()).max_decoding_message_size(MAX_REQUEST_BYTES);
    let monitor = MonitorServiceServer::new(monitor).max_decoding_message_size(MAX_REQUEST_BYTES);
    let operator = OperatorServiceServer::new(operator::Operator(Arc::clone(&shared)))
        .max_decoding_message_size(MAX_REQUEST_BYTES);
    let reviews = ReviewServiceServer::new(review::Reviews(Arc::clone(&shared)))
        .max_decoding_message_size(MAX_REQUEST_BYTES);
    let reflection = || {
        tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(meltwatch_api::v1::DESCRIPTORS)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    const BUILT_IN: &str = "the descriptors were checked when they were compiled";
    let (reflection, older_reflection) =
        (reflection().build_v1().expect(BUILT_IN), reflection().build_v1alpha().expect(BUILT_IN));
    let (reporter, health) = tonic_health::server::health_reporter();
    set_health(&reporter, true, true, true).await;
    tokio::spawn(report_health(Arc::clone(&shared), reporter));

    let limits = shared.config.limits;
    let most_connections = limits.cameras + limits.subscribers + SPARE_CONNECTIONS;
    let connections = listener.accept(most_connections, shared.drained.clone());
    let served = Server::builder()
        .initial_stream_window_size(STREAM_WINDOW_BYTES)
        .initial_connection_window_size(8 * STREAM_WINDOW_BYTES)
        .max_frame_size(HTTP2_FRAME_BYTES)
        .max_concurrent_streams(CALLS_ON_A_CONNECTION)
        .http2_keepalive_interval(Some(PING_EVERY))
        .http2_keepalive_timeout(Some(PONG_WITHIN))
        .layer(MapRequestLayer::new(ingest::set_body_aside))
        .add_service(InterceptedService::new(ingest, guard(&shared, Right::Ingest)))
        .add_service(InterceptedService::new(monitor, guard(&shared, Right::Read)))
        .add_service(InterceptedService::new(parts, guard(&shared, Right::Read)))
        .add_service(InterceptedService::new(operator, guard(&shared, Right::Acknowledge)))
        .add_service(InterceptedService::new(
            reviews,
            guard_either(&shared, [Right::Read, Right::Acknowledge]),
        ))
        .add_service(InterceptedService::new(reflection, guard(&shared, Right::Read)))
        .add_service(InterceptedService::new(older_reflection, guard(&shared, Right::Read)))
        .add_service(health)
        .serve_with_incoming_shutdown(
            ReceiverStream::new(connections).map(Ok::<_, Infallible>),
            shared.drained.cancelled(),
        );
    if let Err(error) = served.await {
        tracing::error!(%error, "gRPC has stopped");
    }
}

fn guard(shared: &Shared, right: Right) -> impl Interceptor + Clone + use<> {
    guard_either(shared, [right; 2])
}

fn guard_either(shared: &Shared, [one, other]: [Right; 2]) -> impl Interceptor + Clone + use<> {
    let tokens = shared.config.tokens.clone();
    move |mut request: Request<()>| -> Result<_, Status> {
        let authorization = request.metadata().get("authorization").map(|value| value.as_bytes());
        let admit = |right| access::admit(tokens.as_ref(), authorization, right);
        let caller = admit(one).or_else(|_| admit(other))?;
        if let Some(slot_state) = request.extensions().get::<Arc<SlotState>>() {
            slot_state.admit();
        }
        request.extensions_mut().insert(caller);
        Ok(request)
    }
}

async fn report_health(shared: Arc<Shared>, reporter: HealthReporter) {
    let (mut journal, mut undelivered) = (shared.store.state.clone(), shared.undelivered.watch());
    let follow = async {
        let mut scoring = shared.cameras.is_scoring.subscribe();
        loop {
            let is_scoring = *scoring.borrow_and_update();
            let is_recording = journal.borrow_and_update().failure.is_none();
            let is_delivering = undelivered.borrow_and_update().is_empty();
            set_health(&reporter, is_scoring, is_recording, is_delivering).await;
            let journal_changes = journal.wait_for(|state| state.failure.is_none() != is_recording);
            tokio::select! {
                is_open = async { journal_changes.await.is_ok() } => if !is_open { return },
                Ok(()) = undelivered.changed() => {}
                Ok(()) = scoring.changed() => {}
            }
        }
    };
    shared.draining.run_until_cancelled(follow).await;
    set_health(&reporter, false, false, false).await;
}

async fn set_health(
    reporter: &HealthReporter,
    is_scoring: bool,
    is_recording: bool,
    is_delivering: bool,
) {
    for (service, is_serving) in [
        ("", is_scoring && is_recording && is_delivering),
        (ingest_service_server::SERVICE_NAME, is_scoring),
        (monitor_service_server::SERVICE_NAME, is_recording),
        (part_service_server::SERVICE_NAME, is_recording),
        (operator_service_server::SERVICE_NAME, is_recording),
        (review_service_server::SERVICE_NAME, is_recording),
    ] {
        let status = if is_serving { ServingStatus::Serving } else { ServingStatus::NotServing };
        reporter.set_service_status(service, status).await;
    }
}
