//! Places frames on vectors that have no times.
//!
//! The laser goes off between tracks, which shows as dark frames or as a gap in the time stamps. Each
//! such edge of the light is matched to the start or the end of a track, while the machine's delays
//! are learned. Frames are placed between two matched edges, so no error outlasts a track.

mod course;
mod edges;
mod layer;
mod live;
mod matcher;
mod pace;
pub(crate) mod recorded;
#[cfg(test)]
mod tests;

pub use self::live::Placer;
