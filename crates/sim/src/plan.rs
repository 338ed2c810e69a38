//! All that is settled about a layer before its first frame is drawn.

use std::sync::Arc;

use rand::{RngCore, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::path::Path;
use crate::schedule::{Episode, Schedule};
use crate::sensor::Sensor;
use crate::{Label, Scenario, melt, toolpath};

/// The least pause between two layers.
const RECOAT_S: f32 = 8.0;

#[derive(Debug)]
pub(crate) struct Plan {
    pub(crate) scenario: Arc<Scenario>,
    pub(crate) sensor: Arc<Sensor>,
    pub(crate) number: u32,
    pub(crate) seed: u64,
    pub(crate) start_ns: u64,
    pub(crate) path: Path,
    /// The area of a pool in control at each step.
    pub(crate) areas: Vec<f32>,
    /// The step at which each frame is taken.
    pub(crate) exposed_steps: Vec<usize>,
    /// Whether each frame is lost on its way.
    pub(crate) lost: Vec<bool>,
    pub(crate) episodes: Vec<Episode>,
    pub(crate) labels: Vec<Label>,
}

impl Plan {
    pub(crate) fn new(
        scenario: Arc<Scenario>,
        sensor: Arc<Sensor>,
        key: u64,
        number: u32,
        path: Path,
    ) -> Self {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(key ^ u64::from(number));
        let seed = rng.next_u64();
        let schedule = Schedule::new(&scenario, number, &path);
        let episodes = schedule.episodes(&mut rng);
        let labels = episodes.iter().map(|episode| schedule.label(episode)).collect();
        let exposed_steps: Vec<_> = path.exposures().map(|(at, _)| at).collect();
        let lost = scenario.defects.lost(number, exposed_steps.len(), &mut rng);

        let layer_s = (toolpath::longest_s(&scenario) + RECOAT_S).ceil() as u64;
        let start_ns = (layer_s * 1_000_000_000).saturating_mul(number.saturating_sub(1).into());
        let areas = melt::areas(&scenario, number, &path);
        Self {
            scenario,
            sensor,
            number,
            seed,
            start_ns,
            path,
            areas,
            exposed_steps,
            lost,
            episodes,
            labels,
        }
    }

    pub(crate) fn frame_count(&self) -> usize {
        self.lost.iter().filter(|&&lost| !lost).count()
    }

    /// A part's number, if the machine tells it.
    pub(crate) fn told(&self, part: Option<u32>) -> Option<u32> {
        part.filter(|_| self.scenario.scan.part_numbers)
    }
}
