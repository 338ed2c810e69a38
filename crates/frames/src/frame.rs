//! One camera image and what the machine says about it.

use std::sync::Arc;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::{FrameError, FrameFormat, MAX_SIDE, PixelFormat};

/// A place on the build plate.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Position {
    /// The machine's x coordinate.
    pub x_mm: f32,
    /// The machine's y coordinate.
    pub y_mm: f32,
}

/// When and where a frame was taken.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct FrameInfo {
    /// The layer's number.
    pub layer: u32,
    /// Counts from 0 within the layer, dark frames included. A jump is a gap.
    pub index: u64,
    /// The camera's clock.
    pub time_ns: Option<u64>,
    /// Which part on the plate was being scanned.
    pub part: Option<u32>,
    /// Where the laser was commanded to be.
    pub position: Option<Position>,
    /// The commanded laser power; 0 when the laser is off.
    pub power_w: Option<f32>,
}

/// What the machine's own sensors read when a frame was taken.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[non_exhaustive]
pub struct SensorReadings {
    /// The laser's power.
    pub power_w: Option<f32>,
    /// Where the scanner points.
    pub position: Option<Position>,
    /// The pool's light on a photodiode, in any unit.
    pub photodiode: Option<f32>,
}

/// What a slicer's file asks of one part in one layer, beyond the frames that were placed on it.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CommandedTrack {
    /// The part. `None` stands for all vectors that name no part.
    pub part: Option<u32>,
    /// Its name, which may be empty.
    pub name: String,
    /// The lit frames that this camera's laser should have given, and that were lost or not placed.
    pub unseen_frames: f64,
    /// Those that the other lasers' tracks would give.
    pub other_lasers_frames: f64,
}

impl CommandedTrack {
    /// The most that count in one layer.
    pub const MOST: usize = 65_536;
}

/// One camera image. Cloning shares the pixels.
#[derive(Debug, Clone, PartialEq)]
pub struct Frame {
    /// When and where it was taken.
    pub info: FrameInfo,
    /// What other sensors read then. A new frame has no readings.
    pub measured: SensorReadings,
    /// What was commanded in its layer, if it is the one frame of its recording that tells so.
    pub commanded: Option<Arc<[CommandedTrack]>>,
    format: FrameFormat,
    data: Bytes,
}

impl FrameFormat {
    /// Refuses a side of zero or above [`MAX_SIDE`].
    pub fn new(width: u32, height: u32, pixels: PixelFormat) -> Result<Self, FrameError> {
        let sides = 1..=MAX_SIDE;
        if !(sides.contains(&width) && sides.contains(&height)) {
            return Err(FrameError::Size { width, height });
        }
        Ok(Self { width, height, pixels })
    }
}

impl Frame {
    /// Refuses `data` that is not exactly one frame of `format`.
    pub fn new(info: FrameInfo, format: FrameFormat, data: Bytes) -> Result<Self, FrameError> {
        if data.len() != format.byte_len() {
            return Err(FrameError::Length { format, found: data.len() });
        }
        Ok(Self { info, measured: SensorReadings::default(), commanded: None, format, data })
    }

    /// The size and pixel format.
    pub fn format(&self) -> FrameFormat {
        self.format
    }

    /// The pixels as the camera stored them.
    pub fn data(&self) -> &Bytes {
        &self.data
    }

    /// The grey level of each pixel, row by row.
    pub fn levels(&self) -> Vec<u16> {
        let mut levels = Vec::new();
        self.format.pixels().unpack(&self.data, &mut levels);
        levels
    }
}

impl Position {
    /// How far it is from the nearest point of the straight line between two `ends`.
    pub fn distance_to_line_mm(self, [from, to]: [Self; 2]) -> f32 {
        let [[x, y], [along_x, along_y]] =
            [self, to].map(|at| [at.x_mm - from.x_mm, at.y_mm - from.y_mm]);
        let squared = (along_x * along_x + along_y * along_y).max(f32::MIN_POSITIVE);
        let share = ((x * along_x + y * along_y) / squared).clamp(0.0, 1.0);
        (x - share * along_x).hypot(y - share * along_y)
    }

    /// The least distance between two straight lines, each between its ends.
    pub fn gap_between_lines_mm(one: [Self; 2], other: [Self; 2]) -> f32 {
        let side = |[from, to]: [Self; 2], at: Self| {
            (to.x_mm - from.x_mm) * (at.y_mm - from.y_mm)
                - (to.y_mm - from.y_mm) * (at.x_mm - from.x_mm)
        };
        let parts = |line, [first, second]: [Self; 2]| side(line, first) * side(line, second) < 0.0;
        if parts(one, other) && parts(other, one) {
            return 0.0;
        }
        let gaps = [
            one.map(|end| end.distance_to_line_mm(other)),
            other.map(|end| end.distance_to_line_mm(one)),
        ];
        gaps.as_flattened().iter().copied().fold(f32::INFINITY, f32::min)
    }
}
