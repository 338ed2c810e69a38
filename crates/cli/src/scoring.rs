//! Runs the detector over a recorded build.

use std::sync::mpsc::{SyncSender, sync_channel};

use anyhow::Context;
use indicatif::{ProgressBar, ProgressStyle};
use meltwatch_builds::{Build, BuildError, Layer};
use meltwatch_detect::{Detector, Judged, Note, Output};
use meltwatch_frames::{Frame, FrameInfo};

use crate::output::print_line;

/// A batch ends at this many frames, which gives every core work, or at this many bytes.
const BATCH: (usize, usize) = (600, 16 << 20);

/// Shows each window to `inspect`, and gives each output to `take`.
pub(crate) fn score_build(
    build: &Build,
    detector: &mut Detector,
    mut inspect: impl FnMut(Judged),
    mut take: impl FnMut(Output) -> anyhow::Result<()>,
) -> anyhow::Result<()> {
    let bar = match build.layers().iter().map(Layer::frame_count).sum() {
        Some(frames) => ProgressBar::new(frames).with_style(bar_style("frames")),
        None => {
            ProgressBar::no_length().with_style(ProgressStyle::with_template("{human_pos} frames")?)
        }
    };
    let (sender, batches) = sync_channel::<Batch>(1);
    std::thread::scope(|scope| {
        // Decoding the next frames goes on while these are scored.
        let reader = scope.spawn(move || read(build, &sender));
        for batch in batches {
            // And the batch before is judged while this one is followed through the camera model.
            let (outputs, refused) = detector.poll_and_push(&mut inspect, &batch.frames)?;
            outputs.into_iter().try_for_each(&mut take)?;
            if let Some((FrameInfo { layer, index, .. }, cause)) = refused {
                return Err(cause)
                    .context(format!("{}, layer {layer}, frame {index}", build.name()));
            }
            if let Some((layer, frames)) = batch.ends_layer {
                detector.end_layer_of(layer, frames);
            }
            bar.inc(batch.frames.len() as u64);
        }
        detector.poll_with(&mut inspect)?.into_iter().try_for_each(&mut take)?;
        reader.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
        anyhow::Ok(())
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

/// Consecutive frames of one layer.
struct Batch {
    frames: Vec<Frame>,
    /// The layer's number and length, if these are its last frames.
    ends_layer: Option<(u32, u64)>,
}

/// Stops early, and without an error, when nobody takes the batches any more.
fn read(build: &Build, batches: &SyncSender<Batch>) -> Result<(), BuildError> {
    for layer in build.layers() {
        let (mut source, mut frames) = (layer.frames()?, Vec::new());
        loop {
            let next = source.next().transpose()?;
            let ends_layer = next.is_none().then(|| (layer.number(), source.recorded()));
            frames.extend(next);
            let bytes = frames.first().map_or(0, |frame| frames.len() * frame.data().len());
            let due = ends_layer.is_some() || frames.len() >= BATCH.0 || bytes >= BATCH.1;
            if due
                && batches.send(Batch { frames: std::mem::take(&mut frames), ends_layer }).is_err()
            {
                return Ok(());
            }
            if ends_layer.is_some() {
                break;
            }
        }
    }
    Ok(())
}
