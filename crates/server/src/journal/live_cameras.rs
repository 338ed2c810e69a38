//! The live cameras that are streaming, and those that were when the service last stopped.

use std::mem;
use std::time::Instant;

use meltwatch_alarms::{Finding, LinkMonitor, Policy, Silence, Source};

/// Kept in the journal, so that a camera which does not return after a restart is missed.
pub(crate) struct LiveCameras {
    present: Vec<Source>,
    absent: Vec<(Source, LinkMonitor)>,
    has_changed: bool,
}

impl LiveCameras {
    pub(crate) fn new(policy: &Policy, interrupted: Vec<Source>) -> Self {
        let awaited = |source| (source, LinkMonitor::new(policy, Instant::now()));
        let absent = interrupted.into_iter().map(awaited).collect();
        Self { present: Vec::new(), absent, has_changed: false }
    }

    /// From here on, the stream's own thread watches for silence.
    pub(crate) fn begin(&mut self, source: &Source, is_live: bool) {
        let returned = self.absent.extract_if(.., |(absent, _)| absent.is_same_camera(source));
        self.has_changed |= returned.count() > 0 || is_live;
        self.present.extend(is_live.then(|| source.clone()));
    }

    pub(crate) fn remove(&mut self, source: &Source) {
        if let Some(at) = self.present.iter().position(|present| present == source) {
            self.present.swap_remove(at);
            self.has_changed = true;
        }
    }

    /// The cameras that have been awaited for too long, each once.
    pub(crate) fn take_missed(&mut self) -> Vec<(Source, Finding)> {
        let mut missed = Vec::new();
        self.absent.retain_mut(|(source, link)| {
            let silence = link.check(Silence::Disconnected, Instant::now()).next();
            silence.map(|finding| missed.push((source.clone(), finding))).is_none()
        });
        self.has_changed |= !missed.is_empty();
        missed
    }

    /// All of them, if they have changed since the last call.
    pub(crate) fn take_change(&mut self) -> Option<Vec<Source>> {
        let all = self.present.iter().chain(self.absent.iter().map(|(source, _)| source));
        mem::take(&mut self.has_changed).then(|| all.cloned().collect())
    }
}
