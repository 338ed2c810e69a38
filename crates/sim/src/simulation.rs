//! A scenario and a seed: every layer of one build.

use std::sync::Arc;

use meltwatch_frames::FrameFormat;
use rand::{RngCore, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::path::{self, Step};
use crate::schedule::{Episode, Schedule};
use crate::sensor::Sensor;
use crate::{Frames, Label, Scenario, ScenarioError, check};

/// The least pause between two layers.
const RECOAT_S: f32 = 8.0;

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
        (0..self.scenario.layers).map(move |before| simulation.layer(before + 1))
    }

    /// Any layer, also beyond the scenario's last. It depends on the seed and its number alone.
    pub fn layer(&self, number: u32) -> Layer {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(self.key ^ u64::from(number));
        let seed = rng.next_u64();
        let steps = path::steps(&self.scenario, number);
        let schedule = Schedule::new(&self.scenario, number, &steps);
        let episodes = schedule.episodes(&mut rng);
        let labels = episodes.iter().map(|episode| schedule.label(episode)).collect();

        let rate_hz = self.scenario.camera.rate_hz;
        let layer_s = (path::most_frames(&self.scenario) / rate_hz + RECOAT_S).ceil() as u64;
        Layer(Arc::new(Plan {
            number,
            seed,
            start_ns: (layer_s * 1_000_000_000).saturating_mul(number.saturating_sub(1).into()),
            period_ns: (1e9 / f64::from(rate_hz)).round() as u64,
            steps,
            episodes,
            labels,
            sensor: Arc::clone(&self.sensor),
        }))
    }
}

/// All that is settled about a layer before its first frame is drawn.
#[derive(Debug)]
pub(crate) struct Plan {
    pub(crate) number: u32,
    pub(crate) seed: u64,
    pub(crate) start_ns: u64,
    pub(crate) period_ns: u64,
    pub(crate) steps: Vec<Step>,
    pub(crate) episodes: Vec<Episode>,
    labels: Vec<Label>,
    pub(crate) sensor: Arc<Sensor>,
}

/// One layer of a [`Simulation`]. Cloning is cheap.
#[derive(Debug, Clone)]
pub struct Layer(Arc<Plan>);

impl Layer {
    /// The layer's number.
    pub fn number(&self) -> u32 {
        self.0.number
    }

    /// Its frames, dark ones included.
    pub fn frame_count(&self) -> usize {
        self.0.steps.len()
    }

    /// Its faults, in the order of their first frames.
    pub fn labels(&self) -> &[Label] {
        &self.0.labels
    }

    /// Draws its frames one by one; the same each time.
    pub fn frames(&self) -> Frames {
        Frames::new(Arc::clone(&self.0))
    }
}
