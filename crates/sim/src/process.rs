//! The natural variation of a pool in control.

use rand::Rng;
use rand_distr::StandardNormal;

/// The time over which correlations are stated, and the unit of the pool's other dynamics.
pub(crate) const TICK_NS: u64 = 100_000;

pub(crate) fn ticks(time_ns: u64) -> f32 {
    time_ns as f32 / TICK_NS as f32
}

/// How a pool differs from the mean one. In control, each field is standard normal.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Variation {
    /// The heat in the part, which changes over several milliseconds.
    pub(crate) heat: f32,
    pub(crate) size: f32,
    pub(crate) elongation: f32,
    pub(crate) tilt: f32,
    pub(crate) shift_along: f32,
    pub(crate) shift_across: f32,
    pub(crate) bulge_along: f32,
    pub(crate) bulge_across: f32,
    pub(crate) tail_length: f32,
    pub(crate) tail_light: f32,
    pub(crate) tail_swing: f32,
    pub(crate) halo: f32,
}

impl Variation {
    /// A pool that owes nothing to the one before.
    pub(crate) fn fresh(rng: &mut impl Rng) -> Self {
        Self::default().evolve(rng, |_| 0.0)
    }

    /// The pool some time later.
    pub(crate) fn after(self, time_ns: u64, rng: &mut impl Rng) -> Self {
        self.evolve(rng, |correlation| correlation.powf(ticks(time_ns)))
    }

    /// One step of a first-order autoregression in each field, which keeps its variance.
    fn evolve(self, rng: &mut impl Rng, memory: impl Fn(f32) -> f32) -> Self {
        let mut step = |value: f32, correlation: f32| {
            let kept = memory(correlation);
            kept * value + (1.0 - kept * kept).sqrt() * normal(rng)
        };
        Self {
            heat: step(self.heat, 0.98),
            size: step(self.size, 0.85),
            elongation: step(self.elongation, 0.85),
            tilt: step(self.tilt, 0.8),
            shift_along: step(self.shift_along, 0.9),
            shift_across: step(self.shift_across, 0.9),
            bulge_along: step(self.bulge_along, 0.7),
            bulge_across: step(self.bulge_across, 0.7),
            tail_length: step(self.tail_length, 0.9),
            tail_light: step(self.tail_light, 0.85),
            tail_swing: step(self.tail_swing, 0.8),
            halo: step(self.halo, 0.8),
        }
    }
}

pub(crate) fn normal(rng: &mut impl Rng) -> f32 {
    rng.sample(StandardNormal)
}
