//! Adds up faint evidence where it lies on the part, and searches it for spots and lines.
//!
//! A flaw that is lost in the noise of each frame stays at one place from track to track and from
//! layer to layer. This is a scan statistic: the mean residual under each shape, at each place and
//! through each depth, is held to what chance gives.

mod layer;
mod noise;
mod search;
mod shapes;
#[cfg(test)]
mod tests;

pub use self::layer::{
    CELL_MM, CHANNELS, Channel, GridBuilder, GridCell, LayerGrid, Sample, robust_spread,
};
pub use self::noise::GridNoise;
pub use self::search::{Excursion, SearchLimits, search};
pub use self::shapes::DEEPEST;
