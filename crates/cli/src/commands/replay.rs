//! `replay`: playing a recorded build into a service as a camera would.

use std::path::PathBuf;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use anyhow::Context;
use meltwatch_builds::{Build, BuildError, OpenedLayers};
use meltwatch_frames::Frame;

use super::sending::{RETRY_FOR, SendingArgs};
use crate::source::SourceArgs;

const READER_ENDS_WITHIN: Duration = Duration::from_secs(30);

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

    /// The build's name [default: that of its folder]
    #[arg(long, value_name = "NAME")]
    name: Option<String>,

    /// The most frames in a message [default: a few milliseconds' worth]
    #[arg(long, value_name = "FRAMES", value_parser = clap::value_parser!(u16).range(1..))]
    batch: Option<u16>,

    #[command(flatten)]
    source: SourceArgs,

    #[command(flatten)]
    sending: SendingArgs,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let build = args.source.open(&args.build)?;
    let name = args.name.as_deref().unwrap_or(build.name());
    let mut options = args.sending.options(&args.machine, name, RETRY_FOR);
    options.rate_hz = (args.rate != 0.0).then_some(args.rate);
    options.batch_frames = args.batch.map(usize::from);

    let (unreadable, failure) = mpsc::channel();
    let cause = Arc::clone(&options.failure);
    let fail = move |error: BuildError| {
        cause.set(error.to_string()).ok();
        unreadable.send(error).ok()
    };
    let frames =
        repeated(build, args.repeat)?.map_while(move |frame| frame.map_err(&fail).ok()).fuse();
    let outcome = args.sending.run(
        options,
        async |client, options, on_verdict| client.replay(frames, options, on_verdict).await,
        || failure.try_recv().ok().map(Into::into),
    );
    // The reading thread ends by itself, and then removes the layers that it has unpacked.
    while failure.recv_timeout(READER_ENDS_WITHIN).is_ok() {}
    outcome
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
    let layers = (0..rounds).flat_map(move |_| build.layers().to_vec());
    let rounds = (0..rounds).flat_map(move |round| std::iter::repeat_n(round, count));
    Ok(rounds.zip(OpenedLayers::new(layers, u64::MAX)).flat_map(move |(round, opened)| {
        let (frames, error) = match opened {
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
