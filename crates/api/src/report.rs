//! What a sender says of its stream at the end.

use std::fmt;
use std::time::Instant;

use serde::Serialize;

/// What became of the frames that were played.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct ReplayReport {
    /// Each counted once. Unless frames were lost, it is the sum of the next three.
    pub frames_sent: u64,
    /// Frames in at least one judged window.
    pub frames_scored: u64,
    /// Frames with the laser off.
    pub frames_dark: u64,
    /// Frames that were shed, or lay in a run of lit frames too short for a window.
    pub frames_unscored: u64,
    /// How many of those were shed under overload.
    pub frames_shed: u64,
    /// Indices that the recording lacks.
    pub frames_missing: u64,
    /// Frames that the service has not counted, because they had left the buffer when it came back.
    pub frames_lost: u64,
    /// Frames sent, over the time from the first frame to the last verdict.
    pub frames_per_second: f64,
    /// The median time from the moment a window's last frame was due to its verdict's arrival.
    /// A recording's frame is due when it is sent.
    pub latency_p50_ms: f64,
    /// The 99th percentile of that time.
    pub latency_p99_ms: f64,
    /// The longest.
    pub latency_max_ms: f64,
    /// Windows judged.
    pub windows: u64,
    /// Windows that signalled.
    pub signals: u64,
    /// Verdicts that the service did not send because they were read too slowly.
    pub verdicts_dropped: u64,
    /// How often the stream went on over a new connection.
    pub reconnections: u64,
    /// The camera's name.
    pub camera: String,
    /// What ran the network.
    pub device: String,
    /// When the first frame was due.
    #[serde(skip)]
    pub started: Instant,
}

impl fmt::Display for ReplayReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { frames_sent, frames_scored, frames_dark, frames_unscored, .. } = self;
        let Self { frames_per_second, latency_p50_ms, latency_p99_ms, .. } = self;
        let Self { signals, windows, device, .. } = self;
        let device = if device.is_empty() { "no device: the service has no model" } else { device };
        write!(
            f,
            "Sent {frames_sent} frames at {frames_per_second:.0} frames/s: {frames_scored} scored, \
             {frames_dark} dark, {frames_unscored} unscored.\n\
             {signals} of {windows} windows signalled, judged on {device}.\n\
             Latency: median {latency_p50_ms:.1} ms, 99th percentile {latency_p99_ms:.1} ms."
        )?;
        match (self.reconnections, self.frames_lost) {
            (0, 0) => Ok(()),
            (times, lost) => write!(f, "\nReconnections: {times}. Frames lost: {lost}."),
        }
    }
}
