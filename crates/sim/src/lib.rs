//! Simulated builds with known faults.
//!
//! A [`Scenario`] says what is built, how the camera sees it and what goes wrong. With a seed it
//! becomes a [`Simulation`], which gives any layer, in any order, as a stream of frames with the
//! labels of its faults. A pool's size follows power, speed and the heat of earlier tracks; its
//! look is drawn, not derived. [`Simulation::print`] follows scan commands that it is given.
//!
//! ```
//! use meltwatch_sim::{FaultKind, PlacedFault, Scenario, Simulation};
//!
//! let mut scenario = Scenario::named("sound")?;
//! scenario.placed.push(PlacedFault::run(FaultKind::Plume, 2, 500, 100));
//! let simulation = Simulation::new(&scenario, 1)?;
//!
//! let layer = simulation.layer(2);
//! assert_eq!(layer.labels()[0].kind, FaultKind::Plume);
//! assert_eq!(layer.frames().len(), layer.frame_count());
//!
//! // A camera that goes on for ever and never repeats.
//! let mut camera = (1..).flat_map(move |number| simulation.layer(number).frames());
//! assert_eq!(camera.next().unwrap().format().width(), 120);
//! # Ok::<(), meltwatch_sim::ScenarioError>(())
//! ```

mod check;
mod daq;
mod defects;
mod exposure;
mod fault;
mod frames;
mod hatch;
mod melt;
mod path;
mod plan;
mod plate;
mod pool;
mod process;
mod scenario;
mod schedule;
mod sensor;
mod settings;
mod simulation;
mod toolpath;

pub use daq::Measurement;
pub use defects::Defects;
pub use fault::FaultKind;
pub use frames::Frames;
pub use melt::Evenness;
pub use path::ScanCommand;
pub use scenario::{Extent, PlacedFault, RandomFaults, Scenario, ScenarioError};
pub use schedule::Label;
pub use settings::daq::Daq;
pub use settings::machine::{Camera, Gas, Laser, PlateOptics};
pub use settings::melt::Melt;
pub use settings::part::{Part, Scan, Shape, Skin};
pub use simulation::{Layer, Simulation};
