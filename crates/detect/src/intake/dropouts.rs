//! Tells a lost pool from a laser that is off, and from a pool that has yet to form.

use crate::intake::Machine;

/// The dark frames of one stream in which the laser was commanded on.
#[derive(Debug)]
pub(super) struct Dropouts {
    idle_power_w: f32,
    grace_frames: f32,
    dark_recovery: f32,
    /// Whether the latest frame was one.
    is_running: bool,
    grace_used: f32,
}

impl Dropouts {
    pub(super) fn new(&Machine { idle_power_w, timing, .. }: &Machine) -> Self {
        let (grace_frames, dark_recovery) =
            (timing.frames(timing.dark_grace_ms), timing.dark_recovery);
        Self { idle_power_w, grace_frames, dark_recovery, is_running: false, grace_used: 0.0 }
    }

    pub(super) fn lit(&mut self) {
        (self.is_running, self.grace_used) =
            (false, (self.grace_used - self.dark_recovery).max(0.0));
    }

    /// Takes a dark frame, and says whether its pool is missing.
    pub(super) fn dark(&mut self, power_w: Option<f32>) -> bool {
        let commanded_on = power_w.is_some_and(|power_w| power_w > self.idle_power_w);
        let goes_on = std::mem::replace(&mut self.is_running, commanded_on) && commanded_on;
        if !commanded_on {
            self.grace_used = 0.0;
        } else if goes_on {
            self.grace_used = (self.grace_used + 1.0).min(self.grace_frames + 1.0);
        }
        goes_on && self.grace_used > self.grace_frames
    }

    pub(super) fn interrupt(&mut self) {
        (self.is_running, self.grace_used) = (false, 0.0);
    }
}
