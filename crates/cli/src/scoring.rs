//! What the commands that score a recorded build show.

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use meltwatch_builds::{Build, Layer};
use meltwatch_detect::Note;

use crate::output::print_line;

/// A bar for the frames of `build`, which goes when it is dropped.
pub(crate) fn frames_bar(build: &Build) -> anyhow::Result<ProgressBar> {
    let bar = match build.layers().iter().map(Layer::frame_count).sum() {
        Some(frames) => ProgressBar::new(frames).with_style(bar_style("frames")),
        None => {
            ProgressBar::no_length().with_style(ProgressStyle::with_template("{human_pos} frames")?)
        }
    };
    Ok(bar.with_finish(ProgressFinish::AndClear))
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
