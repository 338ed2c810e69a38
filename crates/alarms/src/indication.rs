//! Places in a part that should be inspected.

use std::fmt;

use meltwatch_detect::internal::{CELL_MM, Channel, Excursion};
use meltwatch_detect::{Diagnosis, Event};
use meltwatch_frames::Position;
use serde::{Deserialize, Serialize};

use crate::storable::storable;

/// The width that is given to one track.
const TRACK_MM: f32 = 0.2;

/// How an [`Indication`] was found.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Basis {
    /// A run of signals stands out.
    #[default]
    Event,
    /// Faint evidence adds up in a disc.
    Spot,
    /// Faint evidence adds up along a line.
    Line,
}

impl Basis {
    /// The name used in files and programs.
    pub fn name(self) -> &'static str {
        match self {
            Self::Event => "event",
            Self::Spot => "spot",
            Self::Line => "line",
        }
    }
}

/// A place where the process was unusual beyond chance. It is not a proven flaw.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Indication {
    /// Its part, if that is known.
    pub part: Option<u32>,
    /// The first layer that shows it.
    pub first_layer: u32,
    /// The last.
    pub last_layer: u32,
    /// Where it is strongest, if the frames have positions.
    pub position: Option<Position>,
    /// The ends of its middle line, which are one point for a spot.
    pub ends: Option<[Position; 2]>,
    /// Its width across that line.
    pub width_mm: f32,
    /// 1 at the limit for an indication, and more beyond it.
    pub strength: f32,
    /// The pools' area there, as a share of the expected one.
    pub area_ratio: f32,
    /// The trouble that it looks like.
    pub diagnosis: Diagnosis,
    /// How it was found.
    pub basis: Basis,
}

impl Indication {
    /// Of an `event` that stands out with this `strength`.
    pub(crate) fn of_event(event: &Event, strength: f32) -> Self {
        let peak = &event.peak;
        Self {
            part: peak.part,
            first_layer: event.layer,
            last_layer: event.layer,
            position: peak.position,
            ends: peak.position.map(|at| [event.start, event.end].map(|end| end.unwrap_or(at))),
            width_mm: TRACK_MM,
            strength: storable(strength),
            area_ratio: storable(peak.look.area_px / peak.expected_area_px),
            diagnosis: event.diagnosis,
            basis: Basis::Event,
        }
    }

    /// Its length along its middle line.
    pub fn length_mm(&self) -> f32 {
        self.ends.map_or(0.0, |[from, to]| from.distance_to_line_mm([to; 2]) + self.width_mm)
    }

    /// Whether it holds a `position` in a `layer`.
    pub fn covers(&self, layer: u32, position: Position) -> bool {
        (self.first_layer..=self.last_layer).contains(&layer)
            && self
                .ends
                .is_some_and(|ends| position.distance_to_line_mm(ends) <= 0.5 * self.width_mm)
    }

    /// Whether both lie at one place, in the same layers or in neighbouring ones.
    pub fn touches(&self, other: &Self) -> bool {
        let reach_mm = 0.5 * (self.width_mm + other.width_mm) + CELL_MM;
        self.first_layer.max(other.first_layer)
            <= self.last_layer.min(other.last_layer).saturating_add(1)
            && match self.ends.zip(other.ends) {
                Some((own, theirs)) => Position::gap_between_lines_mm(own, theirs) <= reach_mm,
                None => self == other,
            }
    }

    /// The stronger of two that touch, through the layers of both. Two lines in a row become one.
    fn joined(self, other: Self) -> Self {
        let (mut both, weaker) =
            if self.strength >= other.strength { (self, other) } else { (other, self) };
        both.first_layer = both.first_layer.min(weaker.first_layer);
        both.last_layer = both.last_layer.max(weaker.last_layer);
        if let Some((own, theirs)) = both
            .ends
            .zip(weaker.ends)
            .filter(|_| weaker.basis == Basis::Line && both.basis == Basis::Line)
        {
            let length = |[from, to]: &[Position; 2]| from.distance_to_line_mm([*to; 2]);
            let spans = own.into_iter().flat_map(|from| theirs.map(|to| [from, to]));
            let holds_both = |span: &[Position; 2]| {
                own.iter().chain(&theirs).all(|end| end.distance_to_line_mm(*span) <= both.width_mm)
            };
            both.ends = spans
                .filter(holds_both)
                .chain([own])
                .max_by(|a, b| length(a).total_cmp(&length(b)));
        }
        both
    }

    /// Joins it to those in `list` that it touches. The list stays in order, strongest first, and no
    /// longer than `most`.
    pub(crate) fn add_to(self, list: &mut Vec<Self>, most: usize) {
        let all =
            list.extract_if(.., |known| known.touches(&self)).fold(self, |all, it| it.joined(all));
        list.insert(list.partition_point(|known| known.strength >= all.strength), all);
        list.truncate(most);
    }
}

#[doc(hidden)]
impl From<&Excursion> for Indication {
    fn from(
        &Excursion { part, layers, ends, radius_mm, channel, means, strength }: &Excursion,
    ) -> Self {
        let [from, to] = ends;
        Self {
            part: Some(part),
            first_layer: layers[0],
            last_layer: layers[1],
            position: Some(Position {
                x_mm: from.x_mm.midpoint(to.x_mm),
                y_mm: from.y_mm.midpoint(to.y_mm),
            }),
            ends: Some(ends),
            width_mm: 2.0 * radius_mm,
            strength: storable(strength),
            area_ratio: means[Channel::Area as usize].exp(),
            diagnosis: match channel {
                Channel::Score => Diagnosis::Unknown,
                _ if means[channel as usize] > 0.0 => Diagnosis::Overheating,
                _ => Diagnosis::LowEnergy,
            },
            basis: if from == to { Basis::Spot } else { Basis::Line },
        }
    }
}

/// As in "Low energy in part 2, layers 4 to 6: a line of 2.2 mm at (3.1, -0.4) mm, pool at 76 % of its
/// expected area".
impl fmt::Display for Indication {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} in ", self.diagnosis.title())?;
        if let Some(part) = self.part {
            write!(f, "part {part}, ")?;
        }
        match (self.first_layer, self.last_layer) {
            (first, last) if first == last => write!(f, "layer {first}: ")?,
            (first, last) => write!(f, "layers {first} to {last}: ")?,
        }
        if let Some(Position { x_mm, y_mm }) = self.position {
            let what =
                if self.basis == Basis::Event { "run of signals" } else { self.basis.name() };
            write!(f, "a {what} of {:.1} mm at ({x_mm:.1}, {y_mm:.1}) mm, ", self.length_mm())?;
        }
        write!(f, "pool at {:.0} % of its expected area", 100.0 * self.area_ratio)
    }
}
