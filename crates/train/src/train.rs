//! Phase I, stage by stage.

use meltwatch_builds::{Build, Label, Layer};
use meltwatch_detect::internal::{Backdrop, DriftRules, ModelContents, Settings};
use meltwatch_detect::{Diagnostics, Model, Preset, Provenance, TrainingGain};
use meltwatch_kernel::Weights;
use meltwatch_net::Processor;

use crate::annotation::annotate::{annotate, screen};
use crate::charts::FittedCharts;
use crate::data::backdrop;
use crate::data::preparing::TrainingData;
use crate::data::sample::Sample;
use crate::data::windows::Windows;
use crate::fitter::Fitter;
use crate::method::{Method, charts_of};
use crate::{
    Omitted, Options, Progress, Stage, TrainError, charts, evidence, gain, network, whitening,
};

/// Independent held-out windows that should lie beyond the limits for those to be trusted.
const LEAST_EXCEEDANCES: f64 = 5.0;
/// The share of anomalies beyond which a build is hardly an example of a process in control.
const MANY_ANOMALIES: f64 = 0.1;
/// What happens once drift signals.
const DRIFT: DriftRules =
    DriftRules { hysteresis: 0.4, separate_events: true, most_widening: 2.0, part_allowance: 0.06 };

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
///
/// What reviewers have [marked](Build::marks) as false is learned as normal, and their other marks are left out.
pub fn train(
    builds: &[Build],
    options: &Options,
    processor: &Processor,
    mut progress: impl FnMut(Progress),
) -> Result<Trained, TrainError> {
    options.check(builds.len())?;
    let kept = options.network.as_ref();
    let preset = match kept {
        Some(model) => model.description().preset.parse().map_err(TrainError::Options)?,
        None => options.preset,
    };
    let method = &Method::of(preset);
    let marks = builds.iter().map(Build::marks).collect::<Result<Vec<_>, _>>()?;
    let TrainingData {
        preparation,
        mounting,
        machine,
        mut cases,
        clock_rate_hz,
        warnings: of_pictures,
    } = TrainingData::read((builds, &marks), options, method, &mut progress)?;
    let len = kept.map_or(preset.architecture().window, |model| model.description().window);
    let mut windows = Windows::cut(&cases[0].1, len, method)?;
    windows.review(&cases[0].1, &marks);
    let windows = &windows;
    let fitted = windows.pictures_in(&windows.fitted(&vec![false; windows.all.len()])?);
    let backdrop = match method.models_machine && !options.without.contains(&Omitted::Backdrop) {
        true => backdrop::fit(&cases[0].1, &fitted),
        false => Backdrop::default(),
    };
    for (_, sample) in &mut cases {
        backdrop.remove(&sample.prepared.frames, &mut sample.prepared.pictures);
    }
    let sample = &cases[0].1;

    let untrained = untrained(preset, sample, &fitted, options)?;
    let charts = &charts_of(untrained.architecture(), &machine);
    let fitter = Fitter {
        method,
        charts,
        machine: &machine,
        preparation,
        backdrop: &backdrop,
        without: &options.without,
        weights: &untrained,
        sample,
        windows,
    };
    let (weights, losses) = match kept {
        Some(model) => (model.contents().weights.clone(), Vec::new()),
        None => {
            // A network that only rebuilds learns from all windows, as the published one does.
            let anomalous = match untrained.architecture().classifier {
                Some(_) => screen(&fitter, options, builds.len())?,
                None => vec![false; windows.all.len()],
            };
            network::fit(&fitter, &cases, &anomalous, options, processor, &mut progress)?
        }
    };
    let mut passes = 0..;
    let mut advance = || {
        let done = passes.next().unwrap_or_default();
        progress(Progress { stage: Stage::Charts, done, total: 5 });
    };
    advance();
    let fitter = Fitter { weights: &weights, ..fitter };
    let annotation = annotate(&fitter, options, builds.len(), &mut advance)?;
    let (anomalous, alpha) = (windows.labelled(sample, &annotation.labels), annotation.alpha);
    advance();
    let charts = charts::fit(&fitter, &cases, &anomalous, alpha)?;
    let gain = gain::measure(&fitter, &charts.reference, &untrained, &anomalous)?;
    let evidence = evidence::gather(&fitter, &charts.measured, &annotation, &anomalous);

    let origin = kept.map(|model| &model.description().provenance);
    let anomalous_windows = anomalous.iter().filter(|&&anomalous| anomalous).count();
    let provenance = Provenance {
        meltwatch_version: env!("CARGO_PKG_VERSION").to_owned(),
        builds: builds.iter().map(|build| build.name().to_owned()).collect(),
        seed: options.seed,
        device: origin.map_or(processor.to_string(), |origin| origin.device.clone()),
        steps: origin.map_or(network::schedule(options).steps, |origin| origin.steps),
        frames: sample.frames,
        windows: anomalous.len(),
        anomalous_windows,
        warnings: warnings(&fitter, &charts, alpha, anomalous_windows, clock_rate_hz)
            .into_iter()
            .chain(of_pictures)
            .chain(network_warning(preset, gain))
            .collect(),
        lossy: Some(builds.iter().flat_map(Build::layers).any(Layer::is_lossy)),
    };
    let FittedCharts {
        reference, calibrations, expected, distributions, normal, baselines, ..
    } = charts;

    let settings = Settings {
        preset: preset.to_string(),
        preparation,
        mounting,
        hop: method.hop,
        alpha,
        calibrations,
        expected,
        gain,
        normal,
        provenance,
        machine,
        drift: DRIFT,
    };
    let parts = ModelContents::new(settings, backdrop, weights, reference, baselines);
    Ok(Trained {
        model: Model::from_contents(&parts).map_err(TrainError::Model)?,
        annotation: annotation.labels,
        diagnostics: Diagnostics { losses, distributions, ..evidence },
    })
}

