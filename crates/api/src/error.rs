use std::error::Error;

use meltwatch_frames::FrameFormat;
use tonic::{Code, Status};

use meltwatch_tls::{Peer, explain};

/// Why a call to the service failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each message explains its variant")]
pub enum ClientError {
    #[error("{0}")]
    Options(String),
    #[error("cannot reach the service at {url}: {cause}")]
    Connect { url: String, cause: String },
    #[error("the connection to the service failed: {0}")]
    Broken(String),
    #[error("the service answered {code:?}: {message}")]
    Refused { code: Code, message: String },
    #[error("there are no frames to send")]
    NoFrames,
    #[error("frame {index} of layer {layer} is {found}, but the stream began with {expected}")]
    FormatChanged { layer: u32, index: u64, found: FrameFormat, expected: FrameFormat },
}

impl ClientError {
    /// Whether the same call may succeed later.
    pub fn is_transient(&self) -> bool {
        match self {
            Self::Connect { .. } | Self::Broken(_) => true,
            Self::Refused { code, .. } => {
                matches!(code, Code::Unavailable | Code::ResourceExhausted | Code::Cancelled)
            }
            _ => false,
        }
    }
}

impl From<Status> for ClientError {
    fn from(status: Status) -> Self {
        // Only a status made on this side, from a transport error, has a source.
        match status.source() {
            Some(source) => Self::Broken(with_hint(explain(source, Peer::Service, None))),
            None => Self::Refused { code: status.code(), message: status.message().to_owned() },
        }
    }
}

/// HTTP/2 reads the answer of a TLS or HTTP/1 listener as an oversized frame.
fn with_hint(cause: String) -> String {
    match cause.contains("frame with invalid size") {
        true => format!("{cause}; is this the gRPC port, and does it need https://?"),
        false => cause,
    }
}

/// The outer layers of a transport error say little more than "transport error".
pub(crate) fn root_cause(mut error: &dyn Error) -> String {
    while let Some(source) = error.source() {
        error = source;
    }
    error.to_string()
}
