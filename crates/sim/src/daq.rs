//! The channels that a machine measures beside its camera: position, power and a photodiode.

use std::iter;
use std::sync::Arc;

use meltwatch_frames::Position;
use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::exposure::Exposures;
use crate::path::{COMMAND_NS, COMMAND_S};
use crate::plan::Plan;
use crate::process::normal;
use crate::{ScanCommand, Scenario};

/// The share of the way to its commanded position that the scanner covers in 10 µs.
const SCANNER_RESPONSE: f32 = 0.4;
const POSITION_NOISE_MM: f32 = 0.002;
/// Gives about 1 V for the infill's pool.
const VOLTS_PER_EMISSION: f32 = 3.6e-5;
const PHOTODIODE_NOISE_V: f32 = 0.02;

/// One sample of the measured channels. There is one each 10 µs.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Measurement {
    /// Where the scanner points, which lags a little behind its commands.
    pub position: Position,
    /// The power that leaves the laser.
    pub power_w: f32,
    /// The pool's light, seen through the same window as the camera sees it.
    pub photodiode_v: f32,
}

pub(crate) fn measurements(plan: &Arc<Plan>) -> impl Iterator<Item = Measurement> {
    let Scenario { daq, laser, optics, .. } = &*plan.scenario;
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(!plan.seed);
    let start = plan.path.steps.first().map(|step| step.command.position);
    let mut scanner = start.unwrap_or(Position { x_mm: 0.0, y_mm: 0.0 });
    let waiting = iter::repeat_n(
        (None, ScanCommand::new(scanner, 0.0, false)),
        (daq.offset_ms / 1000.0 / COMMAND_S).round() as usize,
    );
    let scanning = plan.path.commands().enumerate();
    let scanning = scanning.map(|(row, (step, command))| (Some((row, step)), command));

    // Faults and natural variation are known at the frames, and hold from one to the next.
    let mut lit = Exposures::new(Arc::clone(plan)).filter(|frame| frame.pool.is_some()).peekable();
    let (mut delivered, mut emission_per_area) = (1.0, 1.0 / VOLTS_PER_EMISSION);
    waiting.chain(scanning).map(move |(at, command)| {
        let (mut power_w, mut emission) = (0.0, 0.0);
        if let Some((row, step)) = at {
            let pulse = laser.pulse(row as u64 * COMMAND_NS);
            if let Some(frame) = lit.next_if(|frame| frame.step <= step) {
                let emission = frame.pool.map_or(0.0, |pool| pool.emission());
                (delivered, emission_per_area) = (frame.delivered, emission / plan.areas[step]);
            }
            power_w = command.power_w * laser.delivered * delivered * pulse;
            emission = emission_per_area * plan.areas[step];
        }
        scanner.x_mm += SCANNER_RESPONSE * (command.position.x_mm - scanner.x_mm);
        scanner.y_mm += SCANNER_RESPONSE * (command.position.y_mm - scanner.y_mm);
        let passed = optics.clearness(plan.number) * optics.transmission(command.position);
        let mut noisy = |value: f32, noise: f32| value + noise * normal(&mut rng);
        Measurement {
            position: Position {
                x_mm: noisy(scanner.x_mm, POSITION_NOISE_MM),
                y_mm: noisy(scanner.y_mm, POSITION_NOISE_MM),
            },
            power_w: noisy(daq.power_gain * power_w, daq.noise_w),
            photodiode_v: noisy(VOLTS_PER_EMISSION * passed * emission, PHOTODIODE_NOISE_V),
        }
    })
}
