//! Rectangles on the plate.

use meltwatch_frames::Position;

/// A rectangle on the plate: the least and the greatest x and y.
#[derive(Debug, Clone, Copy, PartialEq, serde::Serialize)]
pub(crate) struct Bounds {
    pub(crate) x_mm: [f32; 2],
    pub(crate) y_mm: [f32; 2],
}

impl Bounds {
    pub(crate) fn at(position: Position) -> Self {
        Self { x_mm: [position.x_mm; 2], y_mm: [position.y_mm; 2] }
    }

    pub(crate) fn round(positions: impl Iterator<Item = Position>) -> Option<Self> {
        positions.map(Self::at).reduce(Self::union)
    }

    pub(crate) fn union(self, other: Self) -> Self {
        let cover = |a: [f32; 2], b: [f32; 2]| [a[0].min(b[0]), a[1].max(b[1])];
        Self { x_mm: cover(self.x_mm, other.x_mm), y_mm: cover(self.y_mm, other.y_mm) }
    }

    /// The shortest way from one rectangle to the other.
    pub(crate) fn gap_mm(self, other: Self) -> f32 {
        let gap = |a: [f32; 2], b: [f32; 2]| (a[0] - b[1]).max(b[0] - a[1]).max(0.0);
        (gap(self.x_mm, other.x_mm).powi(2) + gap(self.y_mm, other.y_mm).powi(2)).sqrt()
    }
}
