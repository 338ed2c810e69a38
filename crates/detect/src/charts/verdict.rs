//! What the detector says about one window.

use meltwatch_frames::Position;
use serde::{Deserialize, Serialize};

use crate::{Causes, Counts, Diagnosis, Limits, PoolFeatures, Statistics};

/// The detector's judgement of one window.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Verdict {
    /// The window's layer.
    pub layer: u32,
    /// The index of its first frame.
    pub first_frame: u64,
    /// The index of its last frame. Dark frames between the two are not part of the window.
    pub last_frame: u64,
    /// The camera's time of the last frame.
    pub time_ns: Option<u64>,
    /// The part under the middle frame, as the commands name it or the positions show it.
    pub part: Option<u32>,
    /// The position of the middle frame.
    pub position: Option<Position>,
    /// The charted values.
    pub statistics: Statistics,
    /// The limits that they were held to.
    pub limits: Limits,
    /// All charts as one number: about 0 for a typical window, 1 at a limit, more beyond it.
    pub score: f32,
    /// Why the window signals; empty when it does not.
    pub causes: Causes,
    /// The mean look of its frames.
    pub look: PoolFeatures,
    /// The area that the commands, the heat and the place on the plate lead one to expect. For a
    /// model without a process model it is the normal one.
    #[serde(default)]
    pub expected_area_px: f32,
    /// The trouble that it looks like, if it signals.
    #[serde(default)]
    pub diagnosis: Option<Diagnosis>,
    /// The time from its first frame to the end of its last, if the camera's rate is known.
    #[serde(default)]
    pub duration_ms: Option<f32>,
    /// The length of track under its frames, if their positions are known.
    #[serde(default)]
    pub length_mm: Option<f32>,
}

impl Verdict {
    /// Whether the window is out of control.
    pub fn signal(&self) -> bool {
        !self.causes.is_empty()
    }

    /// Whether it lies in another part than `part`, as far as both are known.
    pub fn leaves_part(&self, part: Option<u32>) -> bool {
        self.part.zip(part).is_some_and(|(own, other)| own != other)
    }
}

/// The totals of a layer that has ended.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct LayerSummary {
    /// The layer's number.
    pub layer: u32,
    /// What became of its frames.
    pub counts: Counts,
    /// Events in it.
    pub events: u64,
    /// The highest score of its windows.
    pub peak_score: f32,
}
