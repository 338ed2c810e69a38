//! A scenario and a seed: every layer of one build.

use std::sync::Arc;

use meltwatch_frames::FrameFormat;
use rand::{RngCore, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::path::Path;
use crate::plan::Plan;
use crate::sensor::Sensor;
use crate::toolpath;
use crate::{
    Evenness, Frames, Label, Measurement, ScanCommand, Scenario, ScenarioError, check, daq,
};

/// A simulated build. Cloning is cheap.
#[derive(Debug, Clone)]
pub struct Simulation {
    scenario: Arc<Scenario>,
    sensor: Arc<Sensor>,
    key: u64,
}

impl Simulation {
    /// Refuses a scenario that breaks a rule, and names the field.
    pub fn new(scenario: &Scenario, seed: u64) -> Result<Self, ScenarioError> {
        let format = check::check(scenario)?;
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        // Scrambled, so that layer 2 of seed 1 is not layer 1 of seed 2.
        let key = rng.next_u64();
        let sensor = Arc::new(Sensor::new(&scenario.camera, format, &mut rng));
        Ok(Self { scenario: Arc::new(scenario.clone()), sensor, key })
    }

    /// The format of every frame.
    pub fn format(&self) -> FrameFormat {
        self.sensor.format
    }

    /// The scenario's layers, in order.
    pub fn layers(&self) -> impl ExactSizeIterator<Item = Layer> + Send + use<> {
        let simulation = self.clone();
        let Scenario { layers, first_layer, layer_step, .. } = *self.scenario;
        (0..layers).map(move |before| simulation.layer(first_layer + before * layer_step))
    }

    /// Any layer, also beyond the scenario's last. It depends on the seed and its number alone.
    pub fn layer(&self, number: u32) -> Layer {
        self.along(number, toolpath::planned(&self.scenario, number))
    }

    /// A layer that follows the given commands, one each 10 µs, instead of the scenario's path.
    pub fn print(&self, number: u32, commands: &[ScanCommand]) -> Result<Layer, ScenarioError> {
        check::check_commands(commands)?;
        Ok(self.along(number, Path::following(&self.scenario, commands)))
    }

    fn along(&self, number: u32, path: Path) -> Layer {
        let Self { scenario, sensor, key } = self.clone();
        Layer(Arc::new(Plan::new(scenario, sensor, key, number, path)))
    }
}

/// One layer of a [`Simulation`]. Cloning is cheap.
#[derive(Debug, Clone)]
pub struct Layer(Arc<Plan>);

impl Layer {
    /// The layer's number.
    pub fn number(&self) -> u32 {
        self.0.number
    }

    /// Its frames, with the dark ones and without those that are lost.
    pub fn frame_count(&self) -> usize {
        self.0.frame_count()
    }

    /// Its faults, in the order of their first frames.
    pub fn labels(&self) -> &[Label] {
        &self.0.labels
    }

    /// Draws its frames one by one; the same each time. The index jumps where one is lost.
    pub fn frames(&self) -> Frames {
        Frames::new(Arc::clone(&self.0))
    }

    /// Its scan commands, one each 10 µs.
    pub fn commands(&self) -> impl Iterator<Item = ScanCommand> {
        let commands = self.0.path.commands();
        commands.map(|(_, command)| ScanCommand { part: self.0.told(command.part), ..command })
    }

    /// What the machine measures each 10 µs, from a little before the first command.
    pub fn measurements(&self) -> impl Iterator<Item = Measurement> {
        daq::measurements(&self.0)
    }

    /// How even its true pool is; `None` if no track runs at the infill's speed.
    pub fn evenness(&self) -> Option<Evenness> {
        Evenness::of(&self.0.scenario, &self.0.path, &self.0.areas)
    }
}
