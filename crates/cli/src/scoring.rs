//! Runs the detector over a recorded build.

use anyhow::Context;
use indicatif::{ProgressBar, ProgressStyle};
use meltwatch_builds::{Build, Layer, LayerFrames};
use meltwatch_detect::parts::FrameSink;
use meltwatch_detect::{Detector, Judged, Note, Output};
use meltwatch_frames::FrameInfo;

use crate::opened_layers::OpenedLayers;
use crate::output::print_line;

/// A batch ends at this many frames, which gives every core work, or at this many bytes.
const BATCH_FRAMES: usize = 1200;
const BATCH_BYTES: usize = 16 << 20;
/// The commands of a layer with more frames would add much to the memory of the one being read.
const MOST_OPENED_AHEAD: u64 = 20_000;

/// Shows each window to `inspect`, and gives each output to `take`.
pub(crate) fn score_build(
    build: &Build,
    detector: &mut Detector,
    mut inspect: impl FnMut(Judged) + Send,
    mut take: impl FnMut(Output) -> anyhow::Result<()> + Send,
) -> anyhow::Result<()> {
    let bar = match build.layers().iter().map(Layer::frame_count).sum() {
        Some(frames) => ProgressBar::new(frames).with_style(bar_style("frames")),
        None => {
            ProgressBar::no_length().with_style(ProgressStyle::with_template("{human_pos} frames")?)
        }
    };
    // Within the pool, its threads do not fall asleep between one batch and the next.
    rayon::scope(|_| {
        let mut outputs = Vec::new();
        let opened = OpenedLayers::new(build.layers().iter().cloned(), MOST_OPENED_AHEAD);
        for (layer, source) in build.layers().iter().zip(opened) {
            let (mut source, mut has_more) = (source?, true);
            while has_more {
                // Three batches are under way: one is read and prepared, the one before it is
                // judged, and the outputs of a third are written.
                let push = |sink: FrameSink| push_batch(build.name(), &mut source, sink, &bar);
                let (polled, written) = rayon::join(
                    || detector.poll_beside(&mut inspect, push),
                    || outputs.drain(..).try_for_each(&mut take),
                );
                let (judged, pushed) = written.and(polled.map_err(Into::into))?;
                (outputs, has_more) = (judged, pushed?);
            }
            detector.end_layer_of(layer.number(), source.recorded());
        }
        outputs.into_iter().chain(detector.poll_with(&mut inspect)?).try_for_each(&mut take)
    })?;
    bar.finish_and_clear();

    let (name, counts) = (build.name(), detector.counts());
    anyhow::ensure!(counts.frames() > 0, "{name} has no frame that could be read");
    anyhow::ensure!(
        counts.dark < counts.frames(),
        "{name} is all dark: none of its {} frames shows a pool where the model expects one",
        counts.dark
    );
    anyhow::ensure!(
        counts.windows > 0,
        "{name} has no run of lit frames that is long enough for a window"
    );
    Ok(())
}

/// Says whether the layer may have more. Each frame is prepared while it is still in the cache.
fn push_batch(
    build: &str,
    source: &mut LayerFrames,
    mut sink: FrameSink,
    bar: &ProgressBar,
) -> anyhow::Result<bool> {
    let (mut frames, mut bytes) = (0, 0);
    while frames < BATCH_FRAMES
        && bytes < BATCH_BYTES
        && let Some(frame) = source.next().transpose()?
    {
        let FrameInfo { layer, index, .. } = frame.info;
        sink.push(&frame).with_context(|| format!("{build}, layer {layer}, frame {index}"))?;
        (frames, bytes) = (frames + 1, bytes + frame.data().len());
    }
    bar.inc(frames as u64);
    Ok(frames == BATCH_FRAMES || bytes >= BATCH_BYTES)
}

/// Prints each note on a line that begins with `label`.
pub(crate) fn print_notes(label: &str, notes: &[Note]) -> anyhow::Result<()> {
    notes.iter().try_for_each(|note| print_line(format_args!("{label:<13}{note}")))
}

/// A bar with the time left. It draws only on a terminal.
pub(crate) fn bar_style(unit: &str) -> ProgressStyle {
    let template = format!("{{msg}} {{wide_bar}} {{human_pos}}/{{human_len}} {unit}, {{eta}} left");
    ProgressStyle::with_template(&template).unwrap_or_else(|_| ProgressStyle::default_bar())
}
