//! The rules that read one camera's verdicts.

use std::collections::{BTreeMap, VecDeque};

use meltwatch_detect::internal::DEEPEST;
use meltwatch_detect::{Cause, Diagnosis, Event, Verdict};
use serde::{Deserialize, Serialize};

use crate::recurrence::Recurrence;
use crate::run::Run;
use crate::storable::storable;
use crate::{Evidence, Finding, Indication, Kind, Place, Policy, Severity, Trigger, Windowing};

/// The most indications that wait for a caller who may never take them.
const MOST_WAITING: usize = 100;

/// When a rule that was met counts as ended.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
enum OffDelay {
    UntilFrame(u64),
    UntilEndOfLayer(u32),
}

/// The evidence that a [`Monitor`] has gathered for its slow rules.
#[doc(hidden)]
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct MonitorState {
    frames: u64,
    stray_signals: VecDeque<u64>,
    drift: (u64, bool, Diagnosis),
    holds: Vec<(Kind, OffDelay)>,
}

/// Holds one camera's verdicts against the policy. Its clock is the count of lit frames.
#[derive(Debug)]
pub struct Monitor {
    policy: Policy,
    windowing: Windowing,
    frames: u64,
    run: Option<Run>,
    /// When a fault last signalled.
    faulty_at: u64,
    recurrence: Recurrence,
    /// When each recent signal came that no fault explains.
    stray_signals: VecDeque<u64>,
    drift_frames: u64,
    has_drifted: bool,
    /// What the latest window that showed nothing but drift looked like.
    drift_diagnosis: Diagnosis,
    frozen_frames: u64,
    holds: BTreeMap<Kind, OffDelay>,
    findings: Vec<Finding>,
    indications: Vec<Indication>,
}

impl Monitor {
    /// A monitor for a stream that begins.
    pub fn new(policy: &Policy, windowing: Windowing) -> Self {
        // Alarms may stand from before a restart. They clear once this stream has proved to be in control.
        let inherited = OffDelay::UntilFrame(policy.alarms.off_delay_frames);
        Self {
            policy: *policy,
            windowing,
            frames: 0,
            run: None,
            faulty_at: 0,
            recurrence: Recurrence::default(),
            stray_signals: VecDeque::new(),
            drift_frames: 0,
            has_drifted: false,
            drift_diagnosis: Diagnosis::Unknown,
            frozen_frames: 0,
            holds: Kind::OF_VERDICTS.map(|kind| (kind, inherited)).into(),
            findings: Vec::new(),
            indications: Vec::new(),
        }
    }

    /// For [`Monitor::resume`].
    #[doc(hidden)]
    pub fn state(&self) -> MonitorState {
        MonitorState {
            frames: self.frames,
            stray_signals: self.stray_signals.clone(),
            drift: (self.drift_frames, self.has_drifted, self.drift_diagnosis),
            holds: self.holds.iter().map(|(&kind, &hold)| (kind, hold)).collect(),
        }
    }

    /// Makes a new monitor go on from the `state` of an earlier one.
    #[doc(hidden)]
    pub fn resume(&mut self, state: MonitorState) {
        (self.frames, self.stray_signals) = (state.frames, state.stray_signals);
        (self.drift_frames, self.has_drifted, self.drift_diagnosis) = state.drift;
        // The journal may have an alarm that was raised after the state was saved.
        Kind::OF_VERDICTS.into_iter().for_each(|kind| self.hold(kind, 0));
        let (now, holds) =
            (self.frames + self.policy.alarms.off_delay_frames, state.holds.into_iter());
        self.holds.extend(
            holds.filter(|(_, hold)| !matches!(hold, OffDelay::UntilFrame(end) if *end < now)),
        );
    }

    /// Goes on with the verdicts of another model.
    pub fn set_windowing(&mut self, windowing: Windowing) {
        self.end_run();
        self.windowing = windowing;
    }

