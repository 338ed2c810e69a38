//! The frames that have been cut into windows and wait for their verdicts.
//!
//! It shares nothing with the windower, which can therefore take further frames meanwhile.

use meltwatch_kernel::{Context, Input};
use rayon::prelude::*;

use super::judge::measure;
use crate::charts::Calibration;
use crate::events::PartCounter;
use crate::intake::{Crops, Pending, PreparedFrame, PreparedFrames, Windower};
use crate::statistics::{FeatureMeter, Measurement, Readouts};
use crate::{Engine, EngineError, Model, PoolFeatures};

/// Fewer windows than this are not worth waking another thread for.
const LEAST_WINDOWS: usize = 24;

/// Each window's statistics, with the calibration that applies to it.
type Measurements<'a> = Vec<(&'a Calibration, Measurement)>;

#[derive(Debug)]
pub(crate) struct Backlog {
    pub(crate) prepared: PreparedFrames,
    /// The stream's prepared frames before those.
    dropped: usize,
    crops: Crops,
    /// Its windows start at places in `prepared`.
    pub(crate) pending: Vec<Pending>,
    meter: FeatureMeter,
    /// One for each picture.
    pub(crate) looks: Vec<PoolFeatures>,
    contexts: Vec<Context>,
    pub(crate) readouts: Readouts,
}

impl Backlog {
    pub(crate) fn new(model: &Model) -> Self {
        let settings = &model.contents().settings;
        Self {
            prepared: PreparedFrames::default(),
            dropped: 0,
            crops: Crops::new(settings.preparation, &settings.machine),
            pending: Vec::new(),
            meter: FeatureMeter::new(model.preparation()),
            looks: Vec::new(),
            contexts: Vec::new(),
            readouts: Readouts::new(model.contents().weights.architecture()),
        }
    }

    /// Takes all that `windower` has, and gives each frame its part.
    pub(crate) fn take(&mut self, windower: &mut Windower, parts: &mut PartCounter) {
        let seen = self.prepared.frames.len();
        let pending = windower.hand_over(&mut self.prepared, &mut self.crops);
        self.pending.extend(pending.map(|pending| match pending {
            Pending::Window { start, fresh, in_no_window } => {
                Pending::Window { start: start - self.dropped, fresh, in_no_window }
            }
            other => other,
        }));
        parts.place(&mut self.prepared.frames[seen..]);
    }

    /// All that can be spread over the cores: the pictures, the network and the statistics.
    pub(crate) fn measure<'a>(
        &mut self,
        model: &'a Model,
        engine: &dyn Engine,
    ) -> Result<Measurements<'a>, EngineError> {
        match self.pending.len() < 2 * LEAST_WINDOWS {
            true => self.measure_here(model, engine),
            // Within the pool, its threads do not fall asleep between one step and the next.
            false => rayon::scope(|_| self.measure_here(model, engine)),
        }
    }

    fn measure_here<'a>(
        &mut self,
        model: &'a Model,
        engine: &dyn Engine,
    ) -> Result<Measurements<'a>, EngineError> {
        let (prepared, parts) = (&mut self.prepared, model.contents());
        let (side, window) = (model.preparation().side, model.description().window);
        self.crops.render(&mut prepared.pictures);
        let seen = self.looks.len();
        let (frames, pictures) =
            (&prepared.frames[seen..], &mut prepared.pictures[seen * side * side..]);
        match &parts.legacy {
            Some(legacy) => parts.backdrop.remove_with(frames, pictures, |frame, levels| {
                legacy.appearance.add(frame, levels)
            }),
            None => parts.backdrop.remove(frames, pictures),
        }
        self.looks.extend(self.meter.measure_all(frames, pictures, &parts.reference.envelope));
        self.contexts.extend(frames.iter().map(PreparedFrame::context));

        let starts = self.pending.iter().filter_map(|pending| match *pending {
            Pending::Window { start, .. } => Some(start),
            _ => None,
        });
        let starts: Vec<_> = starts.collect();
        if !starts.is_empty() {
            let input = Input { pictures: &prepared.pictures, contexts: &self.contexts };
            engine.run(input, &starts, &mut self.readouts)?;
            self.readouts.check(starts.len())?;
        }
        let windows = starts.par_iter().enumerate().with_min_len(LEAST_WINDOWS);
        let measured = windows.map(|(row, &start)| {
            let pictures = &prepared.pictures[start * side * side..][..window * side * side];
            let seen = (pictures, &self.looks[start..][..window]);
            measure(parts, self.readouts.get(row), &prepared.frames[start..][..window], seen)
        });
        Ok(measured.collect())
    }

    /// Drops what was pending, and the frames that no later `window` can hold.
    pub(crate) fn advance(&mut self, window: usize) {
        self.pending.clear();
        let len = self.prepared.frames.len();
        let done = len.saturating_sub(window);
        self.prepared.pictures.drain(..self.prepared.pictures.len() / len.max(1) * done);
        self.prepared.frames.drain(..done);
        self.looks.drain(..done);
        self.contexts.drain(..done);
        self.dropped += done;
    }
}
