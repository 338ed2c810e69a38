//! `feed`: streaming raw frames from standard input into a service.
//!
//! One thread only reads, so that the camera never waits for anything else. A second cuts what it
//! has read into frames, layers and batches, which the sender of `replay` takes from there.

mod batcher;
mod counter;
mod input;
mod layers;
mod plan;
mod record;

use std::io::{self, IsTerminal};
use std::path::PathBuf;
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, SystemTime};

use anyhow::ensure;
use meltwatch_api::{Source, Timing};
use meltwatch_frames::{FrameFormat, PixelFormat};

use self::batcher::Batcher;
use self::counter::CounterRange;
use self::layers::{LayerEnd, Layers};
use self::plan::Plan;
use self::record::{Field, Layout};
use super::sending::{RETRY_FOR, SendingArgs};

/// Shorter than any recoating, and longer than any jump of the laser.
const LAYER_PAUSE: Duration = Duration::from_secs(1);
const WAITING_BATCHES: usize = 32;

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
    record: Option<Layout>,

    /// The values that the record's counter runs through, such as 1-65535 [default: all of its type]
    #[arg(long, value_name = "FIRST-LAST", requires = "record")]
    counter_range: Option<CounterRange>,

    /// Scan commands, which give frames their position and power: a file, a folder or a zip file
    #[arg(long, value_name = "PATH")]
    commands: Option<PathBuf>,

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
    let is_live = args.pace.map_or_else(|| !input::is_file(), |pace| pace == Pace::Live);
    let layers = args.layers(is_live)?;

    let now = || humantime::format_rfc3339_seconds(SystemTime::now()).to_string();
    let name = args.name.clone().unwrap_or_else(now);
    let retry_for = if is_live { Duration::MAX } else { RETRY_FOR };
    let options = args.sending.options(&args.machine, &name, retry_for);
    let (outgoing, batches) = tokio::sync::mpsc::channel(WAITING_BATCHES);
    let timing = if is_live { Timing::Live } else { Timing::Recording };
    let source = Source { format, timing, marks_layer_ends: layers.are_ends_prompt(), batches };

    let (failed, failure) = mpsc::channel();
    args.sending.run(
        options,
        async |client, options, on_verdict| {
            let chunks = input::read_stdin(layers.record_bytes() + format.byte_len());
            thread::spawn(move || {
                // The batcher outlives the message, which is thus there when the stream ends.
                let mut batcher = Batcher::new(format, layers, outgoing);
                batcher.run(&chunks).map_err(|error| failed.send(error)).ok();
            });
            client.send(source, &options, on_verdict).await
        },
        || failure.try_recv().ok(),
    )
}

impl Args {
    fn layers(&self, is_live: bool) -> anyhow::Result<Layers> {
        let layout = self.record.clone().unwrap_or_default();
        let is_told = layout.has(Field::Layer) || layout.has(Field::Index);
        ensure!(
            !is_told || self.layer_end.is_none(),
            "--layer-end contradicts a record with `layer` or `index`, which says where layers end"
        );
        ensure!(
            !layout.has(Field::Layer) || self.first_layer.is_none(),
            "--first-layer contradicts a record with `layer`"
        );
        ensure!(
            self.layer_end != Some(LayerEnd::Commands) || self.commands.is_some(),
            "--layer-end commands needs --commands"
        );
        ensure!(
            self.counter_range.is_none() || layout.counter_range().is_some(),
            "--counter-range needs a record with `counter` or `index`"
        );
        let end = self.layer_end.unwrap_or(match &self.commands {
            _ if is_told => LayerEnd::Never,
            Some(_) if !is_live && !layout.has_time() => LayerEnd::Commands,
            _ => LayerEnd::Pause(LAYER_PAUSE),
        });
        let plan = self.commands.as_deref().map(|path| Plan::open(path, self.first_layer));
        let plan = plan.transpose()?;
        let first = self.first_layer.or(plan.as_ref().map(Plan::layer)).unwrap_or(1);
        Ok(Layers::new(layout, self.counter_range, end, plan, first, is_live))
    }
}

fn size(text: &str) -> Result<(u32, u32), &'static str> {
    let sides = text.split_once(['x', 'X', '×']);
    let parse = |(width, height): (&str, &str)| width.parse().ok().zip(height.parse().ok());
    sides.and_then(parse).ok_or("write the width and the height in pixels, as in 120x128")
}
