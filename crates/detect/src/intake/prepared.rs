//! What the intake hands on.

use std::ops::Range;

use meltwatch_frames::{Direction, FrameInfo};

use meltwatch_kernel::Context;

use crate::intake::{Departure, PictureState};

/// Fewer pictures than this are not worth waking another thread for.
pub(crate) const LEAST_PICTURES: usize = 64;

/// The place in a frame's [context](PreparedFrame::context) of the logarithm of its zoom.
pub const ZOOM: usize = 0;
/// That of one over the frame's number in its track.
pub const TRACK_START: usize = 1;
/// Those of the centre's step, along and across the scan.
pub const STEP: Range<usize> = 2..4;
/// Those of its offset.
pub const OFFSET: Range<usize> = 4..6;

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
    /// Whether its picture is like the trained camera's.
    pub picture: PictureState,
    /// The logarithm of the area that the process model expects, over the usual area.
    pub expected: f32,
    /// The standard deviation of the logarithm of an area about that: more for a stream that says less.
    pub spread: f32,
    /// How far the pools before it were above the expected ones, on the same scale.
    pub level: f32,
    /// How far its own pool is above the expected one.
    pub size: f32,
    /// The scan's direction in the frame, of length 1.
    pub heading: Direction,
    /// The pool's centre in the frame.
    pub centre_px: [f32; 2],
    /// How far that is from the centre in the frame before; 0 at a track's start.
    pub step_px: [f32; 2],
    /// How far it is from where the commands and the pools before it put it; 0 without positions.
    pub offset_px: [f32; 2],
    /// How far the machine's own sensors are from the commands.
    pub departure: Departure,
}

impl PreparedFrame {
    /// Whether the camera has failed to show the process.
    pub fn is_blind(&self) -> bool {
        self.is_frozen || self.picture == PictureState::Spoilt
    }

    /// How much wider than usual the picture's crop is.
    pub fn zoom(&self) -> f32 {
        let [least, most] = meltwatch_frames::ZOOM;
        (0.5 * (self.expected + self.level)).exp().clamp(least, most)
    }

    /// What the network is told beside the picture, which is scaled and centred and so hides
    /// it. The last number says how well the pool's size is known.
    pub fn context(&self) -> Context {
        let Direction { x: cos, y: sin } = self.heading;
        let [step, offset] =
            [self.step_px, self.offset_px].map(|[x, y]| [x * cos + y * sin, y * cos - x * sin]);
        let context = [
            self.zoom().ln(),
            1.0 / (1.0 + self.age as f32),
            step[0],
            step[1],
            offset[0],
            offset[1],
            self.spread.ln(),
        ];
        context.map(|number| if number.is_finite() { number } else { 0.0 })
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
