//! Runs of signals: the quality record.

use meltwatch_frames::Position;
use serde::{Deserialize, Serialize};

use crate::{Causes, Diagnosis, Verdict};

/// Square 8-bit pictures of one window, as the network saw it: cropped, with the scan running to
/// the right.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Film {
    /// The side of each picture, in pixels.
    pub side: usize,
    /// The frames, one after another.
    pub frames: Vec<u8>,
    /// One picture of where they differ from normal, strongest where the network found its evidence:
    /// 128 is normal, more is brighter.
    pub residual: Vec<u8>,
}

/// A run of signalling windows within one layer and one part.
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
    /// The trouble, its place and its size, then how the pool differs and which charts fired.
    pub reason: String,
    /// The trouble that most of its windows look like.
    #[serde(default)]
    pub diagnosis: Diagnosis,
    /// How long it lasted, if the camera's rate is known.
    #[serde(default)]
    pub duration_ms: Option<f32>,
    /// The length of track that it covers, if the positions are known.
    #[serde(default)]
    pub length_mm: Option<f32>,
    /// The scores of its worst windows, highest first: up to sixteen of them.
    #[serde(default)]
    pub highest_scores: Vec<f32>,
    /// The frames of the peak window. Too bulky for text, so not serialised.
    #[serde(skip)]
    pub film: Film,
}
