//! Follows the laser from moment to moment.

use meltwatch_frames::{Direction, Position};
use serde::{Deserialize, Serialize};

use crate::heat::{HEAT_TERMS, HeatScales, HeatTrail, INTERVAL_NS};

/// The times over which earlier track ends are counted.
const TURN_MEMORY_MS: [f32; 3] = [3.0, 10.0, 30.0];
/// A move this many times as fast as the scan before it is a jump to another track.
const JUMP_SPEEDS: f32 = 4.0;
/// No plate is a kilometre wide and no laser has a megawatt. Such a value counts as unknown.
const ABSURD: f32 = 1e6;

/// One moment of a scan: a camera's frame, or a row of the commands.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Step {
    /// The layer's number. A new one starts cold.
    pub layer: u32,
    /// The time since the step before.
    pub elapsed_ns: u64,
    /// Whether the laser is melting.
    pub on: bool,
    /// Where it is, if that is known.
    pub position: Option<Position>,
    /// Its commanded power, if that is known.
    pub power_w: Option<f32>,
}

/// All that the process model knows about one moment with the laser on.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Conditions {
    /// The layer's number, which stands for the build's height.
    pub layer: u32,
    /// The place on the plate.
    pub position: Option<Position>,
    /// The commanded power.
    pub power_w: Option<f32>,
    /// The scan's speed.
    pub speed_mm_s: Option<f32>,
    /// The scan's direction on the plate, of length 1; 0 where it is not known.
    pub direction: Direction,
    /// The time since the track began.
    pub track_age_ms: f32,
    /// How long the laser was off before the track.
    pub pause_ms: f32,
    /// How many tracks have ended lately. Without positions, this stands for the heat.
    pub turns: [f32; TURN_MEMORY_MS.len()],
    /// The heat that earlier tracks have left here; 0 without positions.
    pub heat: [f32; HEAT_TERMS],
}

/// What the laser has done lately.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct History {
    trail: HeatTrail,
    previous: Option<Step>,
    /// The time since the trail's latest moment.
    unsampled_ns: u64,
    /// The trail's moments that took their power from the latest step.
    newest: usize,
    /// The latest speeds, whose median a corner or a jump does not move.
    speeds: Option<[f32; 3]>,
    /// Steps since the track began.
    steps: u32,
    latest: Conditions,
}

impl Default for History {
    fn default() -> Self {
        Self::new(&HeatScales::default())
    }
}

impl History {
    /// A cold plate.
    pub fn new(scales: &HeatScales) -> Self {
        Self {
            trail: HeatTrail::new(scales),
            previous: None,
            unsampled_ns: 0,
            newest: 0,
            speeds: None,
            steps: 0,
            latest: Conditions::default(),
        }
    }

    /// Goes on from an `earlier` one with the same scales, which may have been stored.
    pub fn resume(&mut self, earlier: Self) {
        self.trail.resume(&earlier.trail);
        *self = Self { trail: self.trail.clone(), ..earlier };
    }

    /// Takes the next step and gives its conditions, which mean nothing while the laser is off.
    pub fn advance(&mut self, step: &Step) -> Conditions {
        let mut step = Step {
            position: step.position.filter(|at| at.x_mm.abs() + at.y_mm.abs() < ABSURD),
            power_w: step.power_w.filter(|&power_w| power_w > 0.0 && power_w < ABSURD),
            ..*step
        };
        let previous = self.previous.filter(|previous| previous.layer == step.layer);
        if previous.is_none() {
            step.elapsed_ns = u64::MAX;
        }
        // A pool that outlasts its command by a frame still has that command's power.
        step.power_w = step.power_w.or(self.latest.power_w);
        let previous = previous.unwrap_or(Step { on: false, position: None, ..step });
        self.extend_trail(&previous, &step);
        self.follow_track(&previous, &step);
        self.previous = Some(step);

        let heat = step.position.filter(|_| step.on).map(|at| self.trail.heat(at));
        self.latest = Conditions {
            layer: step.layer,
            position: step.position,
            power_w: step.power_w,
            speed_mm_s: self.speeds.map(median).filter(|_| step.position.is_some()),
            heat: heat.unwrap_or_default(),
            ..self.latest
        };
        self.latest
    }

