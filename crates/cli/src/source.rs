//! The flags of every command that reads a recorded build.

use std::num::NonZeroUsize;
use std::path::Path;

use meltwatch_builds::{Build, FormatOptions, LayerRange, ReadOptions, TimeAxis, VideoRange};

#[derive(Debug, Clone, clap::Args)]
pub(crate) struct SourceArgs {
    /// Read only these layers: 5, 5-10 or 5-
    #[arg(long, value_name = "RANGE")]
    layers: Option<LayerRange>,

    /// Stop at a damaged frame or file, a missing layer, or frames that would be passed over
    #[arg(long)]
    strict: bool,

    /// The frames in an HDF5 or .npz file that has several stacks: their name inside the file, of which
    /// the last part is enough
    #[arg(long, value_name = "NAME")]
    dataset: Option<String>,

    /// The melt pool's channel in a TIFF file or an array that has several, from 1
    #[arg(long, value_name = "N")]
    channel: Option<NonZeroUsize>,

    /// The axis of an array that counts the frames
    #[arg(long, value_enum, value_name = "AXIS", default_value_t)]
    time_axis: Axis,

    /// The levels of a video: full is 0 to 255, limited is 16 to 235
    #[arg(long, value_enum, value_name = "RANGE", default_value_t)]
    video_range: Range,
}

#[derive(Debug, Clone, Copy, Default, clap::ValueEnum)]
enum Axis {
    #[default]
    Auto,
    First,
    Last,
}

#[derive(Debug, Clone, Copy, Default, clap::ValueEnum)]
enum Range {
    #[default]
    Auto,
    Full,
    Limited,
}

impl SourceArgs {
    pub(crate) fn open(&self, path: &Path) -> anyhow::Result<Build> {
        let mut formats = FormatOptions::default();
        formats.dataset.clone_from(&self.dataset);
        formats.channel = self.channel;
        formats.time_axis = match self.time_axis {
            Axis::Auto => None,
            Axis::First => Some(TimeAxis::First),
            Axis::Last => Some(TimeAxis::Last),
        };
        formats.video_range = match self.video_range {
            Range::Auto => None,
            Range::Full => Some(VideoRange::Full),
            Range::Limited => Some(VideoRange::Limited),
        };
        let options = ReadOptions { layers: self.layers, strict: self.strict };
        Ok(Build::open_with(path, &options, &formats)?)
    }
}
