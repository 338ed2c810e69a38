//! Phase I, stage by stage.

use meltwatch_builds::{Build, Label};
use meltwatch_detect::parts::{Commands, Parts, Settings};
use meltwatch_detect::{Diagnostics, ExpectedRate, Look, Model, Preset, Provenance};
use meltwatch_frames::{Optics, Preparation, Style};
use meltwatch_net::Processor;

use crate::annotate::annotate;
use crate::brightness::drift_limit;
use crate::footage::Footage;
use crate::limits::{Calibrated, calibrate};
use crate::study::{Study, Survey};
use crate::windows::{Role, Windows};
use crate::{Options, Progress, Stage, TrainError, baselines, evidence, network};

/// Frames that the camera is surveyed from.
const SURVEYED: usize = 400;
/// Independent held-out windows that should lie beyond the limits for those to be trusted.
const LEAST_EXCEEDANCES: f64 = 5.0;
/// The share of anomalies beyond which a build is hardly an example of a sound process.
const MANY_ANOMALIES: f64 = 0.2;

/// The outcome of a training run.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Trained {
    /// The model.
    pub model: Model,
    /// For each build, the frames that were left out as anomalies.
    pub annotation: Vec<Vec<Label>>,
    /// What the training report shows.
    pub diagnostics: Diagnostics,
}

/// Trains a model on `builds`. The network is fitted on `processor`, all else on the CPU.
pub fn train(
    builds: &[Build],
    options: &Options,
    processor: &Processor,
    mut progress: impl FnMut(Progress),
) -> Result<Trained, TrainError> {
    options.check(builds.len())?;
    let kept = options.network.as_ref().map(Model::parts);
    let preset = kept
        .map_or(Ok(options.preset), |parts| parts.settings.preset.parse())
        .map_err(TrainError::Options)?;
    let options = &Options { preset, ..options.clone() };
    let preparation = kept
        .map_or_else(|| survey_camera(builds, options), |parts| Ok(parts.settings.preparation))?;

    // A stream may come with positions or without, so the model is calibrated both ways.
    let by_tail = Footage::read(builds, preparation, None, options.seed, &mut progress)?;
    let mounting = by_tail.mounting().filter(|_| preparation.style == Style::Normalised);
    let by_command = mounting
        .map(|_| Footage::read(builds, preparation, mounting, options.seed, &mut progress))
        .transpose()?;
    let footage = by_command.as_ref().unwrap_or(&by_tail);
    let len =
        kept.map_or(preset.architecture().window, |parts| parts.weights.architecture().window);
    let windows =
        &Windows::cut(footage, len, if preset == Preset::Paper { 12_000 } else { 60_000 })?;

    let (weights, losses) = match kept {
        Some(parts) => (parts.weights.clone(), Vec::new()),
        None => {
            let [fitted, held_out] = split(windows, &vec![false; windows.all.len()])?
                .map(|numbers| windows.starts(&numbers));
            network::fit(
                options,
                &footage.reel.pictures,
                [&fitted, &held_out],
                processor,
                &mut progress,
            )?
        }
    };

    let mut steps = 0..;
    let mut advance =
        || progress(Progress { stage: Stage::Charts, done: steps.next().unwrap_or(0), total: 5 });
    advance();
    let study = Study { preset, preparation, weights: &weights, footage, windows };
    let annotation = annotate(&study, options, builds.len(), &mut advance)?;
    let (anomalous, alpha) = (windows.labelled(footage, &annotation.labels), annotation.alpha);
    let [fitted, held_out] = split(windows, &anomalous)?;
    advance();
    let reference = study.reference(&fitted)?;
    let survey = study.survey(&reference)?;
    advance();
    let survey_by_tail = by_command
        .as_ref()
        .map(|_| Study { footage: &by_tail, ..study }.survey(&reference))
        .transpose()?;

    let has_power = !reference.brightness.by_power.is_empty() && preset != Preset::Paper;
    let mut cases = Vec::new();
    for (positions, survey) in [(mounting.is_some(), &survey)]
        .into_iter()
        .chain(survey_by_tail.iter().map(|survey| (false, survey)))
    {
        for power in [true, false].into_iter().filter(|&power| has_power || !power) {
            cases.push(calibrate_for(
                &study,
                survey,
                Commands { positions, power },
                &anomalous,
                alpha,
            )?);
        }
    }
    let calibrations = cases.iter().map(|case| case.calibration.clone()).collect();
    let Calibrated { expected, distributions, .. } = cases.swap_remove(0);

    let anomalous_windows = anomalous.iter().filter(|&&anomalous| anomalous).count();
    let origin = kept.map(|parts| &parts.settings.provenance);
    let provenance = Provenance {
        meltwatch_version: env!("CARGO_PKG_VERSION").to_owned(),
        builds: builds.iter().map(|build| build.name().to_owned()).collect(),
        seed: options.seed,
        device: origin.map_or(processor.to_string(), |origin| origin.device.clone()),
        steps: origin.map_or(network::schedule(options).steps, |origin| origin.steps),
        frames: footage.frames,
        windows: anomalous.len(),
        anomalous_windows,
        warnings: warnings(
            footage,
            expected,
            alpha,
            anomalous_windows as f64 / anomalous.len() as f64,
        ),
    };
    let normal = Look::mean(study.pictures_in(&fitted).iter().map(|&at| survey.glances[at].look));
    let settings = Settings {
        preset: preset.to_string(),
        preparation,
        mounting,
        hop: preset.hop(),
        alpha,
        calibrations,
        expected,
        normal,
        provenance,
    };
    let baselines = baselines::fit(&study, &survey, [&fitted, &held_out], alpha)?;
    let diagnostics = Diagnostics {
        losses,
        distributions,
        ..evidence::gather(&study, &survey, &annotation, &held_out, &anomalous)
    };
    let model = Model::from_parts(&Parts { settings, weights, reference, baselines })
        .map_err(TrainError::Model)?;
    Ok(Trained { model, annotation: annotation.labels, diagnostics })
}

