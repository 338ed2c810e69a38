//! A run of signals, judged while it is still open.

use meltwatch_detect::internal::SignalRun;
use meltwatch_detect::{Cause, Causes, Verdict};

use crate::policy::FaultRule;
use crate::storable::storable;
use crate::{Evidence, Kind, Place, Severity, Trigger, Windowing};

/// A lasting fault is reported again each time it has grown by this much.
const REPORT_EVERY_FRAMES: u64 = 500;

#[derive(Debug)]
pub(crate) struct Run {
    pub(crate) place: Place,
    pub(crate) peak_score: f32,
    pub(crate) causes: Causes,
    pub(crate) trouble: SignalRun,
    /// Whether a stretch without a fault came before it.
    is_separate: bool,
    windowing: Windowing,
    windows: u64,
    severe_windows: u64,
    quiet_frames: u64,
    /// The severity and length at the last report.
    reported: Option<(Severity, u64)>,
}

impl Run {
    pub(crate) fn starting_at(verdict: &Verdict, windowing: Windowing, is_separate: bool) -> Self {
        Self {
            place: verdict.into(),
            peak_score: 0.0,
            causes: Causes::default(),
            trouble: SignalRun::new(verdict),
            is_separate,
            windowing,
            windows: 0,
            severe_windows: 0,
            quiet_frames: 0,
            reported: None,
        }
    }

    pub(crate) fn add_signal(&mut self, verdict: &Verdict, rule: &FaultRule) {
        let score = storable(verdict.score);
        if score > self.peak_score {
            self.peak_score = score;
            (self.place.part, self.place.position) = (verdict.part, verdict.position);
        }
        self.place.last_frame = verdict.last_frame;
        self.causes = self.causes.union(verdict.causes);
        if self.windows > 0 {
            self.trouble.add(verdict);
        }
        self.windows += 1;
        self.severe_windows += u64::from(score >= rule.severe_score);
        self.quiet_frames = 0;
    }

    /// Adds a window that does not signal, and says whether that ends the run.
    pub(crate) fn add_quiet(&mut self, rule: &FaultRule) -> bool {
        self.quiet_frames += self.windowing.hop;
        self.quiet_frames > rule.bridge_frames
    }

    /// The lit frames that its signalling windows cover.
    pub(crate) fn frames(&self) -> u64 {
        self.windowing.frames_under(self.windows)
    }

    /// `None` while a process in control might have given this run.
    pub(crate) fn severity(&self, rule: &FaultRule) -> Option<Severity> {
        let is_fault = self.frames() >= rule.long_frames
            || self.windowing.frames_under(self.severe_windows) >= rule.severe_frames;
        let is_critical = self.frames() >= rule.critical_frames
            || self.peak_score >= rule.critical_score
            || self.causes.contains(Cause::MissingPool);
        is_fault.then_some(if is_critical { Severity::Critical } else { Severity::Warning })
    }

    /// What is worth telling about a run that is a fault.
    pub(crate) fn news(&mut self, rule: &FaultRule, has_ended: bool) -> Option<Trigger> {
        let (severity, frames) = (self.severity(rule)?, self.frames());
        let new_frames = frames - self.reported.map_or(0, |(_, frames)| frames);
        let is_due = self.reported.is_none_or(|(before, _)| severity > before)
            || new_frames >= if has_ended { 1 } else { REPORT_EVERY_FRAMES };
        if !is_due {
            return None;
        }
        let is_first = self.reported.replace((severity, frames)).is_none();
        let occurrences = u64::from(is_first);
        let Self { peak_score, causes, .. } = *self;
        Some(Trigger {
            kind: Kind::Fault,
            severity,
            message: format!(
                "{}. Peak score {peak_score:.1}, where 1 is the limit",
                self.trouble.headline()
            ),
            place: Some(self.place),
            evidence: Evidence { occurrences, frames: new_frames, peak_score, causes },
            is_separate: is_first && self.is_separate,
        })
    }
}
