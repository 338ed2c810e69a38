//! Goes through the frames of the training builds.

use meltwatch_builds::Build;
use meltwatch_frames::{Frame, FrameError};

use crate::{Progress, Stage, TrainError};

/// A batch ends at this many frames or this many bytes.
const BATCH: (usize, usize) = (600, 16 << 20);

/// Consecutive frames of one layer.
pub(crate) struct Batch<'a> {
    /// The build's place among the builds.
    pub(crate) build: usize,
    name: &'a str,
    pub(crate) frames: Vec<Frame>,
    pub(crate) ends_layer: bool,
}

impl Batch<'_> {
    /// Names the `frame` that was refused.
    pub(crate) fn refusal(&self, frame: &Frame, cause: FrameError) -> TrainError {
        let place =
            format!("{}, layer {}, frame {}", self.name, frame.info.layer, frame.info.index);
        TrainError::Frame { place, cause }
    }
}

/// Gives `take` every frame of `builds`, in order.
pub(crate) fn read(
    builds: &[Build],
    progress: &mut dyn FnMut(Progress),
    mut take: impl FnMut(&Batch) -> Result<(), TrainError>,
) -> Result<(), TrainError> {
    let layers = (builds.iter().enumerate())
        .flat_map(|(index, build)| build.layers().iter().map(move |layer| (index, layer)));
    let total = layers.clone().count();
    for (done, (build, layer)) in layers.enumerate() {
        progress(Progress { stage: Stage::Reading, done, total });
        let mut batch =
            Batch { build, name: builds[build].name(), frames: Vec::new(), ends_layer: false };
        for frame in layer.frames()? {
            batch.frames.push(frame?);
            let count = batch.frames.len();
            if count >= BATCH.0 || count * batch.frames[0].data().len() >= BATCH.1 {
                take(&batch)?;
                batch.frames.clear();
            }
        }
        take(&Batch { ends_layer: true, ..batch })?;
    }
    Ok(())
}
