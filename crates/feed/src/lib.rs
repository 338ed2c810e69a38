//! Streams raw frames from standard input into a service, as `meltwatch feed` does.
//!
//! One thread only reads, so that the camera never waits for anything else. A second cuts what it
//! has read into frames, layers and batches, which the client's sender takes from there.

mod batcher;
mod counter;
mod input;
mod layers;
mod plan;
mod record;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::mpsc::Sender;
use std::thread;

use anyhow::ensure;
use meltwatch_api::{
    Client, ClientError, ReplayOptions, ReplayReport, Source, Timing, v1::Verdict,
};
use meltwatch_builds::{JobOptions, Placer, ScanPlan, SlicerFile};
use meltwatch_frames::FrameFormat;

use self::batcher::Batcher;
pub use self::counter::CounterRange;
pub use self::layers::LayerEnd;
use self::layers::Layers;
use self::plan::Plan;
use self::record::Field;
pub use self::record::RecordLayout;

const WAITING_BATCHES: usize = 32;

/// Why the options or the input cannot be used.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub struct FeedError(anyhow::Error);

/// How the input is cut into layers. Each field is the flag of that name in `docs/feed.md`.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
#[expect(missing_docs)]
pub struct FeedOptions {
    pub record: Option<RecordLayout>,
    pub counter_range: Option<CounterRange>,
    pub commands: Option<PathBuf>,
    pub layer_end: Option<LayerEnd>,
    pub first_layer: Option<u32>,
    /// How a slicer's file among the `commands` goes with the frames.
    pub job: JobOptions,
    /// Whether the frames cannot wait. By default they can if the input is a file.
    pub is_live: Option<bool>,
}

/// Standard input, ready to be sent.
pub struct Feed {
    format: FrameFormat,
    layers: Layers,
    placer: Option<Placer>,
    is_live: bool,
}

impl Feed {
    /// Checks the `options`, and reads the first layer's commands.
    pub fn new(format: FrameFormat, options: &FeedOptions) -> Result<Self, FeedError> {
        let is_live = options.is_live.unwrap_or_else(|| !input::is_file());
        let job = options.slicer_file().map_err(FeedError)?;
        let commands = options.commands.as_deref().filter(|_| job.is_none());
        let mut layers = options.layers(commands, is_live).map_err(FeedError)?;
        layers.last_commanded = layers.last_commanded.or(job.as_ref().map(SlicerFile::last_layer));
        let placer = job.map(Placer::new).transpose().map_err(|error| FeedError(error.into()))?;
        Ok(Self { format, layers, placer, is_live })
    }

    /// Whether the frames cannot wait.
    pub fn is_live(&self) -> bool {
        self.is_live
    }

    /// Streams until the input ends. Input that cannot be read or ends too early aborts the stream, and
    /// `failed` has then been told why.
    pub async fn send(
        self,
        client: &Client,
        options: &ReplayOptions,
        on_verdict: impl FnMut(&Verdict),
        failed: Sender<FeedError>,
    ) -> Result<ReplayReport, ClientError> {
        let Self { format, layers, placer, is_live } = self;
        let (outgoing, batches) = tokio::sync::mpsc::channel(WAITING_BATCHES);
        let timing = if is_live { Timing::Live } else { Timing::Recording };
        let source = Source { format, timing, marks_layer_ends: layers.are_ends_prompt(), batches };
        let chunks = input::read_stdin(layers.record_bytes() + format.byte_len());
        let cause = Arc::clone(&options.failure);
        thread::spawn(move || {
            // The batcher outlives the message, which is thus there when the stream ends.
            let mut batcher = Batcher::new(format, (layers, placer), outgoing);
            if let Err(error) = batcher.run(&chunks) {
                cause.set(format!("{error:#}")).ok();
                failed.send(FeedError(error)).ok();
            }
        });
        client.send(source, options, on_verdict).await
    }
}

impl FeedOptions {
    /// If the commands are a slicer's file, or a folder with one and no timed commands.
    fn slicer_file(&self) -> anyhow::Result<Option<SlicerFile>> {
        let file = self.commands.as_ref().and_then(|path| match SlicerFile::is_named_so(path) {
            true => Some(path.clone()),
            false => SlicerFile::only_one_in(path).filter(|_| ScanPlan::open(path).is_err()),
        });
        Ok(file.map(|file| SlicerFile::open(&file, &self.job)).transpose()?)
    }

    /// `commands` are timed ones.
    fn layers(&self, commands: Option<&Path>, is_live: bool) -> anyhow::Result<Layers> {
        let layout = self.record.clone().unwrap_or_default();
        let is_told = layout.has(Field::Layer) || layout.has(Field::Index);
        ensure!(
            !is_told || self.layer_end.is_none(),
            "--layer-end contradicts a record with `layer` or `index`, which says where layers end"
        );
        ensure!(
            !layout.has(Field::Layer) || self.first_layer.is_none(),
            "--first-layer contradicts a record with `layer`"
        );
        ensure!(
            self.layer_end != Some(LayerEnd::Commands) || commands.is_some(),
            "--layer-end commands needs --commands, with a trigger for each frame"
        );
        ensure!(
            self.counter_range.is_none() || layout.counter_range().is_some(),
            "--counter-range needs a record with `counter` or `index`"
        );
        let end = self.layer_end.unwrap_or(match commands {
            _ if is_told => LayerEnd::Never,
            Some(_) if !is_live && !layout.has_time() => LayerEnd::Commands,
            _ => LayerEnd::Pause(Source::LAYER_PAUSE),
        });
        let plan = commands.map(|path| Plan::open(path, self.first_layer));
        let plan = plan.transpose()?;
        let first = self.first_layer.or(plan.as_ref().map(Plan::layer)).unwrap_or(1);
        let last_commanded = plan.as_ref().and_then(Plan::last_layer);
        let mut layers = Layers::new(layout, self.counter_range, end, plan, first, is_live);
        layers.last_commanded = last_commanded;
        Ok(layers)
    }
}
