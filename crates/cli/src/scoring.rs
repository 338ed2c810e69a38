//! Runs the detector over a recorded build.

use anyhow::Context;
use indicatif::{ProgressBar, ProgressStyle};
use meltwatch_builds::{Build, Layer};
use meltwatch_detect::{Detector, Judged, Note, Output};
use meltwatch_frames::FrameInfo;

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
    for layer in build.layers() {
        let (mut source, mut is_read) = (layer.frames()?, false);
        while !is_read {
            let (mut count, mut bytes, mut failure) = (0, 0, Ok(()));
            // The batch before is judged while this one is read, and each frame of this one goes
            // through the camera model while it is still in the cache.
            let batch = std::iter::from_fn(|| {
                if count >= BATCH.0 || bytes >= BATCH.1 {
                    return None;
                }
                let next = source.next();
                is_read = next.is_none();
                let frame = next?.map_err(|error| failure = Err(error)).ok()?;
                (count, bytes) = (count + 1, bytes + frame.data().len());
                Some(frame)
            });
            let (outputs, refused) = detector.poll_and_push(&mut inspect, batch)?;
            outputs.into_iter().try_for_each(&mut take)?;
            if let Some((FrameInfo { layer, index, .. }, cause)) = refused {
                return Err(cause)
                    .context(format!("{}, layer {layer}, frame {index}", build.name()));
            }
            failure?;
            bar.inc(count as u64);
        }
        detector.end_layer_of(layer.number(), source.recorded());
    }
    detector.poll_with(&mut inspect)?.into_iter().try_for_each(&mut take)?;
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
