//! Directions in a frame and on the plate, and how the camera is mounted between the two.

use serde::{Deserialize, Serialize};

use crate::Position;

/// A vector in a plane. In a frame, x runs to the right and y down.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Direction {
    /// The first component.
    pub x: f32,
    /// The second component.
    pub y: f32,
}

impl Direction {
    /// Along the first axis.
    pub const RIGHT: Self = Self { x: 1.0, y: 0.0 };

    /// The move from one place to another; `None` if the laser stood still.
    pub(crate) fn between(from: Position, to: Position) -> Option<Self> {
        let step = Self { x: to.x_mm - from.x_mm, y: to.y_mm - from.y_mm };
        (step.length() > 1e-4 && step.length().is_finite()).then_some(step)
    }

    pub(crate) fn length(self) -> f32 {
        (self.x * self.x + self.y * self.y).sqrt()
    }

    #[doc(hidden)]
    #[must_use]
    pub fn scaled(self, factor: f32) -> Self {
        Self { x: self.x * factor, y: self.y * factor }
    }

    #[doc(hidden)]
    #[must_use]
    pub fn plus(self, other: Self) -> Self {
        Self { x: self.x + other.x, y: self.y + other.y }
    }

    /// Of length 1; to the right if there is no direction to keep.
    #[doc(hidden)]
    #[must_use]
    pub fn unit(self) -> Self {
        match self.length() {
            length if length > 1e-12 && length.is_finite() => self.scaled(1.0 / length),
            _ => Self::RIGHT,
        }
    }

    /// The cosine of the angle between the two.
    #[doc(hidden)]
    pub fn agreement(self, other: Self) -> f32 {
        let (a, b) = (self.unit(), other.unit());
        a.x * b.x + a.y * b.y
    }

    /// Turned by the angle of `other`, as complex numbers multiply.
    pub(crate) fn turned(self, other: Self) -> Self {
        Self { x: self.x * other.x - self.y * other.y, y: self.x * other.y + self.y * other.x }
    }

    fn mirrored(self, mirror: bool) -> Self {
        Self { x: self.x, y: if mirror { -self.y } else { self.y } }
    }
}

/// How directions on the plate appear in the frame.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Mounting {
    mirrored: bool,
    /// Where the machine's x axis points in the frame.
    x_axis: Direction,
}

impl Mounting {
    /// The mean cosine between tails and commands from which a mounting explains the frames.
    const LEAST_FIT: f32 = 0.7;
    /// How much better it must explain them than its mirror image.
    const LEAST_MARGIN: f32 = 0.15;

    /// Fits pairs of a move on the plate and the heading seen in its frame.
    ///
    /// `None` if the tails do not follow the commands, or all tracks are parallel. Parallel
    /// tracks cannot tell a mirrored camera from a turned one, and the wrong guess would misturn
    /// every other direction.
    pub fn fit(pairs: &[(Direction, Direction)]) -> Option<Self> {
        let [plain, mirrored] = [false, true].map(|mirrored| {
            let turns = pairs
                .iter()
                .map(|(plate, seen)| seen.unit().turned(plate.unit().mirrored(!mirrored)));
            let mean =
                turns.fold(Direction::default(), Direction::plus).scaled(1.0 / pairs.len() as f32);
            (mean.length(), Self { mirrored, x_axis: mean.unit() })
        });
        let (best, other) =
            if plain.0 > mirrored.0 { (plain, mirrored) } else { (mirrored, plain) };
        (best.0 >= Self::LEAST_FIT && best.0 - other.0 >= Self::LEAST_MARGIN).then_some(best.1)
    }

    /// How a move on the plate appears in the frame.
    pub fn in_frame(self, on_plate: Direction) -> Direction {
        on_plate.mirrored(self.mirrored).turned(self.x_axis)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(degrees: f32) -> Direction {
        Direction { x: degrees.to_radians().cos(), y: degrees.to_radians().sin() }
    }

    #[test]
    fn a_turned_or_mirrored_camera_is_recognised() {
        for sign in [1.0, -1.0] {
            let pairs = [0.0, 180.0, 67.0, 247.0].map(|a| (at(a), at(30.0 + sign * a)));
            let mounting = Mounting::fit(&pairs).unwrap();
            assert!(mounting.in_frame(at(134.0)).agreement(at(30.0 + sign * 134.0)) > 0.9999);
        }
    }

    #[test]
    fn parallel_tracks_and_unrelated_tails_give_no_mounting() {
        assert_eq!(Mounting::fit(&[0.0, 180.0].map(|a| (at(a), at(a)))), None);
        assert_eq!(Mounting::fit(&[0.0, 90.0, 180.0, 270.0].map(|a| (at(a), at(0.0)))), None);
        assert_eq!(Mounting::fit(&[]), None);
    }
}
