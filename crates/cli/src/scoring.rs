//! Runs the detector over a recorded build.

use anyhow::Context;
use indicatif::{ProgressBar, ProgressStyle};
use meltwatch_builds::{Build, BuildError, Layer, LayerFrames};
use meltwatch_detect::{Detector, Judged, Note, Output};
use meltwatch_frames::{Frame, FrameInfo};

use crate::output::print_line;

/// A batch ends at this many frames, which gives every core work, or at this many bytes.
const BATCH: (usize, usize) = (600, 16 << 20);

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
        for layer in build.layers() {
            let mut batch = Batch { source: layer.frames()?, taken: (0, 0), end: None };
            while batch.end.take().transpose()?.is_none() {
                // Three batches are under way: one is read and prepared, the one before it is
                // judged, and the outputs of a third are written.
                let (polled, written) = rayon::join(
                    || detector.poll_and_push(&mut inspect, &mut batch),
                    || outputs.drain(..).try_for_each(&mut take),
                );
                let (judged, refused) = written.and(polled.map_err(Into::into))?;
                if let Some((FrameInfo { layer, index, .. }, cause)) = refused {
                    return Err(cause)
                        .context(format!("{}, layer {layer}, frame {index}", build.name()));
                }
                outputs = judged;
                bar.inc(std::mem::take(&mut batch.taken).0 as u64);
            }
            detector.end_layer_of(layer.number(), batch.source.recorded());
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

/// Prints each note on a line that begins with `label`.
pub(crate) fn print_notes(label: &str, notes: &[Note]) -> anyhow::Result<()> {
    notes.iter().try_for_each(|note| print_line(format_args!("{label:<13}{note}")))
}

/// A bar with the time left. It draws only on a terminal.
pub(crate) fn bar_style(unit: &str) -> ProgressStyle {
    let template = format!("{{msg}} {{wide_bar}} {{human_pos}}/{{human_len}} {unit}, {{eta}} left");
    ProgressStyle::with_template(&template).unwrap_or_else(|_| ProgressStyle::default_bar())
}

/// A layer's frames, which pause when a batch is full. They are read as they are asked for, so
/// that each is prepared while it is still in the cache.
struct Batch {
    source: LayerFrames,
    /// The frames and the bytes in the batch so far.
    taken: (usize, usize),
    /// How the layer has ended, if it has.
    end: Option<Result<(), BuildError>>,
}

impl Iterator for Batch {
    type Item = Frame;

    fn next(&mut self) -> Option<Frame> {
        if self.taken.0 >= BATCH.0 || self.taken.1 >= BATCH.1 {
            return None;
        }
        match self.source.next().transpose() {
            Ok(Some(frame)) => {
                self.taken = (self.taken.0 + 1, self.taken.1 + frame.data().len());
                return Some(frame);
            }
            end => self.end = Some(end.map(drop)),
        }
        None
    }
}
