//! Joins the detector, the alarm rules and the totals of each part.

use std::collections::BTreeMap;
use std::sync::Arc;

use meltwatch_alarms::{
    Alarm, AlarmChange, Finding, Indication, LayerAccount, Monitor, MonitorState, PartRecord,
    PartTable, PartVerdict, Policy, Register, ResumePoint, Source,
};
use meltwatch_detect::internal::DetectorState;
use meltwatch_detect::{
    Counts, Detector, Engine, EngineError, Event, FrameSink, Judged, LayerGrid, LayerSummary,
    Model, Note, Output, Topic, Verdict,
};
use meltwatch_frames::FrameInfo;

use crate::Plate;
use crate::inspection::Inspection;

/// Something that a [`Pipeline`] has concluded.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Update {
    /// A window was judged.
    Window(Verdict),
    /// A run of signals has ended.
    Event(Box<Event>),
    /// The search of a layer that is ending has found this. It may be part of an earlier one.
    Indication(Box<Indication>),
    /// The residuals of a layer that is ending, for [`Pipeline::resume`].
    Grid(Arc<LayerGrid>),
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
    /// The indications that lie in no known part.
    pub unplaced: Vec<Indication>,
    /// How the build differs from training.
    pub notes: Vec<Note>,
}

impl Summary {
    /// The gravest verdict of any part. A build is not assessed, too, if it has no known part or an
    /// indication outside them.
    pub fn verdict(&self) -> PartVerdict {
        let beyond_parts = (self.parts.is_empty() || !self.unplaced.is_empty())
            .then_some(PartVerdict::NotAssessed);
        self.parts.iter().map(|part| part.verdict).chain(beyond_parts).max().unwrap_or_default()
    }

