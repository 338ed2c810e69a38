//! What the intake hands on.

use meltwatch_frames::{Direction, FrameInfo};

use crate::sensors::Departure;

/// Fewer pictures than this are not worth waking another thread for.
pub(crate) const LEAST_PICTURES: usize = 64;

/// What is known about a prepared picture.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct PreparedFrame {
    /// Its frame.
    pub info: FrameInfo,
    /// Lit frames before it in its track; `u32::MAX` if the track's start was not seen.
    pub age: u32,
    /// Whether the laser was commanded on and there is no pool.
    pub is_missing: bool,
    /// Whether it repeats the frames before it.
    pub is_frozen: bool,
    /// The logarithm of the area that the process model expects, over the usual area.
    pub expected: f32,
    /// How far the pools before it were above that, on the same scale.
    pub level: f32,
    /// The scan's direction in the frame, of length 1.
    pub heading: Direction,
    /// The pool's centre in the frame.
    pub centre_px: [f32; 2],
    /// How far that is from where the commands and the pools before it put it; 0 without positions.
    pub offset_px: [f32; 2],
    /// How far the machine's own sensors are from the commands.
    pub departure: Departure,
}

impl PreparedFrame {
    /// How much wider than usual the picture's crop is.
    pub fn zoom(&self) -> f32 {
        let [least, most] = meltwatch_frames::ZOOM;
        (0.5 * (self.expected + self.level)).exp().clamp(least, most)
    }
}

/// Prepared pictures in time order.
#[derive(Debug, Clone, Default)]
pub struct PreparedFrames {
    /// The pictures, one after another.
    pub pictures: Vec<u8>,
    /// One for each picture.
    pub frames: Vec<PreparedFrame>,
}
