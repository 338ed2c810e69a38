//! What a model knows of the machine: its camera, its process and its pace.

use meltwatch_frames::{Camera, Direction, FrameInfo, Position};
use meltwatch_process::{Conditions, HeatScales, ProcessModel};
use serde::{Deserialize, Serialize};

use super::{Coverage, Rules, Sensors};

/// The rate at which durations become frames when the camera's own is not known.
pub const NOMINAL_RATE_HZ: f32 = 10_000.0;
/// The rates that a model can hold.
pub const RATES_HZ: std::ops::RangeInclusive<f32> = 1.0..=1e7;

/// What a stream says beside its frames. The statistics depend on it, so each case has its own
/// process model and limits.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Commands {
    /// Whether the laser's place is known.
    pub positions: bool,
    /// Whether its power is.
    pub power: bool,
}

impl Commands {
    /// Both.
    pub const ALL: Self = Self { positions: true, power: true };

    /// What one frame has.
    pub fn of(info: &FrameInfo) -> Self {
        Self { positions: info.position.is_some(), power: info.power_w.is_some() }
    }

    /// What these and `other` both have.
    #[must_use]
    pub fn and(self, other: Self) -> Self {
        Self { positions: self.positions && other.positions, power: self.power && other.power }
    }

    /// Whether these include `other`.
    pub fn cover(self, other: Self) -> bool {
        self.and(other) == other
    }
}

/// The machine as training found it.
///
/// The default is neutral: a machine that never changes, whose frames are taken as they come. The
/// published method and models of format version 1 have it.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Machine {
    /// The camera, if it is followed.
    pub camera: Option<Camera>,
    /// The mean centre of the pool in training.
    pub centre_px: [f32; 2],
    /// The median area of the pool in training, at which a picture has its usual scale.
    pub area_px: f32,
    /// What the plume in the gas flow adds to the direction that a pool's tail gives.
    #[serde(default)]
    pub plume: Direction,
    /// The first whose commands a frame has applies. The last, if there is one, needs none.
    pub processes: Vec<Process>,
    /// The radii and times over which heat is summed.
    pub heat: HeatScales,
    /// The laser is off at this power and below, since some idle at a watt or two.
    pub idle_power_w: f32,
    /// The camera's rate, and the detector's durations.
    pub timing: Timing,
    /// Its other constants.
    #[serde(default)]
    pub rules: Rules,
    /// The measured channels.
    pub sensors: Sensors,
    /// What training has seen.
    pub coverage: Coverage,
}

impl Machine {
    /// Checks what scoring takes for granted.
    pub(crate) fn check(&self) -> Result<(), String> {
        let rate_hz = self.timing.rate_hz.unwrap_or(NOMINAL_RATE_HZ);
        if !RATES_HZ.contains(&rate_hz) {
            return Err(format!("no camera takes {rate_hz} frames a second"));
        } else if !(self.processes.is_empty() || self.area_px.is_normal() && self.area_px > 0.0) {
            return Err(format!("no pool has {} pixels", self.area_px));
        } else if !self.rules.are_sound() {
            return Err("a constant of the detector is not a positive number".to_owned());
        }
        Ok(())
    }
}

/// The pool to expect of frames with certain commands.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Process {
    /// The commands that it needs.
    pub commands: Commands,
    /// The pool's area.
    pub model: ProcessModel,
    /// The pool's place in the frame, if positions are among the commands.
    pub placement: Option<Placement>,
}

/// How the pool's centre in the frame moves with the place on the plate, through the optics, and
/// with the scan's direction, because the pool trails the laser.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Placement {
    /// For the frame's x and y, the pixels for each of [`Placement::terms`].
    pub slopes: [[f32; 4]; 2],
    /// The centre where the terms are 0.
    pub origin_px: [f32; 2],
    /// After a move longer than this, the centre is found anew.
    pub jump_mm: f32,
}

impl Placement {
    /// The place in units of 100 mm, and the direction.
    pub fn terms(conditions: &Conditions) -> Option<[f32; 4]> {
        let Position { x_mm, y_mm } = conditions.position?;
        Some([0.01 * x_mm, 0.01 * y_mm, conditions.direction.x, conditions.direction.y])
    }

    pub(crate) fn centre_px(&self, conditions: &Conditions) -> Option<[f32; 2]> {
        let terms = Self::terms(conditions)?;
        let moved =
            |axis: usize| self.slopes[axis].iter().zip(terms).map(|(a, b)| a * b).sum::<f32>();
        Some([0, 1].map(|axis| self.origin_px[axis] + moved(axis)))
    }
}

/// The camera's rate, and each constant of the detector that means a duration.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Timing {
    /// The camera's frames in a second, if training could tell.
    pub rate_hz: Option<f32>,
    /// Lost frames up to this long do not end a run of windows.
    pub bridged_gap_ms: f32,
    /// How long the pool may be dark with the laser on, beside the first dark frame. A pool takes a
    /// moment to form, and commands and frames are seldom matched exactly.
    pub dark_grace_ms: f32,
    /// How much of that a lit moment earns back. A pool that keeps dropping out uses it up.
    #[serde(rename = "grace_earned")]
    pub dark_recovery: f32,
    /// The time constant of drift, in lit time.
    pub drift_ms: f32,
    /// The time constant over which the pool's centre is followed.
    pub centre_ms: f32,
    /// An event ends after this long and the next begins, so that a lasting fault is on record
    /// before it is over.
    pub longest_event_ms: f32,
    /// A step of the camera's clock over this many periods ends a track: the camera is gated, and takes
    /// no frames while the laser is off.
    #[serde(default)]
    pub pause_periods: Option<f32>,
}

impl Default for Timing {
    fn default() -> Self {
        Self {
            rate_hz: None,
            bridged_gap_ms: 0.0,
            dark_grace_ms: 0.3,
            dark_recovery: 0.25,
            drift_ms: 150.0,
            centre_ms: 15.0,
            longest_event_ms: 200.0,
            pause_periods: None,
        }
    }
}

impl Timing {
    /// The whole frames in a duration.
    pub fn frames(&self, ms: f32) -> f32 {
        (ms * 1e-3 * self.rate_hz.unwrap_or(NOMINAL_RATE_HZ)).round()
    }

    /// The duration of some frames.
    pub fn ms(&self, frames: f32) -> f32 {
        1e3 * frames / self.rate_hz.unwrap_or(NOMINAL_RATE_HZ)
    }

    /// Whether a run of windows goes on after `lost` frames.
    pub fn bridges(&self, lost: u64) -> bool {
        lost <= self.frames(self.bridged_gap_ms) as u64
    }
}
