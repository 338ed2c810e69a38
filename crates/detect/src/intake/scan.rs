//! Follows the scan through a stream's frames: its time, its tracks and its heat.

use meltwatch_frames::FrameInfo;
use meltwatch_process::{Conditions, History, Step};

use super::{Commands, Coverage, Machine, Timing};

/// Intervals between frames from which their rate is known.
const LEAST_INTERVALS: u64 = 50;
/// Shorter runs of lit frames are flickers of the pool, and no tracks.
const LEAST_TRACK: u32 = 3;

/// The scan of one stream.
#[derive(Debug)]
pub struct Scan {
    timing: Timing,
    idle_power_w: f32,
    history: History,
    /// The latest frame, and whether the laser was melting in it.
    latest: Option<(FrameInfo, bool)>,
    conditions: Conditions,
    /// The frames of the track so far, if its start was seen.
    track_frames: Option<u32>,
    coverage: Coverage,
    /// The time between consecutive lit frames, summed, and the number of those intervals.
    intervals: (f64, u64),
}

impl Scan {
    /// A scan that has not begun.
    pub fn new(machine: &Machine) -> Self {
        Self {
            timing: machine.timing,
            idle_power_w: machine.idle_power_w,
            history: History::new(&machine.heat),
            latest: None,
            conditions: Conditions::default(),
            track_frames: None,
            coverage: Coverage::default(),
            intervals: (0.0, 0),
        }
    }

    /// Takes the next frame, of whose commands only those that are `used` count.
    pub fn advance(&mut self, info: &FrameInfo, is_lit: bool, used: Commands) -> Conditions {
        let latest = self.latest.filter(|(latest, _)| latest.layer == info.layer);
        let was_on = latest.is_some_and(|(_, on)| on);
        let frames = latest.map_or(1, |(latest, _)| info.index.saturating_sub(latest.index).max(1));
        let clock_ns = latest.and_then(|(latest, _)| info.time_ns?.checked_sub(latest.time_ns?));
        let clock_ns = clock_ns.filter(|&ns| ns > 0);
        if let Some(ns) = clock_ns.filter(|_| is_lit && was_on && self.track_frames != Some(1)) {
            self.intervals.0 += ns as f64 / frames as f64;
            self.intervals.1 += 1;
        }
        // A model that was trained without a clock has learned its times in frames.
        let elapsed_ns = (clock_ns.filter(|_| self.timing.rate_hz.is_some()))
            .unwrap_or_else(|| (1e6 * self.timing.ms(1.0)).round() as u64 * frames.min(1 << 20));

        let power_w = info.power_w.filter(|&power_w| used.power && power_w > self.idle_power_w);
        // A track begins with its pool, and goes on through a dropout for as long as it is commanded.
        let on = is_lit || was_on && power_w.is_some();
        let position = info.position.filter(|_| used.positions);
        let now =
            self.history.advance(&Step { layer: info.layer, elapsed_ns, on, position, power_w });

        if !(on && was_on && now.track_age_ms > self.conditions.track_age_ms) {
            if let Some(frames) = self.track_frames.filter(|&frames| frames >= LEAST_TRACK) {
                self.coverage.add_track(&self.conditions, frames);
            }
            self.track_frames = (on && (latest.is_some() || info.index == 0)).then_some(0);
        }
        if is_lit {
            self.coverage.add_frame(&now);
        }
        self.track_frames = self.track_frames.map(|frames| frames.saturating_add(1));
        (self.latest, self.conditions) = (Some((*info, on)), now);
        now
    }

    /// Says that frames were lost, so that the track's length is not known.
    pub fn interrupt(&mut self) {
        self.track_frames = None;
    }

    /// The camera's rate by its own clock.
    pub fn rate_hz(&self) -> Option<f32> {
        let (total_ns, count) = self.intervals;
        (count >= LEAST_INTERVALS).then(|| (1e9 * count as f64 / total_ns) as f32)
    }

    /// What the frames so far cover.
    pub fn coverage(&self) -> Coverage {
        self.coverage
    }
}
