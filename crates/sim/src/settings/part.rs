//! What is built, and with which settings it is scanned.

use serde::Deserialize;

/// How the laser scans: contours first, then the infill.
///
/// A scenario without parts builds a plate with rounded corners and a bore, centred on the origin.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Scan {
    /// The plate's size in x and y.
    pub part_mm: [f32; 2],
    /// The radius of its corners.
    pub corner_mm: f32,
    /// The diameter of the hole in its middle; 0 for none.
    pub bore_mm: f32,
    /// The laser's speed.
    pub speed_mm_s: f32,
    /// The distance between tracks.
    pub hatch_mm: f32,
    /// How far the hatch turns from one layer to the next.
    pub rotation_deg: f32,
    /// The infill's power.
    pub power_w: f32,
    /// The contours' power; 0 for no contours.
    pub contour_power_w: f32,
    /// Dark frames before each track: 1 for a camera that pauses in the turns.
    pub dark_frames: u32,
    /// How long the laser is off between tracks, instead of `dark_frames`.
    pub turn_ms: Option<f32>,
    /// How long it is off on the way to a track that starts more than 1 mm away, among parts.
    pub jump_ms: f32,
    /// The contours' speed, if it is not the infill's.
    pub contour_speed_mm_s: Option<f32>,
    /// Whether commands and frames say which part they belong to.
    pub part_numbers: bool,
}

impl Default for Scan {
    fn default() -> Self {
        Self {
            part_mm: [7.0, 4.0],
            corner_mm: 0.8,
            bore_mm: 1.5,
            speed_mm_s: 800.0,
            hatch_mm: 0.1,
            rotation_deg: 67.0,
            power_w: 195.0,
            contour_power_w: 160.0,
            dark_frames: 6,
            turn_ms: None,
            jump_ms: 1.5,
            contour_speed_mm_s: None,
            part_numbers: true,
        }
    }
}

impl Scan {
    pub(crate) fn contour_speed(&self) -> f32 {
        self.contour_speed_mm_s.unwrap_or(self.speed_mm_s)
    }

    /// Radians, anticlockwise from x.
    pub(crate) fn hatch_angle(&self, layer: u32) -> f64 {
        ((f64::from(layer) - 1.0) * f64::from(self.rotation_deg) % 360.0).to_radians()
    }
}

/// One part on the plate, with the same cross-section in every layer.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Part {
    /// Its cross-section.
    pub shape: Shape,
    /// Its length and width, which lie along x and y before it is turned.
    pub size_mm: [f32; 2],
    /// The x and y of its middle.
    pub at_mm: [f32; 2],
    /// How far it is turned, anticlockwise.
    pub turned_deg: f32,
    /// Its infill's power, if it is not that of [`Scan`].
    pub power_w: Option<f32>,
    /// Its infill's speed, if it is not that of [`Scan`].
    pub speed_mm_s: Option<f32>,
    /// A region at the start of its length with settings of its own.
    pub downskin: Option<Skin>,
    /// A region at the end of its length with settings of its own.
    pub upskin: Option<Skin>,
}

impl Default for Part {
    fn default() -> Self {
        Self {
            shape: Shape::Block,
            size_mm: [3.0, 2.0],
            at_mm: [0.0; 2],
            turned_deg: 0.0,
            power_w: None,
            speed_mm_s: None,
            downskin: None,
            upskin: None,
        }
    }
}

/// The cross-section of a [`Part`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Shape {
    /// A rectangle.
    Block,
    /// A circle or an ellipse.
    Disc,
    /// A disc with a hole of 0.4 times its size.
    Ring,
    /// Narrows along its length to an eighth of its width.
    Wedge,
    /// An L whose arms take half of its length and half of its width.
    Bracket,
}

/// A region of a [`Part`] that faces up or down, and is hatched apart from the rest.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Skin {
    /// The first and the last layer that have it.
    pub layers: [u32; 2],
    /// The share of the part's length that it takes.
    pub share: f32,
    /// Its power.
    pub power_w: f32,
    /// Its speed.
    pub speed_mm_s: f32,
}
