//! What the laser does during a layer, at even steps in time.

use meltwatch_frames::Position;

use crate::Scenario;

/// The time from one scan command to the next, as in NIST's XYPT files.
pub(crate) const COMMAND_NS: u64 = 10_000;
/// The same in seconds.
pub(crate) const COMMAND_S: f32 = 1e-5;
/// Speed and heading are taken over this many commands before and after, since positions may be
/// rounded.
const REACH: usize = 5;
/// Below this share of the infill's power, a given command melts nothing.
const LEAST_POWER: f32 = 0.03;

/// What the machine is told to do for 10 µs: a row of an XYPT file.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct ScanCommand {
    /// Where the laser points.
    pub position: Position,
    /// The laser's power.
    pub power_w: f32,
    /// Whether the camera takes a frame.
    pub trigger: bool,
    /// The part that is being scanned.
    pub part: Option<u32>,
}

impl ScanCommand {
    /// A command that names no part.
    pub fn new(position: Position, power_w: f32, trigger: bool) -> Self {
        Self { position, power_w, trigger, part: None }
    }
}

/// A command with what follows from those around it.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Step {
    pub(crate) command: ScanCommand,
    /// The scan direction in radians, anticlockwise from x.
    pub(crate) heading: f32,
    pub(crate) speed_mm_s: f32,
    /// `None` while the laser melts nothing.
    pub(crate) track: Option<InTrack>,
}

/// A step's place among the layer's tracks. Both count from 0.
#[derive(Debug, Clone, Copy)]
pub(crate) struct InTrack {
    pub(crate) number: u32,
    pub(crate) step: u32,
}

impl Step {
    pub(crate) fn dark(command: ScanCommand) -> Self {
        Self { command, heading: 0.0, speed_mm_s: 0.0, track: None }
    }

    pub(crate) fn is_lit(&self) -> bool {
        self.track.is_some()
    }

    pub(crate) fn distance_mm(&self, [x_mm, y_mm]: [f32; 2]) -> f32 {
        let position = self.command.position;
        (position.x_mm - x_mm).hypot(position.y_mm - y_mm)
    }
}

/// The steps of one layer.
#[derive(Debug)]
pub(crate) struct Path {
    pub(crate) steps: Vec<Step>,
    pub(crate) step_ns: u64,
}

impl Path {
    /// A track is a run of commands that melt.
    pub(crate) fn following(scenario: &Scenario, commands: &[ScanCommand]) -> Self {
        let least_w = scenario.laser.idle_w.max(LEAST_POWER * scenario.scan.power_w);
        let melts = |command: &ScanCommand| command.power_w > least_w;
        let (mut steps, mut number) = (Vec::with_capacity(commands.len()), 0);
        for run in commands.chunk_by(|a, b| melts(a) == melts(b)) {
            if !melts(&run[0]) {
                steps.extend(run.iter().copied().map(Step::dark));
                continue;
            }
            steps.extend(run.iter().enumerate().map(|(at, &command)| {
                let (first, last) = (at.saturating_sub(REACH), (at + REACH).min(run.len() - 1));
                let (from, to) = (run[first].position, run[last].position);
                let (dx, dy) = (to.x_mm - from.x_mm, to.y_mm - from.y_mm);
                let speed_mm_s = dx.hypot(dy) / ((last - first).max(1) as f32 * COMMAND_S);
                let track = Some(InTrack { number, step: at as u32 });
                Step { command, heading: dy.atan2(dx), speed_mm_s, track }
            }));
            number += 1;
        }
        Self { steps, step_ns: COMMAND_NS }
    }

    /// The steps at which the camera takes a frame, each with its number among all steps.
    pub(crate) fn exposures(&self) -> impl Iterator<Item = (usize, &Step)> {
        self.steps.iter().enumerate().filter(|(_, step)| step.command.trigger)
    }

    pub(crate) fn commands_per_step(&self) -> usize {
        ((self.step_ns + COMMAND_NS / 2) / COMMAND_NS) as usize
    }

    /// One command each 10 µs, with the number of the step that it belongs to.
    pub(crate) fn commands(&self) -> impl Iterator<Item = (usize, ScanCommand)> {
        let count = self.commands_per_step();
        self.steps.iter().enumerate().flat_map(move |(at, step)| {
            let later = (1..count).map(|row| {
                let (sin, cos) = step.heading.sin_cos();
                let (from, mm) = (step.command.position, step.speed_mm_s * row as f32 * COMMAND_S);
                let position = Position { x_mm: from.x_mm + mm * cos, y_mm: from.y_mm + mm * sin };
                ScanCommand { position, trigger: false, ..step.command }
            });
            [step.command].into_iter().chain(later).map(move |command| (at, command))
        })
    }
}
