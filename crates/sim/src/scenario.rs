//! What is built, how the camera sees it and what goes wrong.

use std::path::Path;

use meltwatch_frames::FrameError;
use serde::Deserialize;
use toml::{Table, Value};

use crate::{Camera, Daq, Defects, FaultKind, Gas, Laser, Melt, Part, PlateOptics, Scan};

const NAMED: [(&str, &str); 17] = [
    ("training", include_str!("../../../datasets/training.toml")),
    ("sound", include_str!("../../../datasets/sound.toml")),
    ("faulty", include_str!("../../../datasets/faulty.toml")),
    ("temporal", include_str!("../../../datasets/temporal.toml")),
    ("drift", include_str!("../../../datasets/drift.toml")),
    ("overhang", include_str!("../../../datasets/overhang.toml")),
    ("demo", include_str!("../../../datasets/demo.toml")),
    ("job-training", include_str!("../../../datasets/job-training.toml")),
    ("job-next", include_str!("../../../datasets/job-next.toml")),
    ("job-faulty", include_str!("../../../datasets/job-faulty.toml")),
    ("job-faint", include_str!("../../../datasets/job-faint.toml")),
    ("job-temporal", include_str!("../../../datasets/job-temporal.toml")),
    ("job-novel", include_str!("../../../datasets/job-novel.toml")),
    ("job-weak-laser", include_str!("../../../datasets/job-weak-laser.toml")),
    ("job-soiling", include_str!("../../../datasets/job-soiling.toml")),
    ("twelve-parts", include_str!("../../../datasets/twelve-parts.toml")),
    ("wedges", include_str!("../../../datasets/wedges.toml")),
];

/// Why a scenario cannot be simulated.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each message explains its variant")]
pub enum ScenarioError {
    #[error(
        "there is no scenario named {name:?}; those built in are {}",
        Scenario::names().collect::<Vec<_>>().join(", ")
    )]
    Unknown { name: String },
    #[error("cannot read the scenario {name}: {cause}")]
    Unreadable { name: String, cause: String },
    #[error("the scenario's {field} must be {rule}")]
    Invalid { field: &'static str, rule: String },
    #[error("cannot print the scan commands: {cause}")]
    Commands { cause: String },
    #[error(transparent)]
    Camera(#[from] FrameError),
}

/// A simulated build. The default has six layers in control, on a machine that never changes.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Scenario {
    /// The built-in scenario that gives what a file leaves out. It is spent once that is read.
    base: Option<String>,
    /// How many layers are recorded. A stream may ask for more.
    pub layers: u32,
    /// The number of the first of them.
    pub first_layer: u32,
    /// From one recorded layer's number to the next, so that a few layers span a tall build.
    pub layer_step: u32,
    /// How the laser scans.
    pub scan: Scan,
    /// The parts, numbered from 1. Without any, the single plate of [`Scan`] is built.
    pub parts: Vec<Part>,
    /// How the laser departs from its commands.
    pub laser: Laser,
    /// How the pool's size follows power, speed and heat.
    pub melt: Melt,
    /// The shielding gas.
    pub gas: Gas,
    /// What happens to the light on its way to the camera.
    pub optics: PlateOptics,
    /// The co-axial camera.
    pub camera: Camera,
    /// The camera's bad pixels, overlays and lost frames.
    pub defects: Defects,
    /// The recorder of the measured channels.
    pub daq: Daq,
    /// Short faults that the seed scatters over every layer.
    pub random: RandomFaults,
    /// Faults at chosen places.
    pub placed: Vec<PlacedFault>,
}

impl Default for Scenario {
    fn default() -> Self {
        Self {
            base: None,
            layers: 6,
            first_layer: 1,
            layer_step: 1,
            scan: Scan::default(),
            parts: Vec::new(),
            laser: Laser::default(),
            melt: Melt::default(),
            gas: Gas::default(),
            optics: PlateOptics::default(),
            camera: Camera::default(),
            defects: Defects::default(),
            daq: Daq::default(),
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
        Self::parse(name, built_in(name)?)
    }

    /// Reads a TOML file. What it leaves out is taken from the built-in scenario that its key
    /// `base` names, or else keeps its default.
    pub fn load(path: &Path) -> Result<Self, ScenarioError> {
        let name = path.display().to_string();
        let text = std::fs::read_to_string(path).map_err(|error| unreadable(&name, error))?;
        Self::parse(&name, &text)
    }

    fn parse(name: &str, text: &str) -> Result<Self, ScenarioError> {
        // The text is first read alone, so that an error names its line.
        let own: Self = toml::from_str(text).map_err(|error| unreadable(name, error))?;
        match own.base {
            None => Ok(own),
            Some(_) => with_base(name, text)?.try_into().map_err(|error| unreadable(name, error)),
        }
    }
}

fn built_in(name: &str) -> Result<&'static str, ScenarioError> {
    let found = NAMED.iter().find(|&&(known, _)| known == name);
    found.map(|&(_, text)| text).ok_or_else(|| ScenarioError::Unknown { name: name.to_owned() })
}

/// A file's keys over those of its base. Tables are merged key by key, and lists are replaced.
fn with_base(name: &str, text: &str) -> Result<Table, ScenarioError> {
    let mut own: Table = toml::from_str(text).map_err(|error| unreadable(name, error))?;
    let Some(Value::String(base)) = own.remove("base") else { return Ok(own) };
    let mut merged = with_base(&base, built_in(&base)?)?;
    for (key, value) in own {
        match (merged.get_mut(&key), value) {
            (Some(Value::Table(inherited)), Value::Table(own)) => inherited.extend(own),
            (_, value) => drop(merged.insert(key, value)),
        }
    }
    Ok(merged)
}

fn unreadable(name: &str, cause: impl ToString) -> ScenarioError {
    ScenarioError::Unreadable { name: name.to_owned(), cause: cause.to_string() }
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
    /// The least and the most time that a fault lasts, instead of `frames`.
    pub duration_ms: Option<[f32; 2]>,
    /// If any are given, only these parts have faults: `per_layer` in each.
    pub parts: Vec<u32>,
}

impl Default for RandomFaults {
    fn default() -> Self {
        Self {
            kinds: Vec::new(),
            per_layer: 0,
            frames: [15, 40],
            strength: [0.2, 1.0],
            duration_ms: None,
            parts: Vec::new(),
        }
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
