//! One camera image and what the machine says about it.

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
#[derive(Debug, Clone, Copy, Default, PartialEq)]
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

/// One camera image. Cloning shares the pixels.
#[derive(Debug, Clone, PartialEq)]
pub struct Frame {
    /// When and where it was taken.
    pub info: FrameInfo,
    /// What other sensors read then. A new frame has no readings.
    pub measured: SensorReadings,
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
        Ok(Self { info, measured: SensorReadings::default(), format, data })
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
