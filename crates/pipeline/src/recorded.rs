//! Leads a recorded build through a pipeline.

use std::collections::BTreeSet;

use meltwatch_builds::{Build, CommandMatch, Layer, LayerFrames, OpenedLayers};
use meltwatch_detect::internal::{Commands, Intake, Machine, PreparedFrames};
use meltwatch_detect::{FrameSink, Judged, Model, Note, Preset, Topic};
use meltwatch_frames::{Camera, Frame, FrameInfo, Optics, Preparation, misreading};

use crate::{Pipeline, PipelineError, Summary, Update};

/// A batch has at most this many frames, which gives every core work, and this many bytes.
const BATCH_FRAMES: u64 = 1100;
const BATCH_BYTES: usize = 16 << 20;
/// The commands of a layer with more frames would add much to the memory of the one being read.
const MOST_OPENED_AHEAD: u64 = 20_000;
/// A quick comparison reads so many frames at the start of so many layers.
const QUICK_COMPARISON: [usize; 2] = [3000, 8];

/// Who follows the scoring of a recorded build. The default is nobody.
#[derive(Default)]
#[non_exhaustive]
pub struct Observer<'a> {
    /// Is told how many more frames have been read.
    pub progress: Option<&'a (dyn Fn(u64) + Sync)>,
    /// Sees each window.
    pub inspect: Option<&'a mut (dyn FnMut(Judged) + Send)>,
    /// Changes each frame before it is judged.
    pub(crate) alter: Option<&'a (dyn Fn(Frame) -> Frame + Sync)>,
    /// Ends the scoring after so many layers.
    pub(crate) most_layers: Option<usize>,
}

/// One camera's recording of a build, and the pipeline that is to score it.
pub struct RecordedCamera<'a> {
    /// Empty for a build's only camera.
    pub(crate) name: &'a str,
    pub(crate) build: &'a Build,
    pub(crate) pipeline: &'a mut Pipeline,
}

impl<'a> RecordedCamera<'a> {
    /// One of several, whose pipelines are [on one plate](Pipeline::on_plate). The `name` becomes part of
    /// the names of its own tables.
    pub fn new(name: &'a str, build: &'a Build, pipeline: &'a mut Pipeline) -> Self {
        Self { name, build, pipeline }
    }
}

impl Pipeline {
    /// Scores all of `build`, and gives each update to `take`. Fails if no window could be judged.
    pub fn score(
        &mut self,
        build: &Build,
        Observer { progress, mut inspect, alter, most_layers }: Observer,
        mut take: impl FnMut(Update) -> Result<(), PipelineError> + Send,
    ) -> Result<Summary, PipelineError> {
        let inspect = &mut |window: Judged| inspect.iter_mut().for_each(|it| it(window));
        let layers = &build.layers()[..build.layers().len().min(most_layers.unwrap_or(usize::MAX))];
        let known = layers.iter().map(Layer::number).chain(build.layers_left_out().iter().copied());
        BTreeSet::from_iter(known)
            .into_iter()
            .for_each(|layer| self.parts.layers.add(layer, false));
        let mut unmatched = Vec::new();
        // Within the pool, its threads do not fall asleep between one batch and the next.
        rayon::scope(|_| {
            let mut updates = Vec::new();
            let opened = OpenedLayers::new(layers.iter().cloned(), MOST_OPENED_AHEAD);
            for (layer, source) in layers.iter().zip(opened) {
                let (mut source, mut has_more) = (source?, true);
                while has_more {
                    // Three batches are under way: one is read and prepared, the one before it is
                    // judged, and the updates of a third are taken.
                    let push = |sink: FrameSink| {
                        push_batch(build.name(), &mut source, sink, progress, alter)
                    };
                    let (polled, taken) = rayon::join(
                        || self.poll_beside(inspect, push),
                        || updates.drain(..).try_for_each(&mut take),
                    );
                    let (judged, pushed) = taken.and(polled.map_err(Into::into))?;
                    (updates, has_more) = (judged, pushed?);
                }
                if source.is_cut_short() {
                    updates.extend(self.poll_beside(inspect, |_| {})?.0);
                    // Even a layer without a frame must end.
                    self.sink().shed(&FrameInfo {
                        layer: layer.number(),
                        index: source.recorded(),
                        ..FrameInfo::default()
                    });
                    updates.extend(self.cut_layer_short()?);
                } else {
                    self.detector.end_layer_of(layer.number(), source.recorded());
                }
                unmatched.extend(source.recordings().iter().filter_map(|it| match &it.commands {
                    CommandMatch::Unmatched { reason } => Some((layer.number(), reason.clone())),
                    _ => None,
                }));
            }
            let (last, ()) = self.poll_beside(inspect, |_| {})?;
            updates.into_iter().chain(last).try_for_each(&mut take)
        })?;

        let mut summary = self.summary();
        let trouble = match summary.counts {
            counts if counts.frames() == 0 => "has no frame that could be read".into(),
            counts if counts.dark == counts.frames() => format!(
                "is all dark: none of its {} frames shows a pool where the model expects one",
                counts.dark
            ),
            counts if counts.windows == 0 => {
                "has no run of lit frames that is long enough for a window".into()
            }
            _ => {
                summary.counts.missing += build.passed_over_frames();
                summary.notes.extend(lossy_note(build, &self.model));
                summary.notes.extend(unplaced_note(&unmatched));
                return Ok(summary);
            }
        };
        Err(PipelineError::Frames(format!("{} {trouble}", build.name())))
    }
}