fn survey_camera(builds: &[Build], options: &Options) -> Result<Preparation, TrainError> {
    let mut frames = Vec::new();
    for build in builds {
        frames.extend(build.sample(SURVEYED.div_ceil(builds.len()))?);
    }
    let place = builds.iter().map(Build::name).collect::<Vec<_>>().join(", ");
    let optics = Optics::survey(&frames, &options.camera)
        .map_err(|cause| TrainError::Frame { place, cause })?;
    Ok(Preparation {
        optics,
        style: options.preset.style(),
        side: options.preset.architecture().side,
    })
}

/// The normal windows that are fitted, and those that are held out.
fn split(windows: &Windows, anomalous: &[bool]) -> Result<[Vec<usize>; 2], TrainError> {
    Ok([windows.normal(Role::Fitted, anomalous)?, windows.normal(Role::HeldOut, anomalous)?])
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
    let [fitted, held_out] = split(windows, anomalous)?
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

fn warnings(footage: &Footage, expected: ExpectedRate, alpha: f64, anomalies: f64) -> Vec<String> {
    let mut warnings = Vec::new();
    let shortfall = LEAST_EXCEEDANCES / (alpha * expected.effective_windows);
    if shortfall > 1.0 {
        let advice = match footage.pictures > footage.reel.shots.len() {
            true => "ask for a larger alpha".to_owned(),
            false => format!(
                "train on about {:.0} times as many frames, or ask for a larger alpha",
                shortfall.ceil()
            ),
        };
        warnings.push(format!(
            "too little data for alpha = {alpha}: the held-out windows are worth {:.0} independent ones, so the true rate may be as high as {:.2} %; {advice}",
            expected.effective_windows,
            100.0 * expected.high,
        ));
    }
    if anomalies > MANY_ANOMALIES {
        warnings.push(format!(
            "{:.0} % of the windows were left out as anomalies; check the annotation, or train on a sounder build",
            100.0 * anomalies
        ));
    }
    warnings
}
