//! Reads a camera's messages, and leaves the pixels where the socket put them. tonic's decoder would
//! copy them first.

use std::mem;

use bytes::{Buf, BufMut, Bytes, BytesMut};
use bytes_utils::SegmentedBuf;
use http_body_util::BodyExt;
use meltwatch_api::v1::stream_frames_request::Message as StreamMessage;
use meltwatch_api::v1::{FrameBatch, StreamFramesRequest};
use prost::{DecodeError, Message, decode_length_delimiter, encode_length_delimiter};
use tonic::body::Body;
use tonic::{Code, Status};

/// Protobuf's keys of `StreamFramesRequest.batch` and `FrameBatch.pixels`: the field's number, and
/// 2 for a field that begins with its length.
const BATCH_KEY: usize = 2 << 3 | 2;
const PIXELS_KEY: usize = 3 << 3 | 2;
/// Whether a message is compressed, and its length.
const HEADER_BYTES: usize = 5;
/// Shorter pieces are joined, so that their number is bounded too.
const LEAST_PIECE_BYTES: usize = 4096;

type Pieces = SegmentedBuf<Bytes>;

/// One message of a camera.
#[derive(Debug, Default)]
pub(crate) struct Received {
    /// If it is a batch, that has no pixels.
    pub(crate) message: Option<StreamMessage>,
    /// The batch's pixels.
    pub(crate) pixels: Pieces,
}

/// The messages in the body of a call of `StreamFrames`.
#[derive(Debug)]
pub(crate) struct Incoming {
    body: Body,
    most_bytes: usize,
    pieces: Pieces,
    /// What has come after those.
    short_pieces: BytesMut,
    /// That of the message whose header has been read.
    len: Option<usize>,
}

impl Incoming {
    /// A message of more than `most_bytes` is refused.
    pub(crate) fn new(body: Body, most_bytes: usize) -> Self {
        Self { body, most_bytes, pieces: Pieces::new(), short_pieces: BytesMut::new(), len: None }
    }

    /// The next message, or `None` once the call has ended or is cancelled. If the future is dropped,
    /// nothing is lost.
    pub(crate) async fn next(&mut self) -> Result<Option<Received>, Status> {
        loop {
            if let Some(message) = self.whole_message()? {
                let malformed = |error: DecodeError| Status::internal(error.to_string());
                return decode(message).map(Some).map_err(malformed);
            }
            match self.body.frame().await {
                Some(Ok(frame)) => frame.into_data().into_iter().for_each(|it| self.push(it)),
                Some(Err(status)) if status.code() == Code::Cancelled => return Ok(None),
                Some(Err(status)) => return Err(status),
                None if self.len.is_none() && self.buffered() == 0 => return Ok(None),
                None => return Err(Status::internal("the call ended within a message")),
            }
        }
    }

    fn buffered(&self) -> usize {
        self.pieces.remaining() + self.short_pieces.len()
    }

    fn push(&mut self, piece: Bytes) {
        if piece.len() < LEAST_PIECE_BYTES {
            return self.short_pieces.put(piece);
        }
        self.pieces.push(self.short_pieces.split().freeze());
        self.pieces.push(piece);
    }

    fn whole_message(&mut self) -> Result<Option<Pieces>, Status> {
        while self.buffered() >= self.len.unwrap_or(HEADER_BYTES) {
            self.pieces.push(self.short_pieces.split().freeze());
            if let Some(len) = self.len.take() {
                return Ok(Some(split_to(&mut self.pieces, len)));
            }
            let (is_compressed, len) = (self.pieces.get_u8() != 0, self.pieces.get_u32() as usize);
            if is_compressed {
                return Err(Status::internal("a message is compressed, but its call is not"));
            } else if len > self.most_bytes {
                let limit = self.most_bytes;
                return Err(Status::out_of_range(format!(
                    "a message of {len} bytes is too large: the limit is {limit}"
                )));
            }
            self.len = Some(len);
        }
        Ok(None)
    }
}

fn decode(message: Pieces) -> Result<Received, DecodeError> {
    if let Some(batch) = plain_batch(message.clone()) {
        return Ok(batch);
    }
    let (mut message, mut pixels) = (StreamFramesRequest::decode(message)?.message, Pieces::new());
    if let Some(StreamMessage::Batch(batch)) = &mut message {
        pixels.push(mem::take(&mut batch.pixels));
    }
    Ok(Received { message, pixels })
}

/// `None` unless `message` is one sound batch and nothing else.
fn plain_batch(mut message: Pieces) -> Option<Received> {
    let varint = |message: &mut Pieces| decode_length_delimiter(message).ok();
    if varint(&mut message)? != BATCH_KEY || varint(&mut message)? != message.remaining() {
        return None;
    }
    let (mut others, mut pixels) = (Vec::new(), Pieces::new());
    while message.has_remaining() {
        let (key, number) = (varint(&mut message)?, varint(&mut message)?);
        // A key's lowest bits say whether the number is the field's value or its length.
        let len = match key & 7 {
            0 => 0,
            2 if number <= message.remaining() => number,
            _ => return None,
        };
        if key == PIXELS_KEY {
            pixels = split_to(&mut message, len);
        } else {
            [key, number]
                .into_iter()
                .try_for_each(|it| encode_length_delimiter(it, &mut others))
                .ok()?;
            others.put((&mut message).take(len));
        }
    }
    let batch = FrameBatch::decode(&others[..]).ok()?;
    Some(Received { message: Some(StreamMessage::Batch(batch)), pixels })
}

