//! The whole way from a frame to its picture, in one place.

#![expect(deprecated)]

use crate::{CameraTracker, Crop, Direction, Frame, FrameError, Preparation, Renderer, TailMeter};

/// Prepares frames, one at a time, of a camera that does not change.
#[deprecated(
    note = "the detector follows the camera and the process, so its pictures differ; read those of its events"
)]
#[derive(Debug)]
pub struct Preparer {
    side: usize,
    camera: CameraTracker,
    tail: TailMeter,
    renderer: Renderer,
    /// The latest lit frame, headed away from its tail.
    latest: Option<Crop>,
}

impl Preparer {
    /// `preparation.optics` must have passed [`Optics::check`](crate::Optics::check).
    pub fn new(preparation: Preparation) -> Self {
        Self {
            side: preparation.side,
            camera: CameraTracker::new(preparation.optics, None),
            tail: TailMeter::new(&preparation),
            renderer: Renderer::new(preparation, 1.0),
            latest: None,
        }
    }

    /// Looks at `frame` and says whether it is lit. The other methods work on the latest lit one.
    pub fn load(&mut self, frame: &Frame) -> Result<bool, FrameError> {
        let Some(corrected) = self.camera.correct(frame)? else { return Ok(false) };
        let heading = self.tail.away_from_tail(&corrected);
        self.latest = Some(Crop { heading, ..corrected.crop(frame) });
        Ok(true)
    }

    /// Points away from the pool's tail, the longer the clearer that is.
    pub fn away_from_tail(&self) -> Direction {
        self.latest.as_ref().map_or_else(Direction::default, |crop| crop.heading)
    }

    /// Appends the prepared picture to `pictures`. `heading` is the scan's direction in the frame;
    /// the published style ignores it.
    pub fn render(&mut self, heading: Direction, pictures: &mut Vec<u8>) {
        let start = pictures.len();
        pictures.resize(start + self.side * self.side, 0);
        if let Some(crop) = self.latest.clone() {
            self.renderer.render(&Crop { heading, ..crop }, &mut pictures[start..]);
        }
    }
}
