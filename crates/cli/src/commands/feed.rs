//! `feed`: streaming raw frames from standard input into a service.

use std::io::{self, IsTerminal};
use std::path::PathBuf;
use std::sync::mpsc;
use std::time::{Duration, SystemTime};

use anyhow::ensure;
use meltwatch_feed::{CounterRange, Feed, FeedOptions, LayerEnd, RecordLayout};
use meltwatch_frames::{FrameFormat, PixelFormat};

use super::sending::{RETRY_FOR, SendingArgs};
use crate::source::VectorArgs;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  grabber | meltwatch feed --size 120x120 --format mono8 --camera coaxial --name job-17
  grabber | meltwatch feed --size 120x120 --format mono12p --record counter:u16,time_ns:u64 --commands xypt/
  meltwatch feed --size 120x120 --format mono8 --pace recording --json < frames.raw")]
pub(crate) struct Args {
    /// Pixels in a row, and rows in a frame
    #[arg(long, value_name = "WIDTHxHEIGHT", value_parser = size)]
    size: (u32, u32),

    /// mono8, mono10, mono10p, mono10packed, mono12, mono12p, mono12packed or mono16
    #[arg(long, value_name = "NAME", default_value = "mono8")]
    format: PixelFormat,

    /// Whether the frames can wait [default: recording from a file, else live]
    #[arg(long)]
    pace: Option<Pace>,

    /// What precedes each frame, as NAME:TYPE,... Names: index or counter, time_ns or time_us,
    /// layer, part, x_mm, y_mm, power_w. Types: u8, u16, u32, u64, f32, f64, little-endian unless
    /// `be` follows. skip:N passes over N bytes
    #[arg(long, value_name = "FIELDS", num_args = 0..=1)]
    #[arg(default_missing_value = "index:u64,time_ns:u64,layer:u32")]
    record: Option<RecordLayout>,

    /// The values that the record's counter runs through, such as 1-65535 [default: all of its type]
    #[arg(long, value_name = "FIRST-LAST", requires = "record")]
    counter_range: Option<CounterRange>,

    /// Scan commands, which give frames their position and power: a slicer's file, or timed commands in a
    /// file, a folder or a zip file
    #[arg(long, value_name = "PATH")]
    commands: Option<PathBuf>,

    #[command(flatten)]
    vectors: VectorArgs,

    /// What ends a layer: a pause such as 2s, a number of frames, `commands` or `never` [default:
    /// the record's layer or index, else the commands of a recording, else 1s]
    #[arg(long, value_name = "WHEN")]
    layer_end: Option<LayerEnd>,

    /// The first layer's number [default: the first that has commands, else 1]
    #[arg(long, value_name = "N")]
    first_layer: Option<u32>,

    /// The printer's name
    #[arg(long, value_name = "NAME", default_value = "feed")]
    machine: String,

    /// The build's name [default: the date and time]
    #[arg(long, value_name = "NAME")]
    name: Option<String>,

    #[command(flatten)]
    sending: SendingArgs,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Pace {
    /// A camera: frames that cannot be scored in time are skipped and counted
    Live,
    /// Reading slows down to what the service takes
    Recording,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    ensure!(!io::stdin().is_terminal(), "feed reads raw frames from standard input: pipe them in");
    let format = FrameFormat::new(args.size.0, args.size.1, args.format)?;
    let mut how = FeedOptions::default();
    (how.record, how.counter_range, how.commands) =
        (args.record, args.counter_range, args.commands);
    (how.layer_end, how.first_layer) = (args.layer_end, args.first_layer);
    how.job = args.vectors.options();
    how.is_live = args.pace.map(|pace| pace == Pace::Live);
    let feed = Feed::new(format, &how)?;

    let now = || humantime::format_rfc3339_seconds(SystemTime::now()).to_string();
    let retry_for = if feed.is_live() { Duration::MAX } else { RETRY_FOR };
    let options = args.sending.options(&args.machine, &args.name.unwrap_or_else(now), retry_for);
    let (failed, failure) = mpsc::channel();
    args.sending.run(
        options,
        async |client, options, on_verdict| feed.send(&client, &options, on_verdict, failed).await,
        || failure.try_recv().ok().map(Into::into),
    )
}

fn size(text: &str) -> Result<(u32, u32), &'static str> {
    let sides = text.split_once(['x', 'X', '×']);
    let parse = |(width, height): (&str, &str)| width.parse().ok().zip(height.parse().ok());
    sides.and_then(parse).ok_or("write the width and the height in pixels, as in 120x128")
}
