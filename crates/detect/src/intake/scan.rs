//! Follows the scan through a stream's frames: its time, its tracks and its heat.

use meltwatch_frames::FrameInfo;
use meltwatch_process::{Conditions, History, Step};
use serde::{Deserialize, Serialize};

use super::clock_rate::ClockRate;
use super::{Commands, Coverage, Machine, Timing};

/// Shorter runs of lit frames are flickers of the pool, and no tracks.
const LEAST_TRACK: u32 = 3;

/// The scan of one stream.
#[derive(Debug, Clone, Serialize, Deserialize)]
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
    clock: ClockRate,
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
            clock: ClockRate::default(),
        }
    }

    /// Goes on from an `earlier` scan of the same machine, which may have been stored.
    pub(super) fn resume(&mut self, earlier: Self) {
        self.history.resume(earlier.history);
        *self = Self { history: self.history.clone(), ..earlier };
    }

    /// Whether the camera has rested between the latest frame, which was lit, and this next one.
    pub fn has_paused(&self, info: &FrameInfo) -> bool {
        let longer = |(latest, _): (FrameInfo, bool)| {
            let ns = info.time_ns?.checked_sub(latest.time_ns?)? as f64;
            let lost = info.index.saturating_sub(latest.index).saturating_sub(1) as f64;
            Some(ns > (f64::from(self.timing.pause_periods?) + lost) * self.clock.period_ns()?)
        };
        self.latest.filter(|(latest, on)| *on && latest.layer == info.layer).and_then(longer)
            == Some(true)
    }

    /// Takes the next frame, of whose commands only those that are `used` count.
    pub fn advance(&mut self, info: &FrameInfo, is_lit: bool, used: Commands) -> Conditions {
        let latest = self.latest.filter(|(latest, _)| latest.layer == info.layer);
        let (mut was_on, has_paused) = (latest.is_some_and(|(_, on)| on), self.has_paused(info));
        let frames = latest.map_or(1, |(latest, _)| info.index.saturating_sub(latest.index).max(1));
        let clock_ns = latest.and_then(|(latest, _)| info.time_ns?.checked_sub(latest.time_ns?));
        let clock_ns = clock_ns.filter(|&ns| ns > 0);
        if let Some(ns) = clock_ns.filter(|_| is_lit && was_on && self.track_frames != Some(1)) {
            self.clock.add(ns as f64 / frames as f64);
        }
        // A model that was trained without a clock has learned its times in frames.
        let mut elapsed_ns = (clock_ns.filter(|_| self.timing.rate_hz.is_some()))
            .unwrap_or_else(|| (1e6 * self.timing.ms(1.0)).round() as u64 * frames.min(1 << 20));

        if has_paused && is_lit {
            // The first and the last of the dark frames that a free camera would have taken.
            let period_ns = (self.clock.period_ns().unwrap_or(0.0) as u64).min(elapsed_ns / 3);
            for elapsed_ns in [period_ns, elapsed_ns - 2 * period_ns] {
                self.history.advance(&Step {
                    layer: info.layer,
                    elapsed_ns,
                    on: false,
                    position: None,
                    power_w: None,
                });
            }
            (elapsed_ns, was_on) = (period_ns, false);
        }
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
        self.clock.rate_hz()
    }

    /// What the frames so far cover.
    pub fn coverage(&self) -> Coverage {
        self.coverage
    }
}
