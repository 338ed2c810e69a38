//! A layer's frames, drawn one by one.

use std::sync::Arc;

use meltwatch_frames::{Frame, FrameInfo};
use rand::{Rng, RngCore, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::FaultKind;
use crate::path::Step;
use crate::pool::{Lobe, Pool};
use crate::process::Variation;
use crate::simulation::Plan;

/// The share of sound frames with a spark.
const SPARK_SHARE: f64 = 0.03;

/// The frames of one [`Layer`](crate::Layer), each with its time, position and power.
#[derive(Debug, Clone)]
pub struct Frames {
    plan: Arc<Plan>,
    /// Faults never draw from it, so a fault changes no frame but its own.
    rng: Xoshiro256PlusPlus,
    variation: Variation,
    index: usize,
    /// Lit frames so far.
    lit: usize,
    light: Vec<f32>,
    /// The image that a frozen camera repeats.
    stuck: Option<Frame>,
}

impl Frames {
    pub(crate) fn new(plan: Arc<Plan>) -> Self {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(plan.seed);
        let (variation, light) = (Variation::fresh(&mut rng), plan.sensor.darkness());
        Self { plan, rng, variation, index: 0, lit: 0, light, stuck: None }
    }

    fn draw_pool(&mut self, step: &Step, rng: &mut impl Rng) {
        let mut pool =
            Pool { variation: self.variation, area: step.area, light: 1.0, extras: Vec::new() };
        if rng.gen_bool(SPARK_SHARE) {
            let peak = rng.gen_range(40.0..160.0);
            pool.extras.push(Lobe::spark(rng, peak));
        }
        for episode in self.plan.episodes.iter().filter(|episode| episode.lit.contains(&self.lit)) {
            episode.fault.disturb(&mut pool, self.index, episode.strength_at(self.lit), rng);
        }
        for lobe in pool.lobes() {
            self.plan.sensor.draw(&mut self.light, &lobe, step.heading);
        }
    }

    /// Whether the next frame will repeat the one just drawn.
    fn stays_frozen(&self) -> bool {
        self.plan.episodes.iter().any(|episode| {
            episode.fault.kind == FaultKind::Frozen
                && episode.lit.start < self.lit
                && self.lit < episode.lit.end
        })
    }
}

impl Iterator for Frames {
    type Item = Frame;

    fn next(&mut self) -> Option<Frame> {
        let step = *self.plan.steps.get(self.index)?;
        let index = self.index as u64;
        let info = FrameInfo {
            layer: self.plan.number,
            index,
            time_ns: Some(self.plan.start_ns.saturating_add(index * self.plan.period_ns)),
            part: Some(1),
            position: Some(step.position),
            power_w: Some(step.power_w),
        };
        self.variation = self.variation.next(&mut self.rng);
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(self.rng.next_u64());

        let mut frame = self.stuck.take().unwrap_or_else(|| {
            if step.is_lit() {
                self.draw_pool(&step, &mut rng);
            }
            let pixels = self.plan.sensor.read_out(&mut self.light, &mut rng);
            Frame::new(info, self.plan.sensor.format, pixels.into())
                .expect("the sensor fills exactly one frame of its format")
        });
        frame.info = info;
        self.index += 1;
        self.lit += usize::from(step.is_lit());
        self.stuck = self.stays_frozen().then(|| frame.clone());
        Some(frame)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        let left = self.plan.steps.len() - self.index;
        (left, Some(left))
    }
}

impl ExactSizeIterator for Frames {}
