//! The true size of a pool in control, from the commands.
//!
//! Heat spreads sideways within the layer, as in a thin sheet, and drains into the part below at a
//! steady rate. The pool grows in proportion to the heat that it runs into.

use std::f32::consts::PI;

use crate::Scenario;
use crate::path::{COMMAND_S, Path};
use crate::process::ticks;

/// The pool's area at a track's first ticks, as a share of its steady area.
const RAMP: [f32; 4] = [0.54, 0.74, 0.83, 0.90];
/// This many commands make one source of heat.
const LUMP: usize = 10;
const LUMP_S: f32 = LUMP as f32 * COMMAND_S;
/// Younger heat is the pool itself.
const YOUNGEST_S: f32 = 0.4e-3;
/// The beam's standard deviation.
const BEAM_MM: f32 = 0.04;
/// The heat that a pool meets halfway along a track of a few millimetres, where its area is 1.
const USUAL_HEAT: f32 = 0.1;
/// The layer in which a build has done half its warming.
const HALF_WARM_LAYER: f32 = 60.0;
/// From this far into a track, a pool counts as settled.
const SETTLED_NS: u64 = 400_000;

/// The pool's area at each step, as a share of the infill's steady area; 0 where there is none.
pub(crate) fn areas(scenario: &Scenario, layer: u32, path: &Path) -> Vec<f32> {
    let Scenario { scan, laser, melt, gas, .. } = scenario;
    let heat = (melt.heat > 0.0).then(|| heat(scenario, path));
    let warm = 1.0 + melt.warming * layer as f32 / (layer as f32 + HALF_WARM_LAYER);
    let kept = (-(path.step_ns as f32) / (1e6 * melt.lag_ms.abs())).exp();
    let mut area = 0.0;
    let areas = path.steps.iter().enumerate().map(|(at, step)| {
        let Some(track) = step.track else { return 0.0 };
        let power = laser.delivered * step.command.power_w / scan.power_w;
        // A laser that stands still does not melt without bound.
        let slowness = (scan.speed_mm_s / step.speed_mm_s).min(4.0);
        let mut steady = power.powf(melt.power_exponent) * slowness.powf(melt.speed_exponent);
        steady *= warm * gas.area_factor(step.heading);
        if let Some(heat) = &heat {
            let lumps = (at * path.commands_per_step()) as f32 / LUMP as f32;
            let met = interpolate(lumps, |lump| heat[lump.min(heat.len() - 1)]);
            steady *= (1.0 + melt.heat * met) / (1.0 + melt.heat * USUAL_HEAT);
        }
        area = if track.step == 0 { steady } else { steady + kept * (area - steady) };
        let overshoots = heat.is_none() && track.number % 2 == 1;
        let age = ticks(u64::from(track.step) * path.step_ns);
        area * interpolate(age, |tick| start_up(tick, overshoots))
    });
    areas.collect()
}

/// A track starts small, and may overshoot by 30 % after a millisecond.
fn start_up(tick: usize, overshoots: bool) -> f32 {
    match RAMP.get(tick) {
        Some(&share) => share,
        None if overshoots => 1.0 + 0.3 * (-((tick as f32 - 10.0) / 6.0).powi(2)).exp(),
        None => 1.0,
    }
}

fn interpolate(at: f32, value: impl Fn(usize) -> f32) -> f32 {
    let (before, after) = (value(at as usize), value(at as usize + 1));
    before + at.fract() * (after - before)
}

/// The heat under the laser at each lump, as a share of the infill's energy for each mm².
fn heat(scenario: &Scenario, path: &Path) -> Vec<f32> {
    let Scenario { scan, laser, melt, .. } = scenario;
    let mut lumps: Vec<[f32; 3]> = Vec::new();
    for (row, (_, command)) in path.commands().enumerate() {
        if row % LUMP == 0 {
            lumps.push([command.position.x_mm, command.position.y_mm, 0.0]);
        }
        lumps[row / LUMP][2] += laser.delivered * command.power_w * COMMAND_S;
    }
    let infill_j_mm2 = scan.power_w / (scan.speed_mm_s * scan.hatch_mm);
    let cooling_s = melt.cooling_ms / 1000.0;
    let ages = (YOUNGEST_S / LUMP_S).round() as usize..(5.0 * cooling_s / LUMP_S) as usize;
    let mut heat = vec![0.0; lumps.len()];
    for age in ages.take_while(|&age| age < lumps.len()) {
        let age_s = age as f32 * LUMP_S;
        let spread_mm2 = 4.0 * melt.diffusivity_mm2_s * age_s + 2.0 * BEAM_MM * BEAM_MM;
        let peak = (-age_s / cooling_s).exp() / (PI * spread_mm2 * infill_j_mm2);
        for ((heat, now), then) in heat[age..].iter_mut().zip(&lumps[age..]).zip(&lumps) {
            let (dx, dy) = (now[0] - then[0], now[1] - then[1]);
            let remoteness = (dx * dx + dy * dy) / spread_mm2;
            if remoteness < 10.0 {
                *heat += then[2] * peak * (-remoteness).exp();
            }
        }
    }
    heat
}

/// How even the true pool area is: without faults, noise or optics, where the laser runs at the
/// infill's speed and from 0.4 ms into each track.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Evenness {
    /// The mean area, as a share of the infill's steady area.
    pub mean_area: f64,
    /// The area's standard deviation over its mean.
    pub variation: f64,
}

impl Evenness {
    pub(crate) fn of(scenario: &Scenario, path: &Path, areas: &[f32]) -> Option<Self> {
        let settled = path.steps.iter().zip(areas).filter(|(step, _)| {
            (step.speed_mm_s / scenario.scan.speed_mm_s - 1.0).abs() < 0.05
                && step
                    .track
                    .is_some_and(|track| u64::from(track.step) * path.step_ns >= SETTLED_NS)
        });
        let areas = settled.map(|(_, &area)| f64::from(area));
        let count = Some(areas.clone().count() as f64).filter(|&count| count > 0.0)?;
        let mean_area = areas.clone().sum::<f64>() / count;
        let variance = areas.map(|area| (area - mean_area).powi(2)).sum::<f64>() / count;
        Some(Self { mean_area, variation: variance.sqrt() / mean_area })
    }
}
