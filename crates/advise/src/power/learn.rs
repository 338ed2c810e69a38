//! Fits the process model to the printed layers, without their faults.

use std::collections::BTreeMap;

use meltwatch_frames::Direction;
use meltwatch_process::{Conditions, ProcessModel};

use super::printed::PrintedLayer;
use crate::AdviseError;
use crate::statistics::{mean, median};

/// Fewer frames with a pool cannot show the heat of several tracks.
const LEAST_SAMPLES: usize = 500;
/// More are thinned out, which bounds the time.
const MOST_SAMPLES: usize = 40_000;
/// The time constants with which a pool may follow its power.
const LAGS_MS: [f32; 3] = [0.05, 0.15, 0.3];
/// A fault is a run of this many frames whose mean miss is this many standard deviations.
const FAULT: (usize, f64) = (15, 3.5);
/// Runs of this many frames go in turn into the two halves that show the model's error.
const BLOCK: usize = 150;
/// A pool is still forming until this long into a track. That is not fought with power.
pub(super) const FORMING_MS: f32 = 0.4;
/// Powers and speeds are noted in steps of this logarithm, and are known from so many frames on.
const CELL: (f32, usize) = (0.05, 20);
/// The advice fades out between these logarithms of the ratio to the nearest known setting.
const FADE: [f32; 2] = [0.15, 0.3];

type Sample = (Conditions, f32);

#[derive(Debug)]
pub(super) struct FittedProcess {
    pub(super) model: ProcessModel,
    /// The same fit to each half of the frames.
    pub(super) halves: [ProcessModel; 2],
    pub(super) lag_ms: f32,
    pub(super) frames: usize,
    pub(super) faulty_frames: usize,
    /// The logarithms of each power and speed that was printed.
    settings: Vec<[f32; 2]>,
}

impl FittedProcess {
    pub(super) fn fit(layers: &[PrintedLayer]) -> Result<Self, AdviseError> {
        let with_lag =
            |lag_ms| Vec::from_iter(layers.iter().flat_map(|layer| layer.samples(lag_ms)));
        let all = with_lag(LAGS_MS[1]);
        if all.len() < LEAST_SAMPLES {
            return Err(AdviseError::Data(format!(
                "{} frames show a pool and have scan commands with a power; {LEAST_SAMPLES} are needed",
                all.len()
            )));
        }
        let corrections = corrections(&fit(&all)?, &all);
        let mut fits = Vec::new();
        for lag_ms in LAGS_MS {
            let samples = with_lag(lag_ms).into_iter().zip(&corrections);
            let samples: Vec<_> = samples
                .filter_map(|((conditions, area), &factor)| Some((conditions, area * factor?)))
                .collect();
            let model = fit(&samples)?;
            let error = mean(samples.iter().map(|sample| miss(&model, sample).powi(2)));
            fits.push((error, lag_ms, model, samples));
            fits.sort_by(|a, b| a.0.total_cmp(&b.0));
            fits.truncate(1);
        }
        let (_, lag_ms, model, samples) = fits.swap_remove(0);
        let half = |first| {
            fit(&Vec::from_iter(samples.chunks(BLOCK).skip(first).step_by(2).flatten().copied()))
        };
        Ok(Self {
            model,
            halves: [half(0)?, half(1)?],
            lag_ms,
            frames: samples.len(),
            faulty_frames: all.len() - samples.len(),
            settings: settings(&samples),
        })
    }

    /// 1 near a power and speed that were printed, and 0 far from all of them.
    pub(super) fn trust(&self, [power_w, speed_mm_s]: [f32; 2]) -> f32 {
        let (power, speed) = (power_w.ln(), speed_mm_s.ln());
        let distances = self.settings.iter().map(|[p, v]| (p - power).abs().max((v - speed).abs()));
        let nearest = distances.fold(f32::INFINITY, f32::min);
        ((FADE[1] - nearest) / (FADE[1] - FADE[0])).clamp(0.0, 1.0)
    }
}

/// The logarithm of the area that the advice evens out.
///
/// It leaves out the scan's direction, since the camera cannot tell a larger pool from one whose
/// plume lies over its tail.
pub(super) fn log_area(model: &ProcessModel, conditions: &Conditions) -> f32 {
    let track_age_ms = conditions.track_age_ms.max(FORMING_MS);
    model.log_area(&Conditions { track_age_ms, direction: Direction::default(), ..*conditions })
}

fn fit(samples: &[Sample]) -> Result<ProcessModel, AdviseError> {
    let thinned = samples.iter().step_by(samples.len().div_ceil(MOST_SAMPLES).max(1));
    ProcessModel::fit(&Vec::from_iter(thinned.copied()))
        .map_err(|error| AdviseError::Data(error.to_string()))
}

/// The logarithm of the measured area over the expected one.
fn miss(model: &ProcessModel, (conditions, area): &Sample) -> f64 {
    (area.ln() - model.log_area(conditions) - model.log_light(conditions.position)).into()
}

/// For each sample, the factor that takes out what its whole layer misses by; `None` in a fault.
///
/// The regression drops single frames that are far off. A fault that is faint in each frame but
/// lasts would still pull at it.
fn corrections(model: &ProcessModel, samples: &[Sample]) -> Vec<Option<f32>> {
    let (run, deviations) = FAULT;
    let (mut misses, mut factors) = (Vec::new(), Vec::new());
    for layer in samples.chunk_by(|a, b| a.0.layer == b.0.layer) {
        let own: Vec<_> = layer.iter().map(|sample| miss(model, sample)).collect();
        let offset = median(own.iter().copied());
        misses.extend(own.iter().map(|miss| miss - offset));
        factors.resize(misses.len(), Some((-offset).exp() as f32));
    }
    let means: Vec<_> = misses.windows(run).map(|run| mean(run.iter().copied()).abs()).collect();
    let limit = deviations * 1.4826 * median(means.iter().copied());
    for start in (0..means.len()).filter(|&start| means[start] > limit) {
        factors[start..start + run].fill(None);
    }
    factors
}

fn settings(samples: &[Sample]) -> Vec<[f32; 2]> {
    let (width, least) = CELL;
    let mut counts = BTreeMap::<_, usize>::new();
    for (conditions, _) in samples {
        let setting = [conditions.power_w, conditions.speed_mm_s];
        *counts
            .entry(setting.map(|value| (value.unwrap_or(1.0).ln() / width).round() as i32))
            .or_default() += 1;
    }
    counts.retain(|_, count| *count >= least);
    counts.into_keys().map(|cell| cell.map(|step| step as f32 * width)).collect()
}
