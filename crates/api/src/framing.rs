//! gRPC's framing of a camera's messages, which hands the pixels to the socket as they are. tonic's
//! encoder would copy them first.

use std::convert::Infallible;
use std::mem;

use bytes::Bytes;
use futures_util::{Stream, StreamExt, stream};
use http_body_util::StreamBody;
use hyper::body::Frame;
use prost::{Message, length_delimiter_len};
use tonic::body::Body;
use tonic::codegen::http::Request;
use tonic::{Status, Streaming};
use tower::ServiceExt;

use crate::Transport;
use crate::v1::ingest_service_client::IngestServiceClient;
use crate::v1::{StreamFramesRequest, StreamFramesResponse};
use crate::wire::StreamMessage;

/// Protobuf's keys of `StreamFramesRequest.batch` and `FrameBatch.pixels`: the field's number, and
/// 2 for a field that begins with its length.
const BATCH_KEY: usize = 2 << 3 | 2;
const PIXELS_KEY: usize = 3 << 3 | 2;

/// Calls `StreamFrames` with `messages`, and gives its answers.
pub(crate) async fn stream_frames(
    transport: Transport,
    messages: impl Stream<Item = StreamMessage> + Send + 'static,
) -> Result<Streaming<StreamFramesResponse>, Status> {
    let pieces = messages.flat_map(|message| stream::iter(encode(message)));
    let frames = pieces.map(|piece| Ok::<_, Infallible>(Frame::data(piece)));
    let mut body = Body::new(StreamBody::new(frames));
    // tonic makes the call without messages, and these take their place.
    let transport =
        transport.map_request(move |request: Request<Body>| request.map(|_| mem::take(&mut body)));
    Ok(IngestServiceClient::new(transport).stream_frames(stream::empty()).await?.into_inner())
}

/// All of a message up to its pixels, then those if it has any.
fn encode(message: StreamMessage) -> Vec<Bytes> {
    let (head, pixels) = match message {
        StreamMessage::Batch(mut batch) => {
            let pixels = mem::take(&mut batch.pixels);
            let pixels_len = 1 + length_delimiter_len(pixels.len()) + pixels.len();
            let mut head = Vec::with_capacity(batch.encoded_len() + 32);
            put_field_start(BATCH_KEY, batch.encoded_len() + pixels_len, &mut head);
            batch.encode(&mut head).expect("a vector grows");
            put_field_start(PIXELS_KEY, pixels.len(), &mut head);
            (head, pixels)
        }
        other => (StreamFramesRequest::from(other).encode_to_vec(), Bytes::new()),
    };
    // The service refuses a message that is far shorter than the longest that gRPC can announce.
    let len = u32::try_from(head.len() + pixels.len()).unwrap_or(u32::MAX);
    let is_compressed = [0];
    let head = [&is_compressed[..], &len.to_be_bytes(), &head].concat();
    [head.into(), pixels].into_iter().filter(|piece| !piece.is_empty()).collect()
}

fn put_field_start(key: usize, len: usize, to: &mut Vec<u8>) {
    for number in [key, len] {
        prost::encode_length_delimiter(number, to).expect("a vector grows");
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::v1;

    #[test]
    fn prost_reads_each_message_back_and_the_pixels_are_not_copied() {
        let batch = |len: usize| {
            StreamMessage::Batch(v1::FrameBatch {
                layer: 300,
                frames: vec![v1::FrameInfo { index: 7, ..Default::default() }; len.min(3)],
                pixels: (0..len).map(|at| at as u8).collect(),
                ends_layer: len.is_multiple_of(2),
            })
        };
        let others = [
            StreamMessage::Start(v1::Start { machine: "m".into(), ..Default::default() }),
            StreamMessage::Finish(v1::Finish {}),
        ];
        // Either side of where a length takes another byte.
        for message in (0..140).chain(16_350..16_390).map(batch).chain(others) {
            let pieces = encode(message.clone());
            let bytes = pieces.concat();
            let (&[is_compressed, len @ ..], rest) = bytes.split_first_chunk::<5>().unwrap();
            assert_eq!((is_compressed, u32::from_be_bytes(len) as usize), (0, rest.len()));
            assert_eq!(StreamFramesRequest::decode(rest).unwrap(), message.clone().into());
            if let StreamMessage::Batch(batch) = message
                && !batch.pixels.is_empty()
            {
                assert_eq!(pieces[1].as_ptr(), batch.pixels.as_ptr());
            }
        }
    }
}