    /// All indications, part by part.
    pub fn indications(&self) -> impl Iterator<Item = &Indication> {
        self.parts.iter().flat_map(|part| &part.indications).chain(&self.unplaced)
    }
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
    pub(crate) parts: PartTable,
    inspection: Inspection,
    events: u64,
    /// Whether the layer that ends next is cut short.
    is_cutting_short: bool,
    /// With this camera's name on it.
    plate: Option<(Plate, String)>,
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
            inspection: Inspection::default(),
            events: 0,
            is_cutting_short: false,
            plate: None,
            policy: *policy,
            model,
        }
    }

    /// Leaves the alarms to the caller, who has one [`Register`] for several cameras.
    #[must_use]
    pub fn giving_findings(self) -> Self {
        Self { register: None, ..self }
    }

    /// Makes a new pipeline that of one `camera` among those that watch a `plate`.
    #[must_use]
    pub fn on_plate(mut self, plate: &Plate, camera: &str) -> Self {
        self.detector.share_parts(Arc::clone(&plate.map));
        self.plate = Some((plate.clone(), camera.to_owned()));
        // Until it has judged a layer too, the others' parts are not clear.
        self.assess_plate();
        self
    }

    /// Tells the plate's other cameras what this one has found. Gives the parts and the layers of all.
    pub fn assess_plate(&self) -> (Vec<PartRecord>, LayerAccount) {
        let own = (self.parts(), self.layers().clone());
        match &self.plate {
            Some((plate, camera)) => {
                plate.update(camera, own, &self.policy, self.model.description().into())
            }
            None => own,
        }
    }

    /// Makes a new pipeline go on after `point`, whose parts, layers and grids an earlier one gave. It
    /// takes earlier frames for neither missing nor its own, and ends the open layer even if no frame
    /// follows.
    pub fn resume(&mut self, point: &ResumePoint) {
        self.detector.resume_parts(point.parts.iter().map(|part| part.counts.clone()).collect());
        self.parts =
            PartTable::resumed(&self.policy, self.model.description().into(), &point.parts);
        self.parts.layers.clone_from(&point.layers);
        // What another model or another release has learned is learned anew.
        let followed =
            serde_json::from_str::<(String, DetectorState, MonitorState)>(&point.followed);
        if let Some((_, detector, monitor)) =
            followed.ok().filter(|it| it.0 == self.model.description().id)
        {
            self.detector.resume(detector);
            self.monitor.resume(monitor);
        }
        let (layer, index) = point.last;
        self.inspection.resume(&point.grids, point.open_layer.as_ref().map(|_| layer));
        if point.open_layer.is_some() {
            self.detector.shed(&FrameInfo { layer, index, ..FrameInfo::default() });
        }
        self.assess_plate();
    }

    /// What it had learned of the stream when the latest poll began, for [`ResumePoint::followed`].
    pub fn followed(&self) -> String {
        let state = (&self.model.description().id, self.detector.state(), self.monitor.state());
        serde_json::to_string(&state).unwrap_or_default()
    }

    /// The layers that have ended.
    pub fn layers(&self) -> &LayerAccount {
        &self.parts.layers
    }

    /// Takes the frames, which wait for the next poll.
    pub fn sink(&mut self) -> FrameSink<'_> {
        self.detector.sink()
    }

    /// Judges the windows that are complete. After an error they are still there.
    pub fn poll(&mut self) -> Result<Vec<Update>, EngineError> {
        // On this thread: a live camera's few windows are not worth waking another for.
        let outputs = self.detector.poll_with(|window| self.inspection.see(window))?;
        Ok(self.follow(outputs))
    }

    /// As [`Pipeline::poll`], while `push` gives it the next frames on another thread. Shows each
    /// window to `inspect`.
    pub fn poll_beside<R: Send>(
        &mut self,
        inspect: &mut (dyn FnMut(Judged) + Send),
        push: impl FnOnce(FrameSink) -> R + Send,
    ) -> Result<(Vec<Update>, R), EngineError> {
        let mut see = |window: Judged| {
            self.inspection.see(window);
            inspect(window);
        };
        let (outputs, pushed) = self.detector.poll_beside(&mut see, push)?;
        Ok((self.follow(outputs), pushed))
    }

    /// Ends the open layer, whose frames have broken off. It counts as not judged, so no part that may
    /// reach into it is clear.
    pub fn cut_layer_short(&mut self) -> Result<Vec<Update>, EngineError> {
        let mut updates = self.poll()?;
        self.sink().end_layer();
        self.is_cutting_short = true;
        let last = self.poll();
        self.is_cutting_short = false;
        updates.extend(last?);
        Ok(updates)
    }

    /// Finishes what is buffered with the old model, and goes on in the same layer with `model`.
    pub fn switch_model(
        &mut self,
        model: Arc<Model>,
        engine: Arc<dyn Engine>,
    ) -> Result<Vec<Update>, EngineError> {
        self.detector.end_windows();
        let updates = self.poll()?;
        self.detector.switch_model(Arc::clone(&model), engine)?;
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
        const NO_SEARCH: &str = "the model does not know what chance gives on a part, so faint flaws were not searched for; train it again, on a build with scan positions";
        let no_search =
            self.inspection.has_skipped_search.then(|| Note::new(Topic::NoSearch, NO_SEARCH));
        self.detector.notes().into_iter().chain(no_search).collect()
    }

    /// Whether `event` is a fault by the policy, and not one that chance may give.
    pub fn stands_out(&self, event: &Event) -> bool {
        self.policy.stands_out(event, self.model.description().into())
    }

    /// What this camera has found in each part so far, with those to inspect first.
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
            unplaced: self.parts.unplaced().to_vec(),
            notes: self.notes(),
        }
    }

    fn follow(&mut self, outputs: Vec<Output>) -> Vec<Update> {
        let mut updates = Vec::with_capacity(outputs.len());
        for output in outputs {
            let update = match output {
                Output::Verdict(verdict) => {
                    self.monitor.verdict(&verdict);
                    self.inspection.window(&verdict);
                    Update::Window(verdict)
                }
                Output::Event(event) => {
                    self.events += 1;
                    self.monitor.event(&event);
                    self.parts.add_event(&event);
                    Update::Event(event)
                }
                Output::Layer(summary) => {
                    self.search(&summary, &mut updates);
                    if self.is_cutting_short {
                        self.parts.layers.cut_short(summary.layer);
                        self.monitor.cut_layer_short();
                    } else {
                        self.monitor.end_layer(summary.layer);
                    }
                    Update::Layer(summary)
                }
                _ => continue,
            };
            updates.push(update);
            self.monitor
                .take_indications()
                .into_iter()
                .for_each(|it| _ = self.parts.add_indication(it));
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

    fn search(&mut self, layer: &LayerSummary, updates: &mut Vec<Update>) {
        let is_rate_known = self.detector.notes().iter().all(|note| note.topic != Topic::FrameRate);
        let commanded = self.detector.take_commanded(layer.layer);
        let (grid, found) = self.inspection.end_layer(
            layer,
            (is_rate_known, &commanded),
            &self.policy,
            &mut self.parts,
        );
        for indication in found {
            // A place that is known already has had its alarm, unless it now goes on into this layer.
            if self.parts.add_indication(indication) {
                self.monitor.indication(&indication);
            }
            updates.push(Update::Indication(Box::new(indication)));
        }
        updates.push(Update::Grid(grid));
    }

    fn collect_alarms(&mut self, updates: &mut Vec<Update>) {
        for entry in self.register.iter_mut().flat_map(Register::take_changes) {
            self.alarms.insert(entry.body.alarm.id, entry.body.alarm.clone());
            updates.push(Update::Alarm(Box::new(entry.body)));
        }
    }
}
