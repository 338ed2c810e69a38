//! Follows what changes slowly and is in no command: the pool's size and its place in the frame.

use meltwatch_frames::Position;
use meltwatch_process::Conditions;
use serde::{Deserialize, Serialize};

use crate::intake::{Machine, Placement, Rules, Timing};

/// A mean that starts as a plain one and goes on as an exponentially weighted one.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(super) struct RunningMean {
    pub(super) value: f32,
    pub(super) count: f32,
    most: f32,
}

impl RunningMean {
    /// A mean over about the latest `most` values, which starts with `count` values of 0.
    pub(super) fn new(count: f32, most: f32) -> Self {
        Self { value: 0.0, count, most: most.max(1.0) }
    }

    pub(super) fn add(&mut self, value: f32) {
        self.count = (self.count + 1.0).min(self.most);
        self.value += (value - self.value) / self.count;
    }
}

/// How much larger than the process model expects the pools have lately been, as a logarithm.
///
/// Pictures are scaled by it, so that a short fault stands out as well under a weak laser as under
/// a good one. It is not thereby hidden: the drift chart adds it back, and signals on it.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(super) struct SizeLevel {
    level: RunningMean,
    recent: RunningMean,
    rules: Rules,
}

impl SizeLevel {
    pub(super) fn new(&Machine { timing, rules, .. }: &Machine) -> Self {
        Self {
            level: RunningMean::new(rules.recent_frames, timing.frames(timing.drift_ms)),
            recent: RunningMean::new(0.0, rules.recent_frames),
            rules,
        }
    }

    pub(super) fn value(&self) -> f32 {
        self.level.value.clamp(-self.rules.most_level, self.rules.most_level)
    }

    /// Takes the logarithm of one pool's area over the expected one.
    pub(super) fn add(&mut self, residual: f32) {
        let level = self.value();
        self.recent.add(residual.clamp(level - 1.0, level + 1.0));
        let step = match self.level.count < self.rules.first_frames {
            true => self.rules.first_fault_step,
            false => self.rules.fault_step,
        };
        // A step back towards what was trained, as when a window is cleaned, is no fault.
        let recovers = self.recent.value.abs() < level.abs().min(step);
        if recovers || (self.recent.value - level).abs() < step {
            self.level.add(residual.clamp(level - 2.0 * step, level + 2.0 * step));
        }
    }
}

/// Where the pool has lately been, beside where the commands put it.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(super) struct CentreLevel {
    means: [RunningMean; 2],
    latest: Option<(u32, Position)>,
}

impl CentreLevel {
    pub(super) fn new(timing: &Timing) -> Self {
        Self { means: [RunningMean::new(0.0, timing.frames(timing.centre_ms)); 2], latest: None }
    }

    /// Takes how far a pool is `misplaced`, and gives how much further that is than of late.
    pub(super) fn add(
        &mut self,
        misplaced: [f32; 2],
        now: &Conditions,
        placement: &Placement,
    ) -> [f32; 2] {
        let here = now.position.map(|at| (now.layer, at));
        let stays =
            std::mem::replace(&mut self.latest, here).zip(here).is_some_and(|(from, to)| {
                let (x, y) = (from.1.x_mm - to.1.x_mm, from.1.y_mm - to.1.y_mm);
                from.0 == to.0 && x * x + y * y < placement.jump_mm * placement.jump_mm
            });
        [0, 1].map(|axis| {
            let mean = &mut self.means[axis];
            mean.count = if stays { mean.count } else { 0.0 };
            mean.add(misplaced[axis]);
            misplaced[axis] - mean.value
        })
    }
}
