//! What a caller can choose about sending a stream.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use tokio_util::sync::CancellationToken;

/// How to play frames.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct ReplayOptions {
    /// The printer's name.
    pub machine: String,
    /// The camera's name. Left empty, the service chooses a free one.
    pub camera: String,
    /// The build's name.
    pub build: String,
    /// Frames a second, as a live camera. `None` sends a recording as fast as the service takes it.
    pub rate_hz: Option<f64>,
    /// The most frames in a message. `None` takes a few milliseconds' worth.
    pub batch_frames: Option<usize>,
    /// How long to keep trying when the connection breaks or the service restarts. The stream then
    /// goes on where the service left off. Zero, the default, fails at once.
    pub retry_for: Duration,
    /// The most bytes of the latest frames that are kept, to be sent again after a break. `None` takes
    /// [`Self::BUFFER_BYTES`].
    pub buffer_bytes: Option<usize>,
    /// Cancelling it ends the stream early, in good order. A layer that is open is cut short.
    pub stop: CancellationToken,
    /// Whoever gives the frames sets it before they end, if they end too early. The stream is then
    /// [aborted](crate::v1::Abort) with this cause.
    pub failure: Arc<OnceLock<String>>,
}

impl ReplayOptions {
    /// More than a crash of the service can take from a recording.
    pub const BUFFER_BYTES: usize = 256 << 20;

    /// A recording of `build` on `machine`.
    pub fn new(machine: impl Into<String>, build: impl Into<String>) -> Self {
        Self { machine: machine.into(), build: build.into(), ..Self::default() }
    }
}
