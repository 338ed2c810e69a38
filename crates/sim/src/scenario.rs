//! What is built, how the camera sees it and what goes wrong.

use std::path::Path;

use serde::Deserialize;

use crate::{FaultKind, ScenarioError};

const NAMED: [(&str, &str); 7] = [
    ("training", include_str!("../../../datasets/training.toml")),
    ("sound", include_str!("../../../datasets/sound.toml")),
    ("faulty", include_str!("../../../datasets/faulty.toml")),
    ("temporal", include_str!("../../../datasets/temporal.toml")),
    ("drift", include_str!("../../../datasets/drift.toml")),
    ("overhang", include_str!("../../../datasets/overhang.toml")),
    ("demo", include_str!("../../../datasets/demo.toml")),
];

/// A simulated build. The default is a sound one of six layers.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Scenario {
    /// Layers in the build, numbered from 1. A stream may ask for more.
    pub layers: u32,
    /// The part and the laser's path over it.
    pub scan: Scan,
    /// The co-axial camera.
    pub camera: Camera,
    /// Short faults that the seed scatters over every layer.
    pub random: RandomFaults,
    /// Faults at chosen places.
    pub placed: Vec<PlacedFault>,
}

impl Default for Scenario {
    fn default() -> Self {
        Self {
            layers: 6,
            scan: Scan::default(),
            camera: Camera::default(),
            random: RandomFaults::default(),
            placed: Vec::new(),
        }
    }
}

impl Scenario {
    /// The names of the scenarios that are built in.
    pub fn names() -> impl Iterator<Item = &'static str> {
        NAMED.iter().map(|&(name, _)| name)
    }

    /// A scenario that is built in.
    pub fn named(name: &str) -> Result<Self, ScenarioError> {
        let found = NAMED.iter().find(|&&(known, _)| known == name);
        let (_, text) = found.ok_or_else(|| ScenarioError::Unknown { name: name.to_owned() })?;
        Self::parse(name, text)
    }

    /// Reads a TOML file. What it leaves out keeps its default.
    pub fn load(path: &Path) -> Result<Self, ScenarioError> {
        let name = path.display().to_string();
        match std::fs::read_to_string(path) {
            Ok(text) => Self::parse(&name, &text),
            Err(error) => Err(ScenarioError::Unreadable { name, cause: error.to_string() }),
        }
    }

    fn parse(name: &str, text: &str) -> Result<Self, ScenarioError> {
        toml::from_str(text).map_err(|error| ScenarioError::Unreadable {
            name: name.to_owned(),
            cause: error.to_string(),
        })
    }
}

/// A plate with rounded corners and a bore, centred on the origin: contours first, then the infill.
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
        }
    }
}

/// The sensor and its optics.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Camera {
    /// Pixels in a row.
    pub width: u32,
    /// Rows in a frame.
    pub height: u32,
    /// 8, 10, 12 or 16.
    pub bits: u8,
    /// The pool's column and row. Unless given, it sits a little off centre, as real ones do.
    pub pool_px: Option<[f32; 2]>,
    /// 1 is 8 µm a pixel; 2 makes the pool twice as wide.
    pub magnification: f32,
    /// Frames a second.
    pub rate_hz: f32,
}

impl Default for Camera {
    fn default() -> Self {
        Self {
            width: 120,
            height: 120,
            bits: 8,
            pool_px: None,
            magnification: 1.0,
            rate_hz: 10_000.0,
        }
    }
}

/// Short faults, apart from each other and from the placed ones.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct RandomFaults {
    /// The kinds, which take turns.
    pub kinds: Vec<FaultKind>,
    /// Faults in a layer, as far as they fit.
    pub per_layer: u32,
    /// The least and the most lit frames in a fault.
    pub frames: [u32; 2],
    /// The least and the greatest strength.
    pub strength: [f32; 2],
}

impl Default for RandomFaults {
    fn default() -> Self {
        Self { kinds: Vec::new(), per_layer: 0, frames: [15, 40], strength: [0.2, 1.0] }
    }
}

/// A fault at a chosen place.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct PlacedFault {
    /// What goes wrong.
    pub kind: FaultKind,
    /// From 0 to 1: 0.2 is faint and 1 is plain to see.
    pub strength: f32,
    /// Which frames it touches.
    pub extent: Extent,
}

impl PlacedFault {
    /// A fault of full strength over an [`Extent::Run`].
    pub fn run(kind: FaultKind, layer: u32, first_frame: u64, frames: u64) -> Self {
        Self { kind, strength: 1.0, extent: Extent::Run { layer, first_frame, frames } }
    }
}

/// Which frames a fault touches.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
#[non_exhaustive]
pub enum Extent {
    /// Consecutive lit frames, going on into later layers if there are that many.
    Run {
        /// The layer in which it starts.
        layer: u32,
        /// It starts at the first lit frame from this index on.
        first_frame: u64,
        /// Its length in lit frames.
        frames: u64,
    },
    /// In each of some layers, one run that is worst where it passes a point.
    Through {
        /// The first and the last layer.
        layers: [u32; 2],
        /// The point's x and y.
        at_mm: [f32; 2],
        /// Each run's length in lit frames.
        frames: u32,
    },
    /// In each of some layers, every frame within a disc.
    Zone {
        /// The first and the last layer.
        layers: [u32; 2],
        /// The x and y of the disc's centre.
        at_mm: [f32; 2],
        /// The disc's radius.
        radius_mm: f32,
    },
}
