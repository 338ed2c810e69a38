//! `IngestService`.

use std::mem;
use std::sync::{Arc, Mutex};

use meltwatch_api::v1::ingest_service_server::IngestService;
use meltwatch_api::v1::{StreamFramesRequest, StreamFramesResponse};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::body::Body;
use tonic::codegen::http;
use tonic::{Request, Response, Status, Streaming};

use crate::camera::{self, Incoming};
use crate::lock::lock;
use crate::shared::Shared;

/// Answers that may wait for a camera to read them: a second or two of short batches.
const WAITING_ANSWERS: usize = 512;
/// Room for a frame of 2048 × 2048 × 16 bits.
const MAX_BATCH_BYTES: usize = 9 << 20;
const STREAM_FRAMES: &str = "/meltwatch.v1.IngestService/StreamFrames";

type SetAside = Arc<Mutex<Body>>;

/// Keeps a camera's messages from tonic, for [`Incoming`] to read.
pub(super) fn set_body_aside(mut request: http::Request<Body>) -> http::Request<Body> {
    if request.uri().path() == STREAM_FRAMES {
        let body: SetAside = Arc::new(Mutex::new(mem::take(request.body_mut())));
        request.extensions_mut().insert(body);
    }
    request
}

pub(super) struct Ingest(pub(super) Arc<Shared>);

#[tonic::async_trait]
impl IngestService for Ingest {
    type StreamFramesStream = ReceiverStream<Result<StreamFramesResponse, Status>>;

    /// Returns before Start is read, because some clients wait for the headers before they send.
    async fn stream_frames(
        &self,
        request: Request<Streaming<StreamFramesRequest>>,
    ) -> Result<Response<Self::StreamFramesStream>, Status> {
        let body = request.extensions().get::<SetAside>().map(|body| mem::take(&mut *lock(body)));
        let requests = Incoming::new(body.unwrap_or_default(), MAX_BATCH_BYTES);
        let (answers, stream) = mpsc::channel(WAITING_ANSWERS);
        tokio::spawn(camera::answer(Arc::clone(&self.0), requests, answers));
        Ok(Response::new(stream.into()))
    }
}
