//! `replay`: playing a recorded build into a service as a camera would.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::mpsc;

use anyhow::Context;
use meltwatch_api::{ReplayOptions, v1::Verdict};
use meltwatch_builds::{Build, BuildError};
use meltwatch_frames::Frame;

use super::remote::{self, ConnectionArgs};
use crate::output::cannot_write;
use crate::source::SourceArgs;

#[derive(clap::Args)]
#[command(after_help = "Example:\n  meltwatch replay builds/job-17 --rate 10000 --json")]
pub(crate) struct Args {
    /// A folder, a zip file, or a single stack or video
    build: PathBuf,

    /// Frames a second, as a live camera; 0 sends as fast as the service takes them
    #[arg(long, value_name = "HZ", default_value_t = 10_000.0)]
    rate: f64,

    /// Send the build this many times, as further layers
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..))]
    repeat: u32,

    /// The printer's name
    #[arg(long, value_name = "NAME", default_value = "replay")]
    machine: String,

    /// The camera's name [default: the first free one]
    #[arg(long, value_name = "NAME")]
    camera: Option<String>,

    /// The build's name [default: that of its folder]
    #[arg(long, value_name = "NAME")]
    name: Option<String>,

    /// The most frames in a message [default: a few milliseconds' worth]
    #[arg(long, value_name = "FRAMES", value_parser = clap::value_parser!(u16).range(1..))]
    batch: Option<u16>,

    /// Write the verdicts received, in the leading columns of windows.csv
    #[arg(long, value_name = "CSV")]
    verdicts: Option<PathBuf>,

    /// Print one JSON object
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    source: SourceArgs,

    #[command(flatten)]
    connection: ConnectionArgs,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let build = args.source.open(&args.build)?;
    let name = args.name.unwrap_or_else(|| build.name().to_owned());
    let mut options = ReplayOptions::new(args.machine, name);
    options.camera = args.camera.unwrap_or_default();
    options.rate_hz = (args.rate != 0.0).then_some(args.rate);
    options.batch_frames = args.batch.map(usize::from);
    let mut table = args.verdicts.as_deref().map(VerdictTable::create).transpose()?;

    // What cannot be read ends the stream in good order, and is reported afterwards.
    let (unreadable, failure) = mpsc::channel();
    let frames = repeated(build, args.repeat)?
        .map_while(move |frame| frame.map_err(|error| unreadable.send(error)).ok())
        .fuse();
    args.connection.run(async |client| {
        let stop = options.stop.clone();
        tokio::spawn(async move {
            if tokio::signal::ctrl_c().await.is_ok() {
                stop.cancel();
                // A second one does not wait for the service.
                tokio::signal::ctrl_c().await.ok();
                std::process::exit(130);
            }
        });
        let write = |verdict: &Verdict| table.iter_mut().for_each(|table| table.write(verdict));
        let report = client.replay(frames, options, write).await;
        if let Ok(error) = failure.try_recv() {
            return Err(error.into());
        }
        table.map(VerdictTable::finish).transpose()?;
        remote::print(&report?, args.json)
    })
}

/// Each round's layers follow those of the round before.
fn repeated(
    build: Build,
    rounds: u32,
) -> anyhow::Result<impl Iterator<Item = Result<Frame, BuildError>> + Send> {
    let numbers = || build.layers().iter().map(|layer| layer.number());
    let (first, last) = (numbers().min().unwrap_or(0), numbers().max().unwrap_or(0));
    let height = (last - first).saturating_add(1);
    let top = height.checked_mul(rounds - 1).and_then(|added| added.checked_add(last));
    top.context("so many repeats would run out of layer numbers")?;

    let count = build.layers().len();
    let layers = (0..rounds).flat_map(move |round| (0..count).map(move |at| (round, at)));
    Ok(layers.flat_map(move |(round, at)| {
        let (frames, error) = match build.layers()[at].frames() {
            Ok(frames) => (Some(frames), None),
            Err(error) => (None, Some(Err(error))),
        };
        let raise = move |mut frame: Frame| {
            frame.info.layer += round * height;
            frame
        };
        frames.into_iter().flatten().chain(error).map(move |frame| frame.map(raise))
    }))
}

struct VerdictTable {
    path: PathBuf,
    /// The first failure takes the file's place.
    file: io::Result<BufWriter<File>>,
}

impl VerdictTable {
    fn create(path: &Path) -> anyhow::Result<Self> {
        let mut file = BufWriter::new(File::create(path).with_context(|| cannot_write(path))?);
        writeln!(file, "layer,first_frame,last_frame,t2,s2,signal")?;
        Ok(Self { path: path.to_owned(), file: Ok(file) })
    }

    fn write(&mut self, verdict: &Verdict) {
        let Verdict { layer, first_frame, last_frame, statistics, signal, .. } = *verdict;
        let (statistics, signal) = (statistics.unwrap_or_default(), u8::from(signal));
        let (t2, s2) = (statistics.t2, statistics.s2);
        if let Ok(file) = &mut self.file
            && let Err(error) =
                writeln!(file, "{layer},{first_frame},{last_frame},{t2},{s2},{signal}")
        {
            self.file = Err(error);
        }
    }

    fn finish(self) -> anyhow::Result<()> {
        self.file.and_then(|mut file| file.flush()).with_context(|| cannot_write(&self.path))
    }
}
