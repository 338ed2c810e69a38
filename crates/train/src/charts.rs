//! Fits the charts to the normal windows, with limits for each kind of stream.

use meltwatch_detect::internal::{Baselines, Calibration, Commands, Reference, Window};
use meltwatch_detect::{Distribution, ExpectedRate, PoolFeatures, Statistics};
use rand::SeedableRng;
use rayon::prelude::*;

use crate::alter::{Alterer, Random};
use crate::data::sample::Sample;
use crate::fitter::{Fitter, Measurements};
use crate::limits::{Calibrated, NormalWindows, calibrate};
use crate::{TrainError, baselines, drift, grid};

/// The most varied windows behind a fit or a limit, and those that are made at a time.
const MOST_VARIED: usize = 5000;
const BATCH: usize = 250;
/// The limit of S² is at least this far above what nine in ten of the taught windows stay below.
const TAUGHT_MARGIN: f32 = 1.25;

/// All of a model that follows from its network and the annotation.
pub(crate) struct FittedCharts {
    pub(crate) reference: Reference,
    /// From the stream that says most to the one that says nothing.
    pub(crate) calibrations: Vec<Calibration>,
    /// With the first of them.
    pub(crate) expected: ExpectedRate,
    pub(crate) distributions: Vec<Distribution>,
    pub(crate) normal: PoolFeatures,
    pub(crate) baselines: Baselines,
    pub(crate) measured: Measurements,
}

/// The first of `cases` is the one that `fitter` works on.
pub(crate) fn fit(
    fitter: &Fitter,
    cases: &[(Commands, Sample)],
    anomalous: &[bool],
    alpha: f64,
) -> Result<FittedCharts, TrainError> {
    let [fitted, held_out] = fitter.windows.split(anomalous)?;
    let mut reference = fitter.reference(&fitted)?;
    if let Some(rows) = varied(fitter, &reference, &fitted, |it| it.readout.bottleneck.to_vec())? {
        reference.bottleneck =
            fitter.fit_t2(&rows.concat(), fitter.windows.pictures_in(&fitted).len())?;
    }
    let measured = fitter.measure(&reference)?;
    let Calibrated { calibration, expected, distributions } =
        calibrate_for(fitter, (&reference, &measured), cases[0].0, anomalous, alpha)?;

    let mut calibrations = vec![calibration];
    for (commands, sample) in &cases[1..] {
        let fitter = Fitter { sample, ..*fitter };
        let measured = fitter.measure(&reference)?;
        calibrations.push(
            calibrate_for(&fitter, (&reference, &measured), *commands, anomalous, alpha)?
                .calibration,
        );
    }
    let normal = PoolFeatures::mean(
        fitter.windows.pictures_in(&fitted).iter().map(|&at| measured.looks[at]),
    );
    let baselines = baselines::fit(fitter, &measured, [&fitted, &held_out], alpha)?;
    Ok(FittedCharts {
        reference,
        calibrations,
        expected,
        distributions,
        normal,
        baselines,
        measured,
    })
}

/// What `read` makes of windows like those with these `numbers`, as they might be in another job.
/// `None` for a network without a classifier, which has not learned from such.
fn varied<T: Send>(
    fitter: &Fitter,
    reference: &Reference,
    numbers: &[usize],
    read: impl Fn(Window) -> T + Sync,
) -> Result<Option<Vec<T>>, TrainError> {
    let Some(whitening) = fitter.weights.whitening() else { return Ok(None) };
    let starts = fitter.windows.starts(numbers);
    let alterer = Alterer::new(fitter, whitening, vec![fitter.sample.input()], &starts);
    let of_batch = |seed: usize| {
        let batch = alterer.draw_sound(BATCH, &mut Random::seed_from_u64(seed as u64));
        fitter.read_batch(reference, &batch, &read)
    };
    let batches = (0..starts.len().min(MOST_VARIED).div_ceil(BATCH)).into_par_iter().map(of_batch);
    Ok(Some(batches.collect::<Result<Vec<_>, _>>()?.into_iter().flatten().collect()))
}

/// The limits for streams with `commands`.
fn calibrate_for(
    fitter @ &Fitter { method, charts, windows, sample, machine, .. }: &Fitter,
    (reference, measured): (&Reference, &Measurements),
    commands: Commands,
    anomalous: &[bool],
    alpha: f64,
) -> Result<Calibrated, TrainError> {
    // As the detector has them: each after the window that lies one hop earlier in its stretch.
    let (back, mut all) = ((method.hop / windows.stride).max(1), Vec::<Statistics>::new());
    for (at, window) in measured.windows.iter().enumerate() {
        let before = at
            .checked_sub(back)
            .filter(|&it| windows.all[it].stretch == windows.all[at].stretch && !anomalous[it]);
        all.push(
            window
                .statistics
                .after(before.map_or_else(Statistics::default, |it| all[it]), reference.odds),
        );
    }
    let statistics = |numbers: Vec<usize>| numbers.iter().map(|&at| all[at]).collect();
    let split = windows.split(anomalous)?;
    // A window shares frames with the one before it, which is therefore much like it.
    let own = |window: Window| window.measure().statistics;
    let varied = varied(fitter, reference, &split[1], own)?.into_iter().flatten();
    let varied = varied.map(|own| own.after(own, reference.odds)).collect();
    let [fitted, held_out] = split.map(statistics);
    let overlap = windows.len.div_ceil(windows.stride);
    let mut calibrated = calibrate(
        method.limits,
        charts,
        commands,
        &NormalWindows { fitted, held_out, varied, overlap },
        alpha,
    )?;
    // The classifier and T² learn a second look, but a residual has only one scale.
    let taught = Vec::from_iter(windows.taught().into_iter().map(|at| all[at].s2));
    if !taught.is_empty() {
        let limit = &mut calibrated.calibration.limits.s2_upper;
        *limit = limit.max(TAUGHT_MARGIN * meltwatch_spc::quantile(&taught, 0.9) as f32);
    }
    if method.models_machine {
        let drift = |at: usize| {
            [measured.windows[at].deviation, windows.frames(sample, at)[windows.len / 2].level]
        };
        let normal: Vec<_> = (0..anomalous.len()).filter(|&at| !anomalous[at]).map(drift).collect();
        calibrated.calibration.limits.drift =
            drift::limit(&normal, windows.stride, machine, commands);
        calibrated.calibration.grid =
            grid::noise(fitter, &calibrated.calibration, (measured, &all), anomalous);
    }
    Ok(calibrated)
}
