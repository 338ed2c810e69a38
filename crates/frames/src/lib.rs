//! Camera frames, pixel formats and their preparation for the network.
//!
//! A [`Frame`] is one image as the camera stored it. [`Optics::survey`] learns from a sample of
//! them where the pool sits and how bright it is.
//!
//! ```
//! use meltwatch_frames::*;
//!
//! // A bright square of 10×10 pixels on a background of 6.
//! let inside = |at: usize| (20..30).contains(&(at % 64)) && (30..40).contains(&(at / 64));
//! let pixels: Vec<u8> = (0..64 * 64).map(|at| if inside(at) { 255 } else { 6 }).collect();
//! let format = FrameFormat::new(64, 64, PixelFormat::Mono8)?;
//! let frame = Frame::new(FrameInfo::default(), format, pixels.into())?;
//!
//! let optics = Optics::survey(&[frame], &Overrides::default())?;
//! assert_eq!((optics.pool_x_px, optics.pool_y_px, optics.dark_level), (25.0, 35.0, 6.0));
//! # Ok::<(), FrameError>(())
//! ```

mod camera;
mod direction;
mod error;
mod format;
mod frame;
mod heading;
mod levels;
mod mark;
mod optics;
mod patch;
mod plume;
mod prepare;
mod preparer;
mod quantile;
mod render;
mod survey;
mod tail;
#[doc(hidden)]
pub mod vectors;

#[doc(hidden)]
pub use camera::{
    Appearance, Camera, CameraState, CameraTracker, Corrected, Crop, PictureFault, Pool,
};
pub use direction::{Direction, Mounting};
pub use error::FrameError;
pub use format::{FrameFormat, MAX_SIDE, PixelFormat};
pub use frame::{CommandedTrack, Frame, FrameInfo, Position, SensorReadings};
#[doc(hidden)]
pub use heading::{Heading, HeadingTracker};
pub use mark::{Judgement, Mark};
pub use optics::Optics;
#[doc(hidden)]
pub use plume::PlumeSurvey;
pub use prepare::{Preparation, Style};
#[expect(deprecated)]
pub use preparer::Preparer;
#[doc(hidden)]
pub use quantile::quantile;
#[doc(hidden)]
pub use render::{Renderer, ZOOM};
pub use survey::Overrides;
#[doc(hidden)]
pub use survey::misreading;
#[doc(hidden)]
pub use tail::TailMeter;

/// The former name of [`SensorReadings`].
#[deprecated(note = "it is called `SensorReadings`")]
pub type Measured = SensorReadings;
