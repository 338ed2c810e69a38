//! Fits the charts to the normal windows, with limits for each kind of stream.

use meltwatch_detect::parts::{Baselines, Calibration, Commands, Reference};
use meltwatch_detect::{Distribution, ExpectedRate, Look, Preset};

use crate::brightness::drift_limit;
use crate::footage::Footage;
use crate::limits::{Calibrated, calibrate};
use crate::study::{Study, Survey};
use crate::{TrainError, baselines};

/// All of a model that follows from its network and the annotation.
pub(crate) struct FittedCharts {
    pub(crate) reference: Reference,
    /// From the stream that says most to the one that says nothing.
    pub(crate) calibrations: Vec<Calibration>,
    /// With the first of them.
    pub(crate) expected: ExpectedRate,
    pub(crate) distributions: Vec<Distribution>,
    pub(crate) normal: Look,
    pub(crate) baselines: Baselines,
    pub(crate) survey: Survey,
}

/// `without_positions` is the study's footage turned by the tail, if that is turned by commands.
pub(crate) fn fit(
    study: &Study,
    without_positions: Option<&Footage>,
    anomalous: &[bool],
    alpha: f64,
) -> Result<FittedCharts, TrainError> {
    let [fitted, held_out] = study.windows.split(anomalous)?;
    let reference = study.reference(&fitted)?;
    let survey = study.survey(&reference)?;
    let by_tail = without_positions
        .map(|footage| Study { footage, ..*study }.survey(&reference))
        .transpose()?;

    let has_power = !reference.brightness.by_power.is_empty() && study.preset != Preset::Paper;
    let mut cases = Vec::new();
    for (positions, survey) in [(by_tail.is_some(), Some(&survey)), (false, by_tail.as_ref())] {
        for (survey, power) in
            survey.into_iter().flat_map(|survey| [(survey, true), (survey, false)])
        {
            if has_power || !power {
                cases.push(calibrate_for(
                    study,
                    survey,
                    Commands { positions, power },
                    anomalous,
                    alpha,
                )?);
            }
        }
    }
    let calibrations = cases.iter().map(|case| case.calibration.clone()).collect();
    let Calibrated { expected, distributions, .. } = cases.swap_remove(0);
    let normal = Look::mean(study.pictures_in(&fitted).iter().map(|&at| survey.glances[at].look));
    let baselines = baselines::fit(study, &survey, [&fitted, &held_out], alpha)?;
    Ok(FittedCharts { reference, calibrations, expected, distributions, normal, baselines, survey })
}

/// The limits for streams with `commands`.
fn calibrate_for(
    study: &Study,
    survey: &Survey,
    commands: Commands,
    anomalous: &[bool],
    alpha: f64,
) -> Result<Calibrated, TrainError> {
    let (windows, measured) = (study.windows, |at: usize| survey.measurement(at, commands));
    let [fitted, held_out] = windows
        .split(anomalous)?
        .map(|numbers| numbers.into_iter().map(measured).collect::<Vec<_>>());
    let overlap = windows.len.div_ceil(windows.stride);
    let mut calibrated = calibrate(study.preset, commands, [&fitted, &held_out], overlap, alpha)?;
    if study.preset != Preset::Paper {
        let normal = (0..anomalous.len()).filter(|&at| !anomalous[at]);
        let deviations: Vec<_> = normal.map(|at| measured(at).deviation).collect();
        calibrated.calibration.limits.drift = drift_limit(&deviations, windows.stride);
    }
    Ok(calibrated)
}