    /// Changes the power of the latest step, so that later ones feel the heat of the new power.
    pub fn set_power(&mut self, power_w: f32) {
        if let Some(step) = self.previous.as_mut().filter(|step| step.on) {
            step.power_w = Some(power_w);
            self.trail.set_power(self.newest, power_w);
        }
    }

    /// Fills in the moments between two steps: on a straight line, with the nearer step's power.
    fn extend_trail(&mut self, from: &Step, to: &Step) {
        let since_ns = self.unsampled_ns.saturating_add(to.elapsed_ns);
        let moments = (since_ns / INTERVAL_NS).min(self.trail.len() as u64);
        (self.unsampled_ns, self.newest) = (since_ns % INTERVAL_NS, 0);
        if to.elapsed_ns == u64::MAX {
            self.unsampled_ns = 0;
        }
        for moment in (0..moments).rev() {
            let back = (moment * INTERVAL_NS + self.unsampled_ns) as f32 / to.elapsed_ns as f32;
            let nearer = if back < 0.5 { to } else { from };
            self.newest += usize::from(back < 0.5);
            match from.position.zip(to.position) {
                Some((from, to)) => {
                    let at = Position {
                        x_mm: to.x_mm + back * (from.x_mm - to.x_mm),
                        y_mm: to.y_mm + back * (from.y_mm - to.y_mm),
                    };
                    self.trail
                        .push(at, if nearer.on { nearer.power_w.unwrap_or(1.0) } else { 0.0 });
                }
                None => self.trail.push(Position { x_mm: 0.0, y_mm: 0.0 }, 0.0),
            }
        }
    }

    /// Follows the track's age, speed and direction, and the pauses between tracks.
    fn follow_track(&mut self, from: &Step, to: &Step) {
        let (now, elapsed_ms) = (&mut self.latest, to.elapsed_ns as f32 * 1e-6);
        let moved = from.position.zip(to.position).map(|(from, to)| {
            let (x, y) = (to.x_mm - from.x_mm, to.y_mm - from.y_mm);
            (x, y, (x * x + y * y).sqrt())
        });
        let speed = moved.map(|(.., mm)| 1e3 * mm / elapsed_ms).filter(|speed| speed.is_normal());
        let usual = self.speeds.map(median);
        let jumped = self.steps > 0
            && speed.zip(usual).is_some_and(|(speed, usual)| speed > JUMP_SPEEDS * usual);

        for (turns, memory_ms) in now.turns.iter_mut().zip(TURN_MEMORY_MS) {
            let ended = f32::from(u8::from(from.on && (!to.on || jumped)));
            // The floor keeps the sum from decaying into subnormal numbers, which are slow.
            *turns = (*turns / (1.0 + elapsed_ms / memory_ms)).max(1e-9) + ended;
        }
        if !(from.on && to.on) || jumped {
            now.pause_ms = if from.on { elapsed_ms } else { now.pause_ms + elapsed_ms };
            // The track began at some time since the step before. Its length so far tells when.
            let run_ms = moved.zip(usual).map(|((.., mm), usual)| 1e3 * mm / usual);
            now.track_age_ms = match to.elapsed_ns {
                u64::MAX => 0.0,
                _ => run_ms.map_or(0.5 * elapsed_ms, |run_ms| run_ms.min(elapsed_ms)),
            };
            (now.direction, self.steps) = (Direction::default(), 0);
            return;
        }
        now.track_age_ms += elapsed_ms;
        if let Some(((x, y, mm), speed)) = moved.zip(speed) {
            now.direction = Direction { x: x / mm, y: y / mm };
            self.speeds = Some(match self.speeds {
                Some([_, before, last]) if self.steps > 0 => [before, last, speed],
                _ => [speed; 3],
            });
        }
        self.steps = self.steps.saturating_add(1);
    }
}

fn median([a, b, c]: [f32; 3]) -> f32 {
    a.min(b).max(a.max(b).min(c))
}
