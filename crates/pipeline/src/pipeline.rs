//! Joins the detector, the alarm rules and the totals of each part.

use std::collections::BTreeMap;
use std::sync::Arc;

use meltwatch_alarms::{
    Alarm, AlarmChange, Finding, Monitor, PartRecord, PartTable, Policy, Register, Source,
};
use meltwatch_detect::{
    Counts, Detector, Engine, EngineError, Event, FrameSink, Judged, LayerSummary, Model, Note,
    Output, Verdict,
};

/// Something that a [`Pipeline`] has concluded.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Update {
    /// A window was judged.
    Window(Verdict),
    /// A run of signals has ended.
    Event(Box<Event>),
    /// A layer has ended.
    Layer(LayerSummary),
    /// An alarm was raised or has changed.
    Alarm(Box<AlarmChange>),
    /// An alarm rule is met, or no longer. These take the place of alarms after
    /// [`Pipeline::giving_findings`].
    Finding(Finding),
}

/// What a [`Pipeline`] has made of a build so far.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Summary {
    /// What became of the frames.
    pub counts: Counts,
    /// The events that have ended.
    pub events: u64,
    /// The alarms, in the order in which they were raised, as they are if nobody acknowledges any.
    pub alarms: Vec<Alarm>,
    /// Each part, with those to inspect first.
    pub parts: Vec<PartRecord>,
    /// How the build differs from training.
    pub notes: Vec<Note>,
}

/// One camera's frames of one build in; windows, events, alarms and a summary out.
///
/// It knows nothing of files, sockets or the clock. What comes out depends only on the frames, and
/// not on when it is polled.
pub struct Pipeline {
    pub(crate) model: Arc<Model>,
    pub(crate) policy: Policy,
    pub(crate) detector: Detector,
    monitor: Monitor,
    /// `None` if the caller keeps the alarms.
    register: Option<Register>,
    /// The latest state of each, by its id.
    alarms: BTreeMap<u64, Alarm>,
    parts: PartTable,
    events: u64,
}

impl Pipeline {
    /// A pipeline for a build that begins. `engine` must run `model`.
    pub fn new(model: Arc<Model>, engine: Arc<dyn Engine>, policy: &Policy) -> Self {
        let (windowing, mut register) =
            (model.description().into(), Register::new(policy, Vec::new(), 0));
        register.begin_stream(&Source::default(), 0);
        Self {
            detector: Detector::new(Arc::clone(&model), engine),
            monitor: Monitor::new(policy, windowing),
            register: Some(register),
            alarms: BTreeMap::new(),
            parts: PartTable::new(policy, windowing),
            events: 0,
            policy: *policy,
            model,
        }
    }

    /// Leaves the alarms to the caller, who has one [`Register`] for several cameras.
    #[must_use]
    pub fn giving_findings(self) -> Self {
        Self { register: None, ..self }
    }

    /// Makes a new pipeline go on from the [`parts`](Self::parts) of an earlier one.
    pub fn resume(&mut self, parts: &[PartRecord]) {
        self.detector.resume_parts(parts.iter().map(|part| part.counts.clone()).collect());
        self.parts = PartTable::resumed(&self.policy, self.model.description().into(), parts);
    }

    /// Takes the frames, which wait for the next poll.
    pub fn sink(&mut self) -> FrameSink<'_> {
        self.detector.sink()
    }

    /// Judges the windows that are complete. After an error they are still there.
    pub fn poll(&mut self) -> Result<Vec<Update>, EngineError> {
        self.poll_beside(&mut |_| {}, |_| {}).map(|(updates, ())| updates)
    }

    /// As [`Pipeline::poll`], while `push` gives it the next frames on another thread. Shows each
    /// window to `inspect`.
    pub fn poll_beside<R: Send>(
        &mut self,
        inspect: &mut (dyn FnMut(Judged) + Send),
        push: impl FnOnce(FrameSink) -> R + Send,
    ) -> Result<(Vec<Update>, R), EngineError> {
        let (outputs, pushed) = self.detector.poll_beside(inspect, push)?;
        Ok((self.follow(outputs), pushed))
    }

    /// Finishes what is buffered with the old model, and goes on in the same layer with `model`.
    pub fn switch_model(
        &mut self,
        model: Arc<Model>,
        engine: Arc<dyn Engine>,
    ) -> Result<Vec<Update>, EngineError> {
        let outputs = self.detector.switch_model(Arc::clone(&model), engine)?;
        let updates = self.follow(outputs);
        self.monitor.set_windowing(model.description().into());
        self.parts.set_windowing(model.description().into());
        self.model = model;
        Ok(updates)
    }

    /// What has become of the frames that were there when the latest poll began.
    pub fn counts(&self) -> Counts {
        self.detector.polled_counts()
    }

    /// How the frames so far differ from those in training.
    pub fn notes(&self) -> Vec<Note> {
        self.detector.notes()
    }

    /// Whether `event` is a fault by the policy, and not one that chance may give.
    pub fn stands_out(&self, event: &Event) -> bool {
        self.policy.stands_out(event, self.model.description().into())
    }

    /// What has been found in each part so far, with those to inspect first.
    pub fn parts(&self) -> Vec<PartRecord> {
        self.parts.rows(&self.detector.parts())
    }

    /// What it has made of all frames so far.
    pub fn summary(&mut self) -> Summary {
        self.register.iter_mut().for_each(|register| register.flush(0));
        self.collect_alarms(&mut Vec::new());
        let alarms = self.alarms.values().cloned().collect();
        Summary {
            counts: self.detector.counts(),
            events: self.events,
            alarms,
            parts: self.parts(),
            notes: self.notes(),
        }
    }

    fn follow(&mut self, outputs: Vec<Output>) -> Vec<Update> {
        let mut updates = Vec::with_capacity(outputs.len());
        for output in outputs {
            updates.push(match output {
                Output::Verdict(verdict) => {
                    self.monitor.verdict(&verdict);
                    Update::Window(verdict)
                }
                Output::Event(event) => {
                    self.events += 1;
                    self.parts.add_event(&event);
                    Update::Event(event)
                }
                Output::Layer(summary) => {
                    self.monitor.end_layer(summary.layer);
                    Update::Layer(summary)
                }
                _ => continue,
            });
            for finding in self.monitor.take_findings() {
                match &mut self.register {
                    // The rules count frames, so the time of day does not matter.
                    Some(register) => register.report(&Source::default(), finding, 0),
                    None => updates.push(Update::Finding(finding)),
                }
            }
            self.collect_alarms(&mut updates);
        }
        updates
    }

    fn collect_alarms(&mut self, updates: &mut Vec<Update>) {
        for entry in self.register.iter_mut().flat_map(Register::take_changes) {
            self.alarms.insert(entry.body.alarm.id, entry.body.alarm.clone());
            updates.push(Update::Alarm(Box::new(entry.body)));
        }
    }
}