/// Takes `len` bytes off the front, without a copy.
fn split_to(pieces: &mut Pieces, len: usize) -> Pieces {
    let mut front = Pieces::new();
    while front.remaining() < len {
        front.push(pieces.copy_to_bytes(pieces.chunk().len().min(len - front.remaining())));
    }
    front
}

#[cfg(test)]
mod tests {
    use std::convert::Infallible;

    use futures_util::{FutureExt, stream};
    use http_body_util::StreamBody;
    use hyper::body::Frame;
    use meltwatch_api::v1;
    use rand::{Rng, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    fn incoming(bytes: &Bytes, piece_bytes: usize) -> Incoming {
        let piece = |piece| Ok::<_, Infallible>(Frame::data(bytes.slice_ref(piece)));
        let pieces = Vec::from_iter(bytes.chunks(piece_bytes).map(piece));
        Incoming::new(Body::new(StreamBody::new(stream::iter(pieces))), 50_000)
    }

    fn next(incoming: &mut Incoming) -> Result<Option<Received>, Status> {
        incoming.next().now_or_never().unwrap()
    }

    fn framed(message: &[u8]) -> Vec<u8> {
        [&[0], &(message.len() as u32).to_be_bytes()[..], message].concat()
    }

    fn batch(len: usize) -> Vec<u8> {
        let batch = FrameBatch {
            layer: 300,
            frames: vec![v1::FrameInfo { index: 7, ..Default::default() }; 2],
            pixels: (0..len).map(|at| at as u8).collect(),
            ends_layer: true,
        };
        StreamFramesRequest::from(StreamMessage::Batch(batch)).encode_to_vec()
    }

    #[test]
    fn any_messages_in_any_pieces_are_read_as_prost_reads_them() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
        let finish = StreamFramesRequest::from(StreamMessage::Finish(v1::Finish {}));
        let mut messages = vec![vec![], finish.encode_to_vec(), batch(0), batch(20_000)];
        // Protobuf merges messages that follow each other.
        messages
            .extend([[batch(9), batch(5)].concat(), [batch(9), finish.encode_to_vec()].concat()]);
        for _ in 0..2000 {
            let mut spoilt = batch(6);
            let at = rng.gen_range(0..spoilt.len());
            spoilt[at] = if rng.r#gen() { rng.r#gen() } else { rng.gen_range(0..40) };
            messages.push(spoilt);
        }
        let bytes = Bytes::from_iter(messages.iter().flat_map(|message| framed(message)));
        for piece_bytes in [1, 7, 4096, 15_000, usize::MAX] {
            let mut incoming = incoming(&bytes, piece_bytes);
            for message in &messages {
                let found = next(&mut incoming).ok().map(|received| {
                    let Received { mut message, mut pixels } = received.unwrap();
                    if let Some(StreamMessage::Batch(batch)) = &mut message {
                        batch.pixels = pixels.copy_to_bytes(pixels.remaining());
                    }
                    message
                });
                let expected = StreamFramesRequest::decode(&message[..]).ok();
                assert_eq!(found, expected.map(|it| it.message), "{message:?}");
            }
            assert!(next(&mut incoming).unwrap().is_none());
        }
    }

    #[test]
    fn long_pieces_are_not_copied_and_short_ones_are_joined() {
        let bytes = Bytes::from(framed(&batch(30_000)));
        let pixels =
            |piece_bytes| next(&mut incoming(&bytes, piece_bytes)).unwrap().unwrap().pixels;
        let long = pixels(8000).into_inner();
        assert_eq!(long.len(), 4);
        assert!(long.iter().all(|piece| bytes.as_ptr_range().contains(&piece.as_ptr())));
        assert_eq!(pixels(1).segments(), 1);
    }

    #[test]
    fn a_message_that_is_cut_off_compressed_or_too_large_is_refused() {
        let whole = framed(&batch(10));
        for (bytes, code, cause) in [
            (whole[..3].to_vec(), Code::Internal, "ended within"),
            (whole[..HEADER_BYTES].to_vec(), Code::Internal, "ended within"),
            (whole[..whole.len() - 1].to_vec(), Code::Internal, "ended within"),
            ([&[1], &whole[1..]].concat(), Code::Internal, "compressed"),
            (framed(&batch(50_000))[..HEADER_BYTES].to_vec(), Code::OutOfRange, "too large"),
        ] {
            let status = next(&mut incoming(&bytes.into(), 4)).unwrap_err();
            assert!(status.code() == code && status.message().contains(cause), "{status}");
        }
    }
}
