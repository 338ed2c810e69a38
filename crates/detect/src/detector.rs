//! Phase II for one camera.

use std::sync::Arc;

use meltwatch_frames::{Frame, FrameError, FrameInfo};

use crate::brightness::Drift;
use crate::calibration::Commands;
use crate::engine::{Readout, Readouts};
use crate::intake::Shot;
use crate::look::Ruler;
use crate::recorder::Recorder;
use crate::reference::Glance;
use crate::windower::{Pending, Windower};
use crate::{
    BaselineScores, Cause, Causes, Counts, Engine, EngineError, Event, Film, LayerSummary, Look,
    Model, Verdict,
};

/// The score of a missing pool or a frozen camera, which are facts and have no chart.
const CERTAIN: f32 = 10.0;
/// Grey levels for each standard deviation in an event's residual picture.
const RESIDUAL_CONTRAST: f32 = 16.0;

/// Something that the detector has concluded.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Output {
    /// A window was judged.
    Verdict(Verdict),
    /// A run of signals has ended.
    Event(Box<Event>),
    /// A layer has ended.
    Layer(LayerSummary),
}

/// A judged window with what lies behind its verdict.
#[derive(Debug, Clone, Copy)]
pub struct Judged<'a> {
    /// The verdict.
    pub verdict: &'a Verdict,
    /// The window's bottleneck vector.
    pub bottleneck: &'a [f32],
    model: &'a Model,
    pictures: &'a [u8],
    glances: &'a [Glance],
}

impl Judged<'_> {
    /// The scores that two simpler detectors give the same frames.
    pub fn baseline_scores(&self) -> BaselineScores {
        self.model.parts().baselines.scores(self.pictures, self.glances)
    }
}

/// Frames in; verdicts, events and layer summaries out.
///
/// It knows nothing of files, networks or the clock. What comes out depends only on the frames
/// that go in, and not on when [`Detector::poll`] is called.
pub struct Detector {
    model: Arc<Model>,
    engine: Arc<dyn Engine>,
    ruler: Ruler,
    windower: Windower,
    /// One for each picture on the reel that the latest poll has seen.
    glances: Vec<Glance>,
    starts: Vec<usize>,
    readouts: Readouts,
    drift: Drift,
    recorder: Recorder,
}

impl Detector {
    /// A detector for one camera. `engine` must run `model`.
    pub fn new(model: Arc<Model>, engine: Arc<dyn Engine>) -> Self {
        Self {
            ruler: Ruler::new(model.preparation()),
            windower: Windower::new(&model),
            glances: Vec::new(),
            starts: Vec::new(),
            readouts: Readouts::new(model.parts().weights.architecture()),
            drift: Drift::default(),
            recorder: Recorder::default(),
            model,
            engine,
        }
    }

    /// Prepares the next frame and keeps it for [`Detector::poll`].
    ///
    /// A new layer number ends the layer before it. A jump in the index is a gap, which no window
    /// spans. A frame that does not fit the model is refused and counts as unscored; one whose
    /// index does not rise is refused and not counted.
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

    /// Runs the network on the windows that are complete. After an error they are still there.
    pub fn poll(&mut self) -> Result<Vec<Output>, EngineError> {
        self.poll_with(|_| {})
    }

    /// As [`Detector::poll`], and shows each window to `inspect`.
    pub fn poll_with(
        &mut self,
        mut inspect: impl FnMut(Judged),
    ) -> Result<Vec<Output>, EngineError> {
        let (model, reel) = (&*self.model, &self.windower.reel);
        let (reference, side) = (&model.parts().reference, model.preparation().side);
        let (window, normal) = (model.description().window, model.description().normal);

        self.starts.clear();
        self.starts.extend(self.windower.pending.iter().filter_map(|pending| match pending {
            Pending::Window { start, .. } => Some(start),
            _ => None,
        }));
        if !self.starts.is_empty() {
            self.engine.run(&reel.pictures, &self.starts, &mut self.readouts)?;
        }
        let unseen = &reel.pictures[self.glances.len() * side * side..];
        self.glances.extend(reference.glances(&self.ruler, unseen, side));

        let mut outputs = Vec::with_capacity(self.windower.pending.len());
        let mut readouts = self.readouts.iter();
        for &pending in &self.windower.pending {
            match pending {
                Pending::Window { start, fresh } => {
                    let readout = readouts
                        .next()
                        .ok_or_else(|| EngineError("a window was left out".into()))?;
                    let (shots, glances) =
                        (&reel.shots[start..][..window], &self.glances[start..][..window]);
                    let pictures = &reel.pictures[start * side * side..][..window * side * side];
                    let verdict = judge(model, readout, shots, glances, &mut self.drift);
                    inspect(Judged {
                        verdict: &verdict,
                        bottleneck: readout.bottleneck,
                        model,
                        pictures,
                        glances,
                    });
                    let film = || {
                        let residual = reference.lasting_residual(readout);
                        let residual =
                            residual.map(|z| (128.0 + RESIDUAL_CONTRAST * z) as u8).collect();
                        Film { side, frames: pictures.to_vec(), residual }
                    };
                    self.recorder.record(verdict, fresh, normal, film, &mut outputs);
                }
                Pending::Break => self.recorder.close_event(normal, &mut outputs),
                Pending::LayerEnd { layer, counts } => {
                    self.recorder.close_layer(layer, counts, &mut outputs)
                }
            }
        }
        self.glances.drain(..self.windower.advance());
        Ok(outputs)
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
        (self.windower, self.recorder) = (old.windower, old.recorder);
        self.windower.switch(&self.model);
        Ok(outputs)
    }
}

fn judge(
    model: &Model,
    readout: Readout,
    shots: &[Shot],
    glances: &[Glance],
    drift: &mut Drift,
) -> Verdict {
    let (settings, commands) = (&model.parts().settings, Commands::of(shots));
    let (blind, others) = settings.calibrations.split_last().expect("a model has a calibration");
    let calibration = others.iter().find(|other| commands.cover(other.commands)).unwrap_or(blind);
    let measurement =
        model.parts().reference.measure(readout, shots, glances, calibration.commands.power);
    let mut statistics = calibration.statistics(&measurement);
    let (mut score, mut causes) = calibration.judge(&statistics);

    let missing = shots.iter().any(Shot::is_missing);
    let frozen = shots.iter().any(|shot| shot.frozen);
    let drift_limit = calibration.limits.drift.unwrap_or(f32::INFINITY);
    // What the other charts have caught stays out, or a long fault would echo on as drift.
    if drift_limit.is_finite() && causes.is_empty() && !missing && !frozen {
        drift.update(measurement.deviation, settings.hop);
    }
    statistics.drift = drift.size();
    for (cause, fires, severity) in [
        (Cause::Drift, statistics.drift > drift_limit, statistics.drift / drift_limit),
        (Cause::MissingPool, missing, CERTAIN),
        (Cause::Frozen, frozen, CERTAIN),
    ] {
        if fires {
            score = score.max(severity);
            causes = causes.union(Causes::from_iter([cause]));
        }
    }

    let (first, middle, last) =
        (shots[0].info, shots[shots.len() / 2].info, shots[shots.len() - 1].info);
    Verdict {
        layer: first.layer,
        first_frame: first.index,
        last_frame: last.index,
        time_ns: last.time_ns,
        part: middle.part,
        position: middle.position,
        statistics,
        limits: calibration.limits,
        score,
        causes,
        look: Look::mean(glances.iter().map(|glance| glance.look)),
    }
}
