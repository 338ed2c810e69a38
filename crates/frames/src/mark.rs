//! What a reviewer has said of some frames.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use crate::Position;

/// Whether what was signalled was a fault.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Judgement {
    /// It was a fault.
    Real,
    /// The process was sound.
    False,
    /// The reviewer cannot tell.
    #[default]
    Unsure,
}

impl Judgement {
    /// Every judgement.
    pub const ALL: &[Self] = &[Self::Real, Self::False, Self::Unsure];

    /// The name used in files and programs.
    pub fn name(self) -> &'static str {
        match self {
            Self::Real => "real",
            Self::False => "false",
            Self::Unsure => "unsure",
        }
    }

    /// The judgement that has this [`name`](Self::name).
    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|it| it.name() == name)
    }
}

/// A reviewer's judgement of a run of frames, or of a place on a part.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Mark {
    /// What the reviewer has found.
    pub judgement: Judgement,
    /// The name of a diagnosis, or empty.
    pub trouble: String,
    /// The reviewer's comment.
    pub comment: String,
    /// Who, as they said.
    pub by: String,
    /// The camera whose frames are meant, or empty for any.
    pub camera: String,
    /// The first layer.
    pub first_layer: u32,
    /// The last.
    pub last_layer: u32,
    /// The first and the last frame. Without them, the mark is of a place.
    pub frames: Option<[u64; 2]>,
    /// The part, if that is known.
    pub part: Option<u32>,
    /// Where the evidence is strongest, if the frames have positions.
    pub position: Option<Position>,
    /// The ends of the place's middle line, which are one point for a spot.
    pub ends: Option<[Position; 2]>,
    /// Its length, or 0 if that is not known.
    pub length_mm: f32,
    /// Its width across that line, or 0.
    pub width_mm: f32,
}

impl Mark {
    /// Of these `frames` of a `layer`.
    pub fn of_frames(judgement: Judgement, layer: u32, frames: RangeInclusive<u64>) -> Self {
        let frames = Some(frames.into_inner().into());
        Self { judgement, first_layer: layer, last_layer: layer, frames, ..Self::default() }
    }

    /// Of the frames of these `layers` that lie within half of `width_mm` of the line between `ends`.
    pub fn of_place(
        judgement: Judgement,
        layers: RangeInclusive<u32>,
        ends: [Position; 2],
        width_mm: f32,
    ) -> Self {
        let ((first_layer, last_layer), [from, to]) = (layers.into_inner(), ends);
        let (x_mm, y_mm) = (from.x_mm.midpoint(to.x_mm), from.y_mm.midpoint(to.y_mm));
        Self {
            judgement,
            first_layer,
            last_layer,
            position: Some(Position { x_mm, y_mm }),
            ends: Some(ends),
            length_mm: from.distance_to_line_mm([to; 2]) + width_mm,
            width_mm,
            ..Self::default()
        }
    }

    /// Whether it is about the frame that has this `index` and `position` in a `layer`.
    pub fn covers(&self, layer: u32, index: u64, position: Option<Position>) -> bool {
        (self.first_layer..=self.last_layer).contains(&layer)
            && match (self.frames, position.zip(self.ends)) {
                (Some([first, last]), _) => (first..=last).contains(&index),
                (None, Some((at, ends))) => at.distance_to_line_mm(ends) <= 0.5 * self.width_mm,
                (None, None) => false,
            }
    }
}

#[test]
fn a_mark_covers_its_frames_or_else_its_place() {
    let at = |x_mm, y_mm| Position { x_mm, y_mm };
    let run = Mark::of_frames(Judgement::False, 3, 10..=19);
    let covered =
        [(3, 9), (3, 10), (3, 19), (3, 20), (4, 10)].map(|it| run.covers(it.0, it.1, None));
    assert_eq!(covered, [false, true, true, false, false]);
    let line = Mark::of_place(Judgement::Real, 3..=4, [at(0.0, 0.0), at(2.0, 0.0)], 0.4);
    let places = [Some(at(1.0, 0.1)), Some(at(1.0, 0.3)), Some(at(2.3, 0.0)), None];
    assert_eq!(places.map(|it| line.covers(4, 0, it)), [true, false, false, false]);
}