    /// Takes the next verdict.
    pub fn verdict(&mut self, verdict: &Verdict) {
        self.frames += self.windowing.hop;
        // Drift lasts by its nature, and a camera that has failed says nothing of the process.
        let is_sudden = !verdict.causes.is_of_camera()
            && verdict.causes.iter().any(|cause| cause != Cause::Drift);
        // The decision is made for each part, so a run does not go on into the next.
        if self.run.as_ref().is_some_and(|run| verdict.leaves_part(run.place.part)) {
            self.end_run();
        }
        if is_sudden {
            self.follow_run(verdict);
        } else if self.run.as_mut().is_some_and(|run| run.add_quiet(&self.policy.fault)) {
            self.end_run();
        }
        self.watch_lasting(verdict);
        let now = self.frames;
        self.release(|hold| matches!(hold, OffDelay::UntilFrame(frame) if frame < now));
    }

    /// Takes an indication that the search of the part has found in the layer that is ending.
    pub fn indication(&mut self, found: &Indication) {
        let layers = (found.last_layer - found.first_layer).saturating_add(1);
        let kind = if layers > 1 { Kind::Recurring } else { Kind::Fault };
        let severity = if layers >= self.policy.recurring.layers {
            Severity::Critical
        } else {
            Severity::Warning
        };
        let &Indication { last_layer: layer, part, position, .. } = found;
        self.findings.push(Finding::Met(Trigger {
            place: Some(Place { layer, first_frame: 0, last_frame: 0, part, position }),
            evidence: Evidence {
                occurrences: 1,
                peak_score: found.strength,
                ..Evidence::default()
            },
            ..Trigger::new(kind, severity, found.to_string())
        }));
        match kind {
            Kind::Fault => self.hold(kind, 0),
            _ => {
                _ = self
                    .holds
                    .insert(kind, OffDelay::UntilEndOfLayer(layer.saturating_add(DEEPEST)))
            }
        }
    }

    /// Takes an event that has ended. While the alarm of drift stands, its events are indications.
    pub fn event(&mut self, event: &Event) {
        if self.has_drifted && event.causes.contains(Cause::Drift) {
            Indication::of_event(event, event.peak.score.max(1.0))
                .add_to(&mut self.indications, MOST_WAITING);
        }
    }

    /// The places where the pool has drifted, or runs of signals have recurred, since the last call.
    pub fn take_indications(&mut self) -> Vec<Indication> {
        std::mem::take(&mut self.indications)
    }

    /// The layer has no more verdicts.
    pub fn end_layer(&mut self, layer: u32) {
        self.end_run();
        self.release(|hold| matches!(hold, OffDelay::UntilEndOfLayer(last) if last <= layer));
    }

    /// The frames have broken off within a layer, which thus does not show that any trouble is over.
    pub fn cut_layer_short(&mut self) {
        self.end_run();
    }

    /// What was found since the last call.
    pub fn take_findings(&mut self) -> Vec<Finding> {
        std::mem::take(&mut self.findings)
    }

    fn follow_run(&mut self, verdict: &Verdict) {
        let rule = self.policy.fault;
        let is_separate = self.frames - self.faulty_at > rule.separate_frames;
        let run =
            self.run.get_or_insert_with(|| Run::starting_at(verdict, self.windowing, is_separate));
        run.add_signal(verdict, &rule);
        if run.severity(&rule).is_none() {
            return self.count_stray_signal(verdict);
        }
        self.findings.extend(run.news(&rule, false).map(Finding::Met));
        self.stray_signals.clear();
        self.faulty_at = self.frames;
        self.hold(Kind::Fault, 0);
    }

    fn end_run(&mut self) {
        let Some(mut run) = self.run.take() else { return };
        self.findings.extend(run.news(&self.policy.fault, true).map(Finding::Met));
        if let Some((trigger, found)) = self.recurrence.add(&run, &self.policy.recurring) {
            found.add_to(&mut self.indications, MOST_WAITING);
            let next_layer = run.place.layer.saturating_add(1);
            self.holds.insert(Kind::Recurring, OffDelay::UntilEndOfLayer(next_layer));
            self.findings.push(Finding::Met(trigger));
        }
    }

