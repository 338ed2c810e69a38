//! What the training builds show, ready for the network.

use meltwatch_builds::Build;
use meltwatch_frames::{Mounting, Optics, Preparation, Style};

use crate::footage::Footage;
use crate::{Options, Progress, TrainError};

/// Frames that the camera is surveyed from.
const SURVEYED: usize = 400;

/// The camera, and its frames as pictures.
pub(crate) struct Material {
    pub(crate) preparation: Preparation,
    pub(crate) mounting: Option<Mounting>,
    /// Turned by the commands if there is a mounting, else by the pool's tail.
    pub(crate) footage: Footage,
    /// If there is a mounting, the same frames turned by the tail: a stream may lack positions.
    pub(crate) without_positions: Option<Footage>,
}

impl Material {
    pub(crate) fn read(
        builds: &[Build],
        options: &Options,
        progress: &mut dyn FnMut(Progress),
    ) -> Result<Self, TrainError> {
        let preparation = match &options.network {
            Some(model) => *model.preparation(),
            None => survey_camera(builds, options)?,
        };
        let by_tail = Footage::read(builds, preparation, None, options.seed, progress)?;
        if by_tail.share() < 1.0 {
            tracing::info!(
                "training on, and annotating, a random {:.0} % of the lit frames",
                100.0 * by_tail.share()
            );
        }
        let mounting = by_tail.mounting().filter(|_| preparation.style == Style::Normalised);
        let (footage, without_positions) = match mounting {
            Some(_) => (
                Footage::read(builds, preparation, mounting, options.seed, progress)?,
                Some(by_tail),
            ),
            None => (by_tail, None),
        };
        Ok(Self { preparation, mounting, footage, without_positions })
    }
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
