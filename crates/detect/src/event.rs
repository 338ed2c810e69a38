//! Runs of signals: the quality record.

use meltwatch_frames::Position;
use serde::{Deserialize, Serialize};

use crate::{Causes, Verdict};

/// Square 8-bit pictures of one window, as the network saw it: cropped, with the scan running to
/// the right.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Film {
    /// The side of each picture, in pixels.
    pub side: usize,
    /// The frames, one after another.
    pub frames: Vec<u8>,
    /// One picture of where they differ from normal: 128 is normal, more is brighter.
    pub residual: Vec<u8>,
}

/// A run of signalling windows within one layer.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Event {
    /// The layer.
    pub layer: u32,
    /// The first frame of the first window.
    pub first_frame: u64,
    /// The last frame of the last window.
    pub last_frame: u64,
    /// Signalling windows in the run.
    pub windows: u32,
    /// The position of the first window.
    pub start: Option<Position>,
    /// The position of the last window.
    pub end: Option<Position>,
    /// The window with the highest score. Its position is the event's place on the part.
    pub peak: Verdict,
    /// Every chart that fired during the run.
    pub causes: Causes,
    /// Which chart fired and how the pool differs from normal, in a sentence.
    pub reason: String,
    /// The frames of the peak window. Too bulky for text, so not serialised.
    #[serde(skip)]
    pub film: Film,
}
