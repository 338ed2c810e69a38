//! Runs the detector over a recorded build.

use std::sync::mpsc::{SyncSender, sync_channel};

use anyhow::Context;
use indicatif::{ProgressBar, ProgressStyle};
use meltwatch_builds::{Build, BuildError, Layer};
use meltwatch_detect::{Detector, Judged, Output};
use meltwatch_frames::Frame;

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
    let (sender, batches) = sync_channel(1);
    std::thread::scope(|scope| {
        // Decoding the next frames goes on while these are scored.
        let reader = scope.spawn(move || read(build, &sender));
        for batch in batches {
            for frame in &batch {
                let place = || {
                    format!(
                        "{}, layer {}, frame {}",
                        build.name(),
                        frame.info.layer,
                        frame.info.index
                    )
                };
                detector.push(frame).with_context(place)?;
            }
            detector.poll_with(&mut inspect)?.into_iter().try_for_each(&mut take)?;
            bar.inc(batch.len() as u64);
        }
        reader.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
        anyhow::Ok(())
    })?;
    detector.end_layer();
    detector.poll_with(inspect)?.into_iter().try_for_each(take)?;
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

/// A bar with the time left. It draws only on a terminal.
pub(crate) fn bar_style(unit: &str) -> ProgressStyle {
    let template = format!("{{msg}} {{wide_bar}} {{human_pos}}/{{human_len}} {unit}, {{eta}} left");
    ProgressStyle::with_template(&template).unwrap_or_else(|_| ProgressStyle::default_bar())
}

/// Stops early, and without an error, when nobody takes the batches any more.
fn read(build: &Build, batches: &SyncSender<Vec<Frame>>) -> Result<(), BuildError> {
    let mut batch = Vec::new();
    for layer in build.layers() {
        for frame in layer.frames()? {
            let frame = frame?;
            let full = batch.len() + 1 >= BATCH.0.min(BATCH.1 / frame.data().len());
            batch.push(frame);
            if full && batches.send(std::mem::take(&mut batch)).is_err() {
                return Ok(());
            }
        }
    }
    let _ = batches.send(batch);
    Ok(())
}