/// Says whether the layer may have more. Each frame is prepared while it is still in the cache.
fn push_batch(
    build: &str,
    source: &mut LayerFrames,
    mut sink: FrameSink,
    progress: Option<&(dyn Fn(u64) + Sync)>,
    alter: Option<&(dyn Fn(Frame) -> Frame + Sync)>,
) -> Result<bool, PipelineError> {
    // Beside a short last batch a core would idle, so a layer's batches are of one length.
    // Looking for one frame more finds the layer's end.
    let known = source.recordings().iter().map(|it| it.frames).fold(1, u64::saturating_add);
    let most = known.div_ceil(known.div_ceil(BATCH_FRAMES)).max(BATCH_FRAMES / 2);
    let (mut frames, mut bytes) = (0, 0);
    while frames < most
        && bytes < BATCH_BYTES
        && let Some(frame) = source.next().transpose()?
    {
        let frame = match alter {
            Some(alter) => alter(frame),
            None => frame,
        };
        sink.push(&frame).map_err(|error| refused(build, frame.info, error))?;
        (frames, bytes) = (frames + 1, bytes + frame.data().len());
    }
    progress.inspect(|progress| progress(frames));
    Ok(frames == most || bytes >= BATCH_BYTES)
}

fn refused(
    build: &str,
    FrameInfo { layer, index, .. }: FrameInfo,
    cause: impl std::fmt::Display,
) -> PipelineError {
    PipelineError::Frames(format!("{build}, layer {layer}, frame {index}: {cause}"))
}

/// How `build` differs from the training of `model`, found as in scoring but without the network.
/// A `quick` comparison reads only a sample.
pub fn compare(build: &Build, model: &Model, quick: bool) -> Result<Vec<Note>, PipelineError> {
    let settings = &model.contents().settings;
    let intake =
        Intake::new(settings.preparation, settings.mounting, &settings.machine, Commands::ALL);
    Ok(follow(build, intake, quick)?.notes().into_iter().chain(lossy_note(build, model)).collect())
}

/// What is wrong with the pictures of `build` whatever the model, given a `sample` of its frames and
/// the `optics` that were found from that, if any. A `quick` check reads only some frames.
pub fn check_pictures(
    build: &Build,
    (sample, optics): (&[Frame], Option<Optics>),
    quick: bool,
) -> Result<Vec<Note>, PipelineError> {
    let (misread, preset) = (misreading(sample), Preset::default());
    let Some(optics) = optics.filter(|_| misread.is_none()) else {
        return Ok(Vec::from_iter(misread.map(|cause| Note::new(Topic::Picture, cause))));
    };
    let preparation =
        Preparation { optics, style: preset.style(), side: preset.architecture().side };
    let machine = Machine { camera: Some(Camera::survey(sample, &optics)), ..Machine::default() };
    let intake = Intake::new(preparation, None, &machine, Commands::default());
    Ok(follow(build, intake, quick)?.own_picture_notes())
}

fn follow(build: &Build, mut intake: Intake, quick: bool) -> Result<Intake, PipelineError> {
    let [frames, layers] = if quick { QUICK_COMPARISON } else { [usize::MAX; 2] };
    for layer in build.layers().iter().step_by(build.layers().len().div_ceil(layers).max(1)) {
        for frame in layer.frames()?.take(frames) {
            let frame = frame?;
            let pushed = intake.push(&frame, &mut PreparedFrames::default());
            pushed.map_err(|error| refused(build.name(), frame.info, error))?;
            intake.discard_pictures();
        }
        intake.interrupt(&mut PreparedFrames::default());
    }
    Ok(intake)
}

/// Of the recordings whose commands were not matched, with their layers and the reasons.
fn unplaced_note(unmatched: &[(u32, String)]) -> Option<Note> {
    let ((layer, reason), others) = unmatched.split_first()?;
    let more =
        if others.is_empty() { String::new() } else { format!(" and {} more", others.len()) };
    Some(Note::new(Topic::Unplaced, format!("no frame is placed in layer {layer}{more}: {reason}")))
}

/// A warning if the build was compressed with loss and the model's training builds were not.
fn lossy_note(build: &Build, model: &Model) -> Option<Note> {
    let message = "the frames were compressed with loss, and the model is not known to have been \
                   trained on such frames, so the false-signal rate may not hold; record without \
                   loss, or train on builds that are stored alike";
    (model.description().provenance.lossy != Some(true) && build.is_lossy())
        .then(|| Note::new(Topic::Lossy, message))
}
