//! Phase II for one camera.

use std::sync::Arc;

use meltwatch_frames::{Frame, FrameError, FrameInfo};

use crate::backlog::{Backlog, Measurements};
use crate::diagnosis::Diagnoser;
use crate::drift::Drift;
use crate::events::EventRecorder;
use crate::judge::judge;
use crate::part_counter::PartCounter;
use crate::reference::FrameFeatures;
use crate::windower::{Pending, Windower};
use crate::{
    BaselineScores, Counts, Engine, EngineError, Film, Model, Note, Output, PartCounts, Verdict,
};

/// Grey levels for each standard deviation in an event's residual picture.
const RESIDUAL_CONTRAST: f32 = 16.0;

type Refused = (FrameInfo, FrameError);

/// A judged window with what lies behind its verdict.
#[derive(Debug, Clone, Copy)]
pub struct Judged<'a> {
    /// The verdict.
    pub verdict: &'a Verdict,
    /// The window's bottleneck vector.
    pub bottleneck: &'a [f32],
    model: &'a Model,
    pictures: &'a [u8],
    features: &'a [FrameFeatures],
}

impl Judged<'_> {
    /// The scores that two simpler detectors give the same frames.
    pub fn baseline_scores(&self) -> BaselineScores {
        self.model.parts().baselines.scores(self.pictures, self.features)
    }
}

/// Frames in; verdicts, events and layer summaries out.
///
/// It knows nothing of files, networks or the clock. What comes out depends only on the frames
/// that go in, and not on when [`Detector::poll`] is called.
pub struct Detector {
    model: Arc<Model>,
    engine: Arc<dyn Engine>,
    windower: Windower,
    backlog: Backlog,
    drift: Drift,
    diagnoser: Diagnoser,
    recorder: EventRecorder,
    parts: PartCounter,
}

impl Detector {
    /// A detector for one camera. `engine` must run `model`.
    pub fn new(model: Arc<Model>, engine: Arc<dyn Engine>) -> Self {
        Self {
            windower: Windower::new(&model),
            backlog: Backlog::new(&model),
            drift: Drift::new(&model.parts().settings.machine.timing),
            recorder: EventRecorder::default(),
            diagnoser: Diagnoser::new(model.parts()),
            parts: PartCounter::default(),
            model,
            engine,
        }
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
        counts += self.recorder.counts;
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
        self.parts.parts()
    }

    /// Makes a new detector go on from the [`parts`](Self::parts) of an earlier one.
    #[doc(hidden)]
    pub fn resume_parts(&mut self, earlier: Vec<PartCounts>) {
        self.parts = PartCounter::resumed(earlier);
    }

    /// Runs the network on the windows that are complete. After an error they are still there.
    pub fn poll(&mut self) -> Result<Vec<Output>, EngineError> {
        self.poll_with(|_| {})
    }

    /// As [`Detector::poll`], and shows each window to `inspect`.
    pub fn poll_with(&mut self, inspect: impl FnMut(Judged)) -> Result<Vec<Output>, EngineError> {
        let model = Arc::clone(&self.model);
        self.backlog.take(&mut self.windower, &mut self.parts);
        let measured = self.backlog.measure(&model, &*self.engine)?;
        Ok(self.conclude(&model, measured, inspect))
    }

    /// As [`Detector::poll_with`], while this thread fetches and pushes the `next` frames. Also gives
    /// the place and the cause if one of those is refused, after which none is pushed.
    #[doc(hidden)]
    pub fn poll_and_push(
        &mut self,
        inspect: impl FnMut(Judged),
        mut next: impl Iterator<Item = Frame>,
    ) -> Result<(Vec<Output>, Option<Refused>), EngineError> {
        let (model, mut measured) = (Arc::clone(&self.model), Ok(Vec::new()));
        self.backlog.take(&mut self.windower, &mut self.parts);
        let refused = rayon::in_place_scope(|scope| {
            scope.spawn(|_| measured = self.backlog.measure(&model, &*self.engine));
            next.find_map(|frame| Some((frame.info, self.windower.push(&frame).err()?)))
        });
        Ok((self.conclude(&model, measured?, inspect), refused))
    }

    /// Judges the backlog's windows, in order.
    fn conclude(
        &mut self,
        model: &Model,
        measured: Measurements,
        mut inspect: impl FnMut(Judged),
    ) -> Vec<Output> {
        let Backlog { prepared, pending, features, readouts, .. } = &self.backlog;
        let mut measured = readouts.iter().zip(measured);
        let (reference, side) = (&model.parts().reference, model.preparation().side);
        let (window, settings) = (model.description().window, &model.parts().settings);

        let mut outputs = Vec::with_capacity(pending.len());
        for &pending in pending {
            match pending {
                Pending::Window { start, fresh } => {
                    let (readout, measured) = measured.next().expect("the readouts were checked");
                    let (frames, features) =
                        (&prepared.frames[start..][..window], &features[start..][..window]);
                    let pictures =
                        &prepared.pictures[start * side * side..][..window * side * side];
                    let mut verdict =
                        judge(model.parts(), measured, frames, features, &mut self.drift);
                    verdict.diagnosis = (verdict.signal())
                        .then(|| self.diagnoser.diagnose(&verdict, frames, pictures));
                    self.parts.count(&verdict, &frames[window - fresh..]);
                    inspect(Judged {
                        verdict: &verdict,
                        bottleneck: readout.bottleneck,
                        model,
                        pictures,
                        features,
                    });
                    let film = || {
                        let residual = reference.lasting_residual(readout);
                        let residual =
                            residual.map(|z| (128.0 + RESIDUAL_CONTRAST * z) as u8).collect();
                        Film { side, frames: pictures.to_vec(), residual }
                    };
                    self.recorder.record(verdict, fresh, settings, film, &mut outputs);
                }
                Pending::Break => self.recorder.close_events(settings, &mut outputs),
                Pending::LayerEnd { layer, counts } => {
                    self.recorder.close_layer(layer, counts, &mut outputs)
                }
            }
        }
        drop(measured);
        self.backlog.advance(window);
        outputs
    }

    /// Finishes what is buffered with the old model, and goes on in the same layer with `model`.
    pub fn switch_model(
        &mut self,
        model: Arc<Model>,
        engine: Arc<dyn Engine>,
    ) -> Result<Vec<Output>, EngineError> {
        self.windower.interrupt();
        let outputs = self.poll()?;
        let old = std::mem::replace(self, Self::new(model, engine));
        (self.windower, self.recorder, self.parts) = (old.windower, old.recorder, old.parts);
        self.windower.switch(&self.model);
        Ok(outputs)
    }
}
