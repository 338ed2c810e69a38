//! The flags of every command that reads a recorded build.

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use meltwatch_builds::{
    Build, FormatOptions, JobOptions, LayerRange, ReadOptions, ScanPlan, SlicerFile, TimeAxis,
    VideoRange,
};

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

    /// The slicer's file [default: the one among the build's files]
    #[arg(long, value_name = "FILE")]
    job: Option<PathBuf>,

    /// Its layer that the first layer of frames shows, where 1 is its first with vectors
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    job_layer: Option<u32>,

    #[command(flatten)]
    vectors: VectorArgs,
}

/// What a slicer's file may leave open.
#[derive(Debug, Clone, clap::Args)]
pub(crate) struct VectorArgs {
    /// The laser in a slicer's file that this camera follows, from 1
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    laser: Option<u32>,

    /// The power of the vectors that have none in a slicer's file
    #[arg(long, value_name = "W", value_parser = positive)]
    job_power: Option<f32>,

    /// Their speed, likewise
    #[arg(long, value_name = "MM_PER_S", value_parser = positive)]
    job_speed: Option<f32>,
}

impl VectorArgs {
    pub(crate) fn options(&self) -> JobOptions {
        let mut job = JobOptions::default();
        (job.laser, job.power_w, job.speed_mm_s) = (self.laser, self.job_power, self.job_speed);
        job
    }
}

pub(crate) fn positive(text: &str) -> Result<f32, &'static str> {
    text.parse()
        .ok()
        .filter(|it: &f32| it.is_normal() && *it > 0.0)
        .ok_or("write a positive number")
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
    /// The first layer that is asked for.
    pub(crate) fn first_layer(&self, last: u32) -> Option<u32> {
        (1..=last).find(|&layer| self.layers.is_none_or(|range| range.contains(layer)))
    }

    pub(crate) fn job(&self) -> JobOptions {
        let mut job = self.vectors.options();
        (job.file, job.first_layer) = (self.job.clone(), self.job_layer);
        job
    }

    pub(crate) fn open(&self, path: &Path) -> anyhow::Result<Build> {
        let (parent, name) = (path.parent().unwrap_or(path), path.file_name().unwrap_or_default());
        let parent = if parent == Path::new("") { Path::new(".") } else { parent };
        match Build::laser_folders(parent).into_iter().find(|(folder, _)| name == &folder[..]) {
            Some((folder, laser)) => self.open_camera(parent, &folder, Some(laser)),
            None => self.open_with(path, self.job()),
        }
    }

    /// One camera's `folder` in a `build`, which may hold the slicer's file for all of them.
    pub(crate) fn open_camera(
        &self,
        build: &Path,
        folder: &str,
        laser: Option<u32>,
    ) -> anyhow::Result<Build> {
        let (mut job, path) = (self.job(), build.join(folder));
        let is_alone = SlicerFile::only_one_in(&path).is_none() && ScanPlan::open(&path).is_err();
        job.file = job.file.or(SlicerFile::only_one_in(build).filter(|_| is_alone));
        job.laser = job.laser.or(laser);
        self.open_with(&path, job)
    }

    fn open_with(&self, path: &Path, job: JobOptions) -> anyhow::Result<Build> {
        let mut formats = FormatOptions::default();
        formats.job = job;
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
