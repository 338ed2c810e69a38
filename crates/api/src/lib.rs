//! The gRPC messages of the meltwatch service, and a client for both of its sides: the camera that
//! streams frames and the plant that follows alarms.
//!
//! ```no_run
//! use meltwatch_api::{Client, ClientOptions, ReplayOptions, Update, v1::Filter};
//!
//! # async fn example(frames: Vec<meltwatch_frames::Frame>) -> Result<(), meltwatch_api::ClientError> {
//! let client = Client::connect(&ClientOptions::new("http://127.0.0.1:50051")).await?;
//! let mut alarms = client.watch_alarms(Filter::default(), None).await?;
//!
//! let mut options = ReplayOptions::new("printer-1", "bracket-7");
//! options.rate_hz = Some(10_000.0);
//! let report = client.replay(frames.into_iter(), options, |_verdict| {}).await?;
//! println!("{report}");
//!
//! while let Update::Entry(change) = alarms.next().await? {
//!     println!("{change}");
//! }
//! # Ok(())
//! # }
//! ```

mod backlog;
mod batch;
mod client;
mod error;
mod framing;
mod latency;
mod options;
mod replay;
mod report;
mod sender;
mod source;
mod subscription;
mod text;
mod wire;

pub use client::{Client, ClientOptions, SEEN_KEY, Transport};
pub use error::ClientError;
pub use options::ReplayOptions;
pub use report::ReplayReport;
#[doc(hidden)]
pub use source::{Outgoing, Source, Timing};
pub use subscription::{HEARTBEAT_KEY, Subscription, Update};

/// The package `meltwatch.v1`, generated from `proto/`.
///
/// The entries of the journal also display as one line of text and serialise as the JSON that the
/// command line, MQTT and HTTP share.
///
/// Messages gain fields and enums gain values, so make a message with its `with_…` methods, and give
/// each `match` a `_` arm. A struct literal goes on compiling only if it ends in `..Default::default()`.
///
/// ```
/// use meltwatch_api::v1::{PixelFormat, Start};
///
/// let start = Start::default().with_machine("printer-1").with_width(120).with_height(128);
/// assert_eq!(start.with_pixel_format(PixelFormat::Mono8).format()?.byte_len(), 120 * 128);
/// # Ok::<(), String>(())
/// ```
pub mod v1 {
    tonic::include_proto!("meltwatch.v1");
    include!(concat!(env!("OUT_DIR"), "/builders.rs"));

    /// The encoded `FileDescriptorSet`, for reflection.
    pub const DESCRIPTORS: &[u8] = tonic::include_file_descriptor_set!("descriptors");
}

/// The HTTP/2 flow-control window of a stream: about 15 ms of a 20 kHz camera.
pub const STREAM_WINDOW_BYTES: u32 = 4 << 20;
