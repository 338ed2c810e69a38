//! Fits the charts to the normal windows, with limits for each kind of stream.

use meltwatch_detect::internal::{Baselines, Calibration, Commands, Reference};
use meltwatch_detect::{Distribution, ExpectedRate, PoolFeatures, Statistics};

use crate::fitter::{Fitter, Measurements};

use crate::data::sample::Sample;
use crate::limits::{Calibrated, NormalWindows, calibrate};
use crate::{TrainError, baselines, drift};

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
    let reference = fitter.reference(&fitted)?;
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

/// The limits for streams with `commands`.
fn calibrate_for(
    &Fitter { method, charts, windows, sample, machine, .. }: &Fitter,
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
    let [fitted, held_out] = windows.split(anomalous)?.map(statistics);
    let overlap = windows.len.div_ceil(windows.stride);
    let mut calibrated = calibrate(
        method.limits,
        charts,
        commands,
        &NormalWindows { fitted, held_out, overlap },
        alpha,
    )?;
    if method.models_machine {
        let drift = |at: usize| {
            [measured.windows[at].deviation, windows.frames(sample, at)[windows.len / 2].level]
        };
        let normal: Vec<_> = (0..anomalous.len()).filter(|&at| !anomalous[at]).map(drift).collect();
        calibrated.calibration.limits.drift =
            drift::limit(&normal, windows.stride, machine, commands);
    }
    Ok(calibrated)
}
