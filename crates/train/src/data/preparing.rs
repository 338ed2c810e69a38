//! What the training builds show, ready for the network.

use meltwatch_builds::Build;
use meltwatch_detect::internal::{Commands, Intake, Machine, Timing};
use meltwatch_frames::{Camera, Mark, Mounting, Optics, Preparation, misreading};
use rayon::prelude::*;

use crate::data::machine;
use crate::data::reading::read;
use crate::data::sample::{Sample, Sampler};
use crate::method::Method;
use crate::{Options, Progress, TrainError};

/// Frames that the camera is surveyed from.
const SURVEYED: usize = 400;
/// The most bytes of pictures that are kept of one case, and of all together. The first is 160,000
/// frames of the default preset.
const MOST_BYTES: [usize; 2] = [256_000_000, 512_000_000];

/// The machine, and its frames as pictures.
pub(crate) struct TrainingData {
    pub(crate) preparation: Preparation,
    pub(crate) mounting: Option<Mounting>,
    pub(crate) machine: Machine,
    /// The same frames as a stream would give them that has each set of commands, from all that the
    /// builds have down to none.
    pub(crate) cases: Vec<(Commands, Sample)>,
    /// The camera's rate by its own clock.
    pub(crate) clock_rate_hz: Option<f32>,
    /// What is wrong with the pictures.
    pub(crate) warnings: Vec<String>,
}

impl TrainingData {
    pub(crate) fn read(
        (builds, marks): (&[Build], &[Vec<Mark>]),
        options: &Options,
        method: &Method,
        progress: &mut dyn FnMut(Progress),
    ) -> Result<Self, TrainError> {
        let (preparation, camera) = survey_camera(builds, options)?;
        let (mut machine, mounting) = match method.models_machine {
            true => machine::fit(builds, (preparation, camera), options, progress)?,
            false => (Machine::default(), None),
        };
        let mut cases: Vec<_> = machine.processes.iter().map(|process| process.commands).collect();
        cases.resize(cases.len().max(1), Commands::default());

        let bytes = MOST_BYTES[0].min(MOST_BYTES[1] / cases.len());
        let sampler = |&commands: &Commands| {
            let intake = Intake::new(preparation, mounting, &machine, commands);
            Sampler::new(intake, machine.timing, [preparation.side.pow(2), bytes], options.seed)
                .keeping(marks)
        };
        let mut samplers: Vec<_> = cases.iter().map(sampler).collect();
        read(builds, progress, |batch| {
            samplers.par_iter_mut().try_for_each(|case| case.take(batch))
        })?;

        let warnings = Vec::from_iter(
            samplers[0].intake().own_picture_notes().into_iter().map(|note| note.message),
        );
        // At once, since such frames may well make the training fail.
        warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        let scan = samplers[0].intake().scan();
        let clock_rate_hz = scan.rate_hz();
        machine.coverage = scan.coverage();
        let rate_hz = options.frame_rate_hz.or(machine.timing.rate_hz).or(clock_rate_hz);
        machine.timing = Timing { rate_hz, ..machine.timing };
        let cases: Vec<_> =
            cases.into_iter().zip(samplers.into_iter().map(Sampler::finish)).collect();
        if let share @ ..1.0 = cases[0].1.share() {
            let percent = 100.0 * share;
            tracing::info!(
                "training on, and annotating, a random {percent:.0} % of the lit frames"
            );
        }
        Ok(Self { preparation, mounting, machine, cases, clock_rate_hz, warnings })
    }
}

fn survey_camera(builds: &[Build], options: &Options) -> Result<(Preparation, Camera), TrainError> {
    let mut frames = Vec::new();
    for build in builds {
        frames.extend(build.sample(SURVEYED.div_ceil(builds.len()))?);
    }
    misreading(&frames).inspect(|cause| tracing::warn!("{cause}"));
    let preparation = match &options.network {
        Some(model) => *model.preparation(),
        None => {
            let place = builds.iter().map(Build::name).collect::<Vec<_>>().join(", ");
            let optics = Optics::survey(&frames, &options.camera)
                .map_err(|cause| TrainError::Frame { place, cause })?;
            let (style, side) = (options.preset.style(), options.preset.architecture().side);
            Preparation { optics, style, side }
        }
    };
    Ok((preparation, Camera::survey(&frames, &preparation.optics)))
}
