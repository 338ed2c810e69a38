//! The pool as it is at each frame of a layer, with its natural variation and its faults.

use std::sync::Arc;

use rand::{Rng, RngCore, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::FaultKind;
use crate::plan::Plan;
use crate::pool::{Lobe, Pool};
use crate::process::{TICK_NS, Variation};

/// The share of frames in control that show a spark.
const SPARK_SHARE: f64 = 0.03;

/// What is in front of the camera when it is triggered.
pub(crate) struct Exposure {
    pub(crate) index: usize,
    /// The number of its step in the path.
    pub(crate) step: usize,
    /// Since the layer began.
    pub(crate) time_ns: u64,
    /// `None` while the laser is off.
    pub(crate) pool: Option<Pool>,
    /// The share of the laser's power that faults leave.
    pub(crate) delivered: f32,
    /// Whether the camera will repeat this image in the next frame.
    pub(crate) freezes: bool,
    /// For the sensor's noise.
    pub(crate) rng: Xoshiro256PlusPlus,
}

#[derive(Debug, Clone)]
pub(crate) struct Exposures {
    plan: Arc<Plan>,
    /// Faults never draw from it, so a fault changes no frame but its own.
    rng: Xoshiro256PlusPlus,
    variation: Variation,
    index: usize,
    /// Lit frames so far.
    lit: usize,
}

impl Exposures {
    pub(crate) fn new(plan: Arc<Plan>) -> Self {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(plan.seed);
        let variation = Variation::fresh(&mut rng);
        Self { plan, rng, variation, index: 0, lit: 0 }
    }

    /// The pool, and the share of power that faults leave.
    fn pool(&self, step: usize, time_ns: u64, rng: &mut impl Rng) -> (Pool, f32) {
        let (scenario, area) = (&self.plan.scenario, self.plan.areas[step]);
        // The surface cools between pulses, but the pool is too slow to shrink.
        let light = scenario.laser.pulse(time_ns);
        let mut pool = Pool { variation: self.variation, area, light, extras: Vec::new() };
        if rng.gen_bool(SPARK_SHARE) {
            let peak = rng.gen_range(40.0..160.0);
            pool.extras.push(Lobe::spark(rng, peak));
        }
        // A slow camera would alias a fault's rhythm away, so there the rhythm slows down with it.
        let ticks = time_ns as f64 / TICK_NS.max(scenario.camera.period_ns()) as f64;
        let mut delivered = 1.0;
        for episode in self.plan.episodes.iter().filter(|episode| episode.lit.contains(&self.lit)) {
            let strength = episode.strength_at(self.lit);
            episode.fault.disturb(&mut pool, ticks, strength, rng);
            delivered *= episode.fault.delivered(strength);
        }
        pool.area *= delivered.powf(scenario.melt.power_exponent);
        (pool, delivered)
    }
}

impl Iterator for Exposures {
    type Item = Exposure;

    fn next(&mut self) -> Option<Exposure> {
        let Plan { path, exposed_steps, episodes, .. } = &*self.plan;
        let (index, step) = (self.index, *exposed_steps.get(self.index)?);
        let steps_since = index.checked_sub(1).map_or(1, |before| step - exposed_steps[before]);
        self.variation = self.variation.after(steps_since as u64 * path.step_ns, &mut self.rng);
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(self.rng.next_u64());

        let time_ns = step as u64 * path.step_ns;
        let is_lit = path.steps[step].is_lit();
        let (pool, delivered) = is_lit.then(|| self.pool(step, time_ns, &mut rng)).unzip();
        self.index += 1;
        self.lit += usize::from(is_lit);
        let freezes = episodes.iter().any(|episode| {
            episode.fault.kind == FaultKind::Frozen
                && episode.lit.start < self.lit
                && self.lit < episode.lit.end
        });
        let delivered = delivered.unwrap_or(1.0);
        Some(Exposure { index, step, time_ns, pool, delivered, freezes, rng })
    }
}
