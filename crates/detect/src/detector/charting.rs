//! From windows to verdicts and events: the half of the detector that follows the windower.

use std::sync::Arc;

use super::backlog::Backlog;
use super::judge::judge;
use crate::charts::{Calibration, Drift};
use crate::events::{Diagnoser, EventRecorder, PartCounter};
use crate::grid::{GridNoise, Sample};
use crate::intake::{Pending, PreparedFrame, Windower};
use crate::statistics::attention_picture;
use crate::{
    BaselineScores, Counts, Engine, EngineError, Film, Model, Output, PoolFeatures, Statistics,
    Verdict,
};

/// A judged window with what lies behind its verdict.
#[derive(Debug, Clone, Copy)]
pub struct Judged<'a> {
    /// The verdict.
    pub verdict: &'a Verdict,
    /// The window's bottleneck vector.
    pub bottleneck: &'a [f32],

    model: &'a Model,
    pictures: &'a [u8],
    looks: &'a [PoolFeatures],
    /// Its frames that no earlier window held.
    fresh: &'a [PreparedFrame],
    in_no_window: Counts,
    calibration: &'a Calibration,
}

impl Judged<'_> {
    /// The scores that two simpler detectors give the same frames.
    pub fn baseline_scores(&self) -> BaselineScores {
        self.model.contents().baselines.scores(self.pictures, self.looks)
    }

    /// What each of its frames that no earlier window held says about its place, and whether the
    /// model knows its power.
    #[doc(hidden)]
    pub fn fresh_samples(&self) -> impl Iterator<Item = (Sample, bool)> {
        let machine = &self.model.contents().settings.machine;
        let looks = &self.looks[self.looks.len() - self.fresh.len()..];
        // Without the drift, which belongs to no place.
        let (score, _) = self.calibration.judge(self.verdict.statistics, &self.verdict.limits);
        self.fresh.iter().zip(looks).map(move |(frame, &look)| {
            let power_w = frame.info.power_w.filter(|&power_w| power_w > machine.idle_power_w);
            (Sample::new(frame, look, score), machine.coverage.has_power(power_w))
        })
    }

    /// The frames of its layer so far that are in no window, and the noise of its calibration.
    #[doc(hidden)]
    pub fn circumstances(&self) -> (Counts, Option<GridNoise>) {
        (self.in_no_window, self.calibration.grid)
    }
}

pub(crate) struct Charting {
    model: Arc<Model>,
    engine: Arc<dyn Engine>,
    backlog: Backlog,
    /// Those of the latest window, unless a break has followed it.
    latest: Statistics,
    pub(crate) drift: Drift,
    diagnoser: Diagnoser,
    pub(crate) recorder: EventRecorder,
    pub(crate) parts: PartCounter,
    /// The windower's counts when its frames were last taken.
    pub(crate) in_no_window: Counts,
}

impl Charting {
    pub(crate) fn new(model: Arc<Model>, engine: Arc<dyn Engine>) -> Self {
        Self {
            backlog: Backlog::new(&model),
            latest: Statistics::default(),
            drift: Drift::new(&model.contents().settings.machine),
            recorder: EventRecorder::default(),
            diagnoser: Diagnoser::new(model.contents()),
            parts: PartCounter::default(),
            in_no_window: Counts::default(),
            model,
            engine,
        }
    }

    /// Takes all that `windower` has.
    pub(crate) fn take(&mut self, windower: &mut Windower) {
        self.backlog.take(windower, &mut self.parts);
        self.in_no_window = windower.counts();
    }

    /// Judges the windows that were taken, in order. After an error they are still there.
    pub(crate) fn poll(
        &mut self,
        inspect: &mut dyn FnMut(Judged),
    ) -> Result<Vec<Output>, EngineError> {
        let model = &*self.model;
        let measured = self.backlog.measure(model, &*self.engine)?;
        let Backlog { prepared, pending, looks, readouts, .. } = &self.backlog;
        let mut measured = readouts.iter().zip(measured);
        let (legacy, side) = (&model.contents().legacy, model.preparation().side);
        let (window, settings) = (model.description().window, &model.contents().settings);

        let mut outputs = Vec::with_capacity(pending.len());
        for &pending in pending {
            match pending {
                Pending::Window { start, fresh, in_no_window } => {
                    let (readout, measured) = measured.next().expect("the readouts were checked");
                    let (frames, looks) =
                        (&prepared.frames[start..][..window], &looks[start..][..window]);
                    let pictures =
                        &prepared.pictures[start * side * side..][..window * side * side];
                    let calibration = measured.0;
                    let mut verdict = judge(
                        model.contents(),
                        measured,
                        frames,
                        looks,
                        (self.latest, &mut self.drift),
                    );
                    self.latest = verdict.statistics;
                    verdict.diagnosis = (verdict.signal())
                        .then(|| self.diagnoser.diagnose(&verdict, frames, pictures));
                    self.parts.count(&verdict, &frames[window - fresh..]);
                    inspect(Judged {
                        verdict: &verdict,
                        bottleneck: readout.bottleneck,
                        model,
                        pictures,
                        looks,
                        fresh: &frames[window - fresh..],
                        in_no_window,
                        calibration,
                    });
                    let film = || {
                        let residual = match legacy {
                            Some(legacy) => legacy.residual_picture(readout),
                            None => attention_picture(readout),
                        };
                        Film { side, frames: pictures.to_vec(), residual }
                    };
                    self.recorder.record(verdict, fresh, settings, film, &mut outputs);
                }
                Pending::Break => {
                    self.latest = Statistics::default();
                    self.recorder.close_events(settings, &mut outputs);
                }
                Pending::LayerEnd { layer, counts } => {
                    self.recorder.close_layer(layer, counts, &mut outputs)
                }
            }
        }
        drop(measured);
        self.backlog.advance(window);
        Ok(outputs)
    }
}
