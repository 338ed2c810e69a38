//! Phase II for one camera.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use meltwatch_frames::{CommandedTrack, Frame, FrameError, FrameInfo};
use serde::{Deserialize, Serialize};

use super::charting::{Charting, Judged};
use crate::charts::Drift;
use crate::events::{PartCounter, PartMap};
use crate::intake::{Commands, FrameSink, Intake, IntakeState, Windower};
use crate::{Counts, Engine, EngineError, Model, Note, Output, PartCounts};

/// What a [`Detector`] has learned of its stream: the camera, the heat, the pool's size and the drift.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct DetectorState {
    intake: IntakeState,
    drift: Drift,
}

/// Frames in; verdicts, events and layer summaries out.
///
/// It knows nothing of files, networks or the clock. What comes out depends only on the frames
/// that go in, and not on when [`Detector::poll`] is called.
pub struct Detector {
    windower: Windower,
    charting: Charting,
    /// The intake's state when the latest poll began, which is that of the frames that were judged.
    polled: Option<IntakeState>,
}

impl Detector {
    /// A detector for one camera. `engine` must run `model`.
    pub fn new(model: Arc<Model>, engine: Arc<dyn Engine>) -> Self {
        Self { windower: windower(&model), charting: Charting::new(model, engine), polled: None }
    }

    /// Takes the next frame and keeps it for [`Detector::poll`].
    ///
    /// A new layer number ends the layer before it. A jump in the index is a gap, which a window
    /// spans only if it is as short as the model allows. A frame that does not fit the model is
    /// refused and counts as unscored; one whose index does not rise is refused and not counted.
    pub fn push(&mut self, frame: &Frame) -> Result<(), FrameError> {
        self.windower.push(frame)
    }

    /// Counts a frame that arrived but was dropped. No window spans it.
    pub fn shed(&mut self, info: &FrameInfo) {
        self.windower.shed(info);
    }

    /// Ends the layer, with a last window that closes on its last lit frame.
    pub fn end_layer(&mut self) {
        self.windower.end_layer();
    }

    /// Ends a layer that is known to have had this many `frames`. Any that never arrived count as
    /// missing, even if they were its last or all of it.
    pub fn end_layer_of(&mut self, layer: u32, frames: u64) {
        self.windower.end_layer_of(layer, frames);
    }

    /// What has become of all frames so far.
    pub fn counts(&self) -> Counts {
        let mut counts = self.windower.counts();
        counts += self.charting.recorder.counts;
        counts
    }

    /// How the frames so far differ from those in training, in ways that are no fault of the
    /// process: a camera that has moved, another frame rate, powers that training did not see.
    pub fn notes(&self) -> Vec<Note> {
        self.windower.intake.notes()
    }

    /// What has been scored of each part so far, in the order of their numbers. Without positions
    /// or part numbers there are none.
    pub fn parts(&self) -> Vec<PartCounts> {
        self.charting.parts.parts()
    }

    /// Makes a new detector go on from the [`parts`](Self::parts) of an earlier one.
    #[doc(hidden)]
    pub fn resume_parts(&mut self, earlier: Vec<PartCounts>) {
        self.charting.parts.resume(earlier);
    }

    /// As of the frames that were there when the latest poll began.
    #[doc(hidden)]
    pub fn state(&self) -> DetectorState {
        let intake = self.polled.clone().unwrap_or_else(|| self.windower.intake.state());
        DetectorState { intake, drift: self.charting.drift }
    }

    /// Makes a new detector go on from the `state` of an earlier one with the same model.
    #[doc(hidden)]
    pub fn resume(&mut self, state: DetectorState) {
        self.windower.intake.resume(state.intake);
        self.charting.drift = state.drift;
    }

    /// Makes a new detector number its parts on the same `map` as other cameras do.
    #[doc(hidden)]
    pub fn share_parts(&mut self, map: Arc<Mutex<PartMap>>) {
        self.charting.parts = PartCounter::sharing(map);
    }

    /// What the frames of a `layer` that has ended have told of it.
    #[doc(hidden)]
    pub fn take_commanded(&mut self, layer: u32) -> Vec<CommandedTrack> {
        let told = self.windower.commanded.extract_if(.., |(of, _)| *of == layer);
        told.flat_map(|(_, tracks)| tracks.to_vec()).collect()
    }

    /// Runs the network on the windows that are complete. After an error they are still there.
    pub fn poll(&mut self) -> Result<Vec<Output>, EngineError> {
        self.poll_with(|_| {})
    }

    /// As [`Detector::poll`], and shows each window to `inspect`.
    pub fn poll_with(
        &mut self,
        mut inspect: impl FnMut(Judged),
    ) -> Result<Vec<Output>, EngineError> {
        self.begin_poll();
        self.charting.poll(&mut inspect)
    }

    fn begin_poll(&mut self) {
        self.polled = Some(self.windower.intake.state());
        self.charting.take(&mut self.windower);
    }

    /// For code that also pushes frames during [`Detector::poll_beside`].
    #[doc(hidden)]
    pub fn sink(&mut self) -> FrameSink<'_> {
        FrameSink { windower: &mut self.windower, is_polling: None }
    }

    /// As [`Detector::poll_with`], while `push` gives it the next frames on another thread.
    #[doc(hidden)]
    pub fn poll_beside<R: Send>(
        &mut self,
        inspect: &mut (dyn FnMut(Judged) + Send),
        push: impl FnOnce(FrameSink) -> R + Send,
    ) -> Result<(Vec<Output>, R), EngineError> {
        self.begin_poll();
        let Self { windower, charting, .. } = self;
        let is_polling = AtomicBool::new(true);
        let poll = || {
            let outputs = charting.poll(inspect);
            is_polling.store(false, Ordering::Relaxed);
            outputs
        };
        let sink = FrameSink { windower, is_polling: Some(&is_polling) };
        let (pushed, outputs) = rayon::join(|| push(sink), poll);
        Ok((outputs?, pushed))
    }

    /// The [`counts`](Self::counts) without the frames that were pushed since the latest poll began.
    #[doc(hidden)]
    pub fn polled_counts(&self) -> Counts {
        let mut counts = self.charting.in_no_window;
        counts += self.charting.recorder.counts;
        counts
    }

    /// Ends the run of windows, so that the next poll leaves nothing buffered.
    #[doc(hidden)]
    pub fn end_windows(&mut self) {
        self.windower.end_windows();
    }

    /// Finishes what is buffered with the old model, and goes on in the same layer with `model`.
    pub fn switch_model(
        &mut self,
        model: Arc<Model>,
        engine: Arc<dyn Engine>,
    ) -> Result<Vec<Output>, EngineError> {
        self.windower.end_windows();
        let outputs = self.poll()?;
        self.windower.switch(windower(&model));
        self.polled = None;
        let old = std::mem::replace(&mut self.charting, Charting::new(model, engine));
        (self.charting.recorder, self.charting.parts) = (old.recorder, old.parts);
        self.charting.in_no_window = old.in_no_window;
        Ok(outputs)
    }
}

fn windower(model: &Model) -> Windower {
    let settings = &model.contents().settings;
    let intake =
        Intake::new(settings.preparation, settings.mounting, &settings.machine, Commands::ALL);
    Windower::new(intake, [model.description().window, settings.hop])
}
