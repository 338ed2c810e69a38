//! The terms of the regression, each with what is believed of it before training.

use meltwatch_frames::Position;
use meltwatch_spc::{Prior, quantile};
use serde::{Deserialize, Serialize};

use crate::{Conditions, HEAT_TERMS};

/// The first terms are those of the light over the plate, and the next those of the heat.
pub(crate) const LIGHT_TERMS: usize = 3;
/// The length in which places are measured.
const PLATE_MM: f32 = 100.0;
/// A track's start is a broken line over its age, which bends at these times and ends at the last.
const START_MS: [f32; 9] = [0.0, 0.1, 0.2, 0.35, 0.6, 1.0, 1.6, 2.5, 4.0];
/// The layers over which a build may warm up.
const WARMING_LAYERS: [f32; 2] = [20.0, 80.0];

/// The units and ranges of the terms, as training found them.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Terms {
    /// The usual power; `None` if the model knows nothing of power.
    pub(crate) power_w: Option<f32>,
    /// The usual speed; `None` if the model knows nothing of positions.
    speed_mm_s: Option<f32>,
    /// The mean of each heat term.
    heat: [f32; HEAT_TERMS],
    /// The lowest and highest x and y at which the light is trusted.
    plate_mm: [[f32; 2]; 2],
    /// The lowest and highest layer trained. Beyond them the build is taken to warm no further.
    layers: [f32; 2],
    start_ms: [f32; START_MS.len()],
}

impl Terms {
    pub(crate) fn of(samples: &[(Conditions, f32)]) -> Self {
        let known = |value: &dyn Fn(&Conditions) -> Option<f32>| -> Vec<f32> {
            samples.iter().filter_map(|(conditions, _)| value(conditions)).collect()
        };
        let usual = |values: Vec<f32>| {
            (2 * values.len() > samples.len()).then(|| quantile(&values, 0.5) as f32)
        };
        let range = |values: Vec<f32>| [0.0, 1.0].map(|end| quantile(&values, end) as f32);
        // The light changes smoothly, so it is trusted half as far again as it was seen.
        let widened = |[low, high]: [f32; 2]| [low - 0.5 * (high - low), high + 0.5 * (high - low)];
        let mean = |term: usize| {
            let sum: f64 = samples.iter().map(|(sample, _)| f64::from(sample.heat[term])).sum();
            (sum / samples.len() as f64).max(1e-6) as f32
        };
        Self {
            power_w: usual(known(&|sample| sample.power_w)),
            speed_mm_s: usual(known(&|sample| sample.speed_mm_s)),
            heat: std::array::from_fn(mean),
            plate_mm: [
                widened(range(known(&|sample| Some(sample.position?.x_mm)))),
                widened(range(known(&|sample| Some(sample.position?.y_mm)))),
            ],
            layers: range(known(&|sample| Some(sample.layer as f32))),
            start_ms: START_MS,
        }
    }

    /// The light's tilt in x and y, and its fall-off from the machine's origin.
    pub(crate) fn light(&self, position: Option<Position>) -> [f32; LIGHT_TERMS] {
        let Some(at) = position else { return [0.0; LIGHT_TERMS] };
        let [x, y] = [(at.x_mm, self.plate_mm[0]), (at.y_mm, self.plate_mm[1])]
            .map(|(mm, [low, high])| mm.max(low).min(high) / PLATE_MM);
        [x, y, x * x + y * y]
    }

    /// Gives each term's value and prior to `take`, always in the same order.
    pub(crate) fn each(&self, now: &Conditions, mut take: impl FnMut(f32, Prior)) {
        self.light(now.position).into_iter().for_each(|term| take(term, Prior::normal(0.0, 0.1)));
        for (heat, usual) in now.heat.iter().zip(self.heat) {
            take(heat / usual, Prior::non_negative(0.2));
        }

        // Until training shows otherwise, area is taken to be in proportion to power, and to fall
        // slowly with speed, as the width of a track does.
        let log_ratio = |value: Option<f32>, usual: Option<f32>| {
            value.zip(usual).map_or(0.0, |(value, usual)| (value / usual).clamp(0.1, 10.0).ln())
        };
        let power = log_ratio(now.power_w, self.power_w);
        take(power, Prior::normal(1.0, 0.5));
        take(power * power, Prior::normal(0.0, 0.1));
        take(log_ratio(now.speed_mm_s, self.speed_mm_s), Prior::normal(-0.3, 0.3));

        for stretch in self.start_ms.windows(2) {
            let to_come = (stretch[1] - now.track_age_ms) / (stretch[1] - stretch[0]);
            take(to_come.clamp(0.0, 1.0), Prior::normal(0.0, 0.3));
        }
        let (cos, sin) = (now.direction.x, now.direction.y);
        for term in [cos, sin, cos * cos - sin * sin, 2.0 * cos * sin] {
            take(term, Prior::normal(0.0, 0.03));
        }
        let layer = (now.layer as f32).max(self.layers[0]).min(self.layers[1]);
        for layers in WARMING_LAYERS {
            take(layer / (layer + layers), Prior::normal(0.0, 0.1));
        }

        // Without positions, the rhythm of the tracks is all that tells of the heat: short tracks
        // end often, and a track after a long pause starts on cold metal.
        let blind = f32::from(u8::from(self.speed_mm_s.is_none()));
        for turns in now.turns {
            take(blind * turns / (1.0 + 0.1 * turns), Prior::normal(0.0, 0.2));
        }
        take(blind * (1.0 - 1.0 / (1.0 + now.pause_ms.min(3.0))), Prior::normal(0.0, 1.0));

        // The first few layers lie on the plate, and not on the part. Models that were stored without
        // this term have no coefficient for it.
        take((1.0 - now.layer.max(1) as f32).exp(), Prior::normal(0.0, 0.15));
    }
}