/// The network before its training, with its whitening: that of the model whose network is kept, or
/// else one for the pictures numbered `fitted`.
fn untrained(
    preset: Preset,
    sample: &Sample,
    fitted: &[usize],
    options: &Options,
) -> Result<Weights, TrainError> {
    let kept = options.network.as_ref().map(|model| &model.contents().weights);
    let architecture = kept.map_or(preset.architecture(), |kept| kept.architecture().clone());
    let random = Weights::random(architecture, options.seed)?;
    let Some(classifier) = random.architecture().classifier else { return Ok(random) };
    let whitening = match kept.and_then(Weights::whitening) {
        Some(whitening) => whitening,
        None => whitening::fit(sample, fitted, classifier.modes, &options.without)?,
    };
    Ok(random.with_whitening(whitening)?)
}

fn network_warning(preset: Preset, gain: Option<TrainingGain>) -> Option<String> {
    match gain {
        Some(gain) if gain.is_nothing() => Some(format!(
            "training the network gained nothing: it {gain}, so faint faults will be missed; train \
             for more steps"
        )),
        None if preset.architecture().classifier.is_some() => Some(
            "the network that was kept is of an earlier format, so this model has only the charts \
             T² and S² and will miss faint faults; train without `--network`"
                .to_owned(),
        ),
        _ => None,
    }
}

fn warnings(
    fitter: &Fitter,
    charts: &FittedCharts,
    alpha: f64,
    anomalous: usize,
    clock_rate_hz: Option<f32>,
) -> Vec<String> {
    let (mut warnings, expected) = (Vec::new(), charts.expected);
    let shortfall = (LEAST_EXCEEDANCES / (alpha * expected.effective_windows)).ceil();
    if shortfall > 1.0 {
        let more = format!("train on about {shortfall} times as many frames, or ");
        warnings.push(format!(
            "too little data for alpha = {alpha}: the held-out windows are worth {:.0} independent \
             ones, so the true rate may be as high as {:.2} %; {}ask for a larger alpha",
            expected.effective_windows,
            100.0 * expected.high,
            // Further frames would only be sampled away.
            if fitter.sample.share() < 1.0 { "" } else { &more },
        ));
    }
    let share = anomalous as f64 / fitter.windows.all.len() as f64;
    if share > MANY_ANOMALIES {
        warnings.push(format!(
            "{:.0} % of the windows were left out as anomalies; check the annotation, or train on \
             a build with fewer faults",
            100.0 * share
        ));
    }
    if fitter.method.models_machine && charts.calibrations[0].limits.drift.is_none() {
        warnings.push("too few frames to set a limit for drift, so none will be reported".into());
    }
    if let Some((given, clock)) = fitter.machine.timing.rate_hz.zip(clock_rate_hz)
        && (given / clock - 1.0).abs() > 0.05
    {
        warnings.push(format!(
            "the frame rate was given as {given} frames/s, but the frames' own times say {clock:.0}"
        ));
    }
    warnings
}
