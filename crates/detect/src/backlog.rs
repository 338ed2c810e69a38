//! The frames that have been cut into windows and wait for their verdicts.
//!
//! It shares nothing with the windower, which can therefore take further frames meanwhile.

use rayon::prelude::*;

use crate::calibration::Calibration;
use crate::charts::Measurement;
use crate::engine::Readouts;
use crate::intake::{Crops, PreparedFrames};
use crate::judge::measure;
use crate::look::LookMeter;
use crate::part_counter::PartCounter;
use crate::reference::FrameFeatures;
use crate::windower::{Pending, Windower};
use crate::{Engine, EngineError, Model};

/// Fewer windows than this are not worth waking another thread for.
const LEAST_WINDOWS: usize = 24;

/// Each window's indicators, with the calibration that applies to it.
type Measurements<'a> = Vec<(&'a Calibration, Measurement)>;

#[derive(Debug)]
pub(crate) struct Backlog {
    pub(crate) prepared: PreparedFrames,
    /// The stream's prepared frames before those.
    dropped: usize,
    crops: Crops,
    /// Its windows start at places in `prepared`.
    pub(crate) pending: Vec<Pending>,
    meter: LookMeter,
    /// One for each picture.
    pub(crate) features: Vec<FrameFeatures>,
    pub(crate) readouts: Readouts,
}

impl Backlog {
    pub(crate) fn new(model: &Model) -> Self {
        let settings = &model.parts().settings;
        Self {
            prepared: PreparedFrames::default(),
            dropped: 0,
            crops: Crops::new(settings.preparation, &settings.machine),
            pending: Vec::new(),
            meter: LookMeter::new(model.preparation()),
            features: Vec::new(),
            readouts: Readouts::new(model.parts().weights.architecture()),
        }
    }

    /// Takes all that `windower` has, and gives each frame its part.
    pub(crate) fn take(&mut self, windower: &mut Windower, parts: &mut PartCounter) {
        let seen = self.prepared.frames.len();
        let pending = windower.hand_over(&mut self.prepared, &mut self.crops);
        self.pending.extend(pending.map(|pending| match pending {
            Pending::Window { start, fresh } => {
                Pending::Window { start: start - self.dropped, fresh }
            }
            other => other,
        }));
        self.prepared.frames[seen..].iter_mut().for_each(|frame| parts.place(frame));
    }

    /// All that can be spread over the cores: the pictures, the network and the indicators.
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
        let (prepared, parts) = (&mut self.prepared, model.parts());
        let (side, window) = (model.preparation().side, model.description().window);
        self.crops.render(&mut prepared.pictures);
        let seen = self.features.len();
        let (frames, pictures) =
            (&prepared.frames[seen..], &mut prepared.pictures[seen * side * side..]);
        parts.appearance.remove(frames, pictures);
        self.features.extend(parts.reference.features(&self.meter, frames, pictures, side));

        let starts = self.pending.iter().filter_map(|pending| match *pending {
            Pending::Window { start, .. } => Some(start),
            _ => None,
        });
        let starts: Vec<_> = starts.collect();
        if !starts.is_empty() {
            engine.run(&prepared.pictures, &starts, &mut self.readouts)?;
            self.readouts.check(starts.len())?;
        }
        let windows = starts.par_iter().enumerate().with_min_len(LEAST_WINDOWS);
        let measured = windows.map(|(row, &start)| {
            let (frames, features) =
                (&prepared.frames[start..][..window], &self.features[start..][..window]);
            measure(parts, self.readouts.get(row), frames, features)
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
        self.features.drain(..done);
        self.dropped += done;
    }
}
