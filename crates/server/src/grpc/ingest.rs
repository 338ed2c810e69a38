//! `IngestService`.

use std::sync::Arc;

use meltwatch_api::v1::ingest_service_server::IngestService;
use meltwatch_api::v1::{StreamFramesRequest, StreamFramesResponse};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Request, Response, Status, Streaming};

use crate::camera;
use crate::shared::Shared;

/// Answers that may wait for a camera to read them: a second or two of short batches.
const WAITING_ANSWERS: usize = 512;

pub(super) struct Ingest(pub(super) Arc<Shared>);

#[tonic::async_trait]
impl IngestService for Ingest {
    type StreamFramesStream = ReceiverStream<Result<StreamFramesResponse, Status>>;

    /// Returns before Start is read, because some clients wait for the headers before they send.
    async fn stream_frames(
        &self,
        request: Request<Streaming<StreamFramesRequest>>,
    ) -> Result<Response<Self::StreamFramesStream>, Status> {
        let (answers, stream) = mpsc::channel(WAITING_ANSWERS);
        tokio::spawn(camera::answer(Arc::clone(&self.0), request.into_inner(), answers));
        Ok(Response::new(stream.into()))
    }
}