    fn count_stray_signal(&mut self, verdict: &Verdict) {
        let (rule, Windowing { hop, alpha, .. }) = (self.policy.event_rate, self.windowing);
        let now = self.frames;
        self.stray_signals.push_back(now);
        while self.stray_signals.pop_front_if(|at| *at + rule.over_frames <= now).is_some() {}
        let frames = self.stray_signals.len() as u64 * hop;
        if frames as f64 <= self.policy.most_signals(alpha) * rule.over_frames as f64 {
            return;
        }
        let span = now - self.stray_signals[0] + hop;
        let (found, expected) = (100.0 * frames as f64 / span as f64, 100.0 * alpha);
        let message = format!(
            "{}: {found:.0} % of the windows in {span} frames signalled; a process in control \
             gives {expected:.1} %",
            Diagnosis::Unknown.title()
        );
        self.stray_signals.clear();
        self.meet(Kind::EventRate, Severity::Warning, message, verdict, frames);
        self.hold(Kind::EventRate, rule.over_frames);
    }

    fn watch_lasting(&mut self, verdict: &Verdict) {
        let hop = self.windowing.hop;
        // Counting down as well as up forgives a short break without forgetting what came before.
        let reaches = |frames: &mut u64, fires, on_delay| {
            *frames = match fires {
                true => *frames + hop,
                false => frames.saturating_sub(hop),
            };
            (*frames >= on_delay).then(|| std::mem::take(frames))
        };
        if verdict.causes.iter().eq([Cause::Drift]) {
            self.drift_diagnosis = verdict.diagnosis.unwrap_or_default();
        }
        let on_delay = self.policy.drift.on_delay_frames;
        if let Some(frames) =
            reaches(&mut self.drift_frames, verdict.causes.contains(Cause::Drift), on_delay)
        {
            let message = drift_message(self.drift_diagnosis, verdict);
            self.meet(Kind::Drift, Severity::Warning, message, verdict, frames);
            self.hold(Kind::Drift, on_delay);
            self.has_drifted = true;
        }
        self.has_drifted &= self.holds.contains_key(&Kind::Drift);
        let on_delay = self.policy.frozen_camera.on_delay_frames;
        if let Some(frames) =
            reaches(&mut self.frozen_frames, verdict.causes.is_of_camera(), on_delay)
        {
            let trouble = match verdict.causes.contains(Cause::Picture) {
                true => "its picture is not as in training (the camera's notes say how)",
                false => "it repeats one image or a few",
            };
            let message =
                format!("{}: {trouble}, so the process is not watched", Diagnosis::Camera.title());
            self.meet(Kind::FrozenCamera, Severity::Critical, message, verdict, frames);
            self.hold(Kind::FrozenCamera, on_delay);
        }
    }

    fn meet(&mut self, kind: Kind, severity: Severity, message: String, at: &Verdict, frames: u64) {
        let evidence =
            Evidence { occurrences: 0, frames, peak_score: storable(at.score), causes: at.causes };
        let place = Some(at.into());
        let trigger = Trigger { place, evidence, ..Trigger::new(kind, severity, message) };
        self.findings.push(Finding::Met(trigger));
    }

    /// `period` is how long the rule may take to be met again while its condition lasts.
    fn hold(&mut self, kind: Kind, period: u64) {
        let until = self.frames + period + self.policy.alarms.off_delay_frames;
        self.holds.insert(kind, OffDelay::UntilFrame(until));
    }

    fn release(&mut self, is_over: impl Fn(OffDelay) -> bool) {
        let ended = self.holds.extract_if(.., |_, hold| is_over(*hold));
        self.findings.extend(ended.map(|(kind, _)| Finding::Ended(kind)));
    }
}

fn drift_message(diagnosis: Diagnosis, verdict: &Verdict) -> String {
    let (sign, way) = match diagnosis {
        Diagnosis::LowEnergy => (-1.0, "dimmer than"),
        Diagnosis::Overheating => (1.0, "brighter than"),
        _ => (1.0, "away from"),
    };
    let percent = 100.0 * (sign * verdict.statistics.drift).exp_m1().abs();
    format!(
        "{} in layer {}: the pool has drifted, and is {percent:.0} % {way} what training leads one to expect",
        diagnosis.title(),
        verdict.layer
    )
}
