//! The camera model: what a camera adds to the pool's light, and how that is taken out again.
//!
//! A [`Camera`] is what training found. A [`CameraTracker`] follows one stream from there, from
//! earlier frames alone, and gives each frame without its black level and bad pixels, with the
//! place of its pool.

pub(crate) mod appearance;
mod bad_pixels;
mod black;
mod correction;
mod crop;
mod depth;
pub(crate) mod mask;
mod pool;
pub(crate) mod sharpness;
mod tracker;
mod trained;

pub use self::appearance::{Appearance, PictureFault};
pub use self::crop::Crop;
pub use self::pool::Pool;
pub use self::tracker::{CameraState, CameraTracker, Corrected};
pub use self::trained::Camera;
