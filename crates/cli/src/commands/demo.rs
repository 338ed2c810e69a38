//! `demo`: the real service, a simulated camera and a subscriber, in one process.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Context;
use meltwatch_api::v1::{AlarmChange, Change, Filter, ListAlarmsRequest, Verdict};
use meltwatch_api::{Client, ClientOptions, ReplayOptions, ReplayReport, Update};
use meltwatch_detect::Model;
use meltwatch_frames::Frame;
use meltwatch_server::{Config, Service, build_report};
use meltwatch_sim::{Label, Scenario, Simulation};
use meltwatch_temporary::Temporary;
use serde::Serialize;

use crate::capacity::{self, DEMO_MODEL};
use crate::device::DeviceArgs;
use crate::interrupt::OrderlyStop;
use crate::output::{cannot_write, print_json, print_line, write_file};

const BUILD: &str = "demo";
/// The rate of the simulated camera.
const CAMERA_HZ: f64 = 10_000.0;
/// The demo takes this share of what the machine holds, since the simulator needs the same cores.
const SHARE_OF_CAPACITY: f64 = 0.4;
/// The journal's bound, since `--live` may be left running.
const JOURNAL_BYTES: u64 = 256 << 20;

#[derive(clap::Args)]
#[command(after_help = "Examples:\n  meltwatch demo\n  meltwatch demo --live")]
pub(crate) struct Args {
    /// Keep streaming, with the dashboard up, until Ctrl-C
    #[arg(long)]
    live: bool,

    /// Frames a second; 0 is as fast as they are scored [default: 10000, or less on a slow computer]
    #[arg(long, value_name = "HZ")]
    rate: Option<u32>,

    /// Another seed gives other frames with the same faults
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,

    /// The report to write [default: a new temporary file]
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,

    /// Print one JSON object at the end
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    device: DeviceArgs,
}

/// An injected fault, and when it was first signalled.
#[derive(Serialize)]
struct Fault {
    kind: String,
    layer: u32,
    first_frame: u64,
    last_frame: u64,
    found_after_frames: Option<u64>,
}

impl Fault {
    fn new(&Label { kind, layer, first_frame, last_frame, .. }: &Label) -> Self {
        Self { kind: kind.to_string(), layer, first_frame, last_frame, found_after_frames: None }
    }

    fn see(&mut self, verdict: &Verdict) {
        let overlaps =
            verdict.first_frame <= self.last_frame && self.first_frame <= verdict.last_frame;
        if verdict.signal && verdict.layer == self.layer && overlaps {
            self.found_after_frames.get_or_insert(verdict.last_frame - self.first_frame + 1);
        }
    }
}

#[derive(Serialize)]
struct Outcome {
    faults: Vec<Fault>,
    alarms: usize,
    rate_hz: Option<f64>,
    report: PathBuf,
    #[serde(flatten)]
    stream: ReplayReport,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let scenario = Scenario::named(BUILD)?;
    let simulation = Simulation::new(&scenario, args.seed)?;
    let mut faults: Vec<_> = simulation
        .layers()
        .flat_map(|layer| layer.labels().iter().map(Fault::new).collect::<Vec<_>>())
        .collect();
    let rate_hz = rate_hz(&args)?;
    let data = Temporary::folder().context("cannot make a temporary folder for the journal")?;
    let mut config = Config::new(data.path());
    // The faults come seconds apart, which the usual policy would count as one trouble.
    config.policy = "alarms.off_delay_frames = 2000".parse()?;
    config.limits.journal_bytes = JOURNAL_BYTES;

    let (stream, alarms) = tokio::runtime::Runtime::new()?.block_on(async {
        let device = args.device.clone();
        let service = Service::start(config, Model::from_bytes(DEMO_MODEL)?, move |model| {
            Ok(device.engine(model)?)
        })
        .await?;
        let frames = camera(scenario, args.seed, args.live);
        let streamed = stream(&args, &service, frames, rate_hz, &mut faults).await;
        service.shutdown().await?;
        streamed
    })?;

    let report = match args.out {
        Some(path) => path,
        None => {
            let file =
                tempfile::Builder::new().prefix("meltwatch-demo-").suffix(".html").tempfile();
            file.with_context(|| cannot_write(&std::env::temp_dir()))?.keep()?.1
        }
    };
    write_file(&report, build_report(data.path(), BUILD, None)?.html())?;
    let outcome = Outcome { faults, alarms, rate_hz, report, stream };
    if args.json { print_json(&outcome) } else { print_outcome(&outcome) }
}

/// `None` is as fast as the service takes the frames.
fn rate_hz(args: &Args) -> anyhow::Result<Option<f64>> {
    if let Some(rate) = args.rate {
        return Ok((rate > 0).then_some(rate.into()));
    }
    let model = Model::from_bytes(DEMO_MODEL)?;
    let most = capacity::frames_per_second(model, &args.device, Duration::from_millis(500))?;
    Ok(Some((500.0 * (SHARE_OF_CAPACITY * most / 500.0).floor()).clamp(500.0, CAMERA_HZ)))
}

/// The scenario once, or again and again with other frames and further layer numbers.
fn camera(scenario: Scenario, seed: u64, endless: bool) -> impl Iterator<Item = Frame> + Send {
    let height = scenario.layers;
    let rounds = (0..if endless { u32::MAX / height } else { 1 }).map_while(move |round| {
        Some((round, Simulation::new(&scenario, seed.wrapping_add(round.into())).ok()?))
    });
    rounds.flat_map(move |(round, simulation)| {
        simulation.layers().flat_map(|layer| layer.frames()).map(move |mut frame| {
            frame.info.layer += round * height;
            frame
        })
    })
}

/// Streams `frames` while it prints alarms. Returns how many were raised.
async fn stream(
    args: &Args,
    service: &Service,
    frames: impl Iterator<Item = Frame> + Send + 'static,
    rate_hz: Option<f64>,
    faults: &mut [Fault],
) -> anyhow::Result<(ReplayReport, usize)> {
    // With `--json`, standard output is for the one object.
    let say = |line: String| {
        if args.json {
            eprintln!("{line}");
            return Ok(());
        }
        print_line(line)
    };
    let client = Client::connect(&ClientOptions::new(service.grpc_url())).await?;
    let mut subscription = client.watch_alarms(Filter::default(), Some(0)).await?;
    say(format!(
        "The service is at {} and scores on the {}.",
        service.grpc_url(),
        service.device()
    ))?;
    if args.live {
        say(format!("The dashboard is at {}. Ctrl-C ends the stream.", service.http_url()))?;
    }
    let pace = match rate_hz {
        None => "as fast as it is scored".to_owned(),
        Some(rate) if rate < CAMERA_HZ && args.rate.is_none() => {
            format!("at {rate} frames/s, slowed for this computer from the camera's {CAMERA_HZ}")
        }
        Some(rate) => format!("at {rate} frames/s"),
    };
    say(format!(
        "Streaming a simulated build {pace}.\n\
         Faults were put into it. The service is not told where, and its alarms follow.\n"
    ))?;

    let mut options = ReplayOptions::new("simulator", BUILD);
    options.rate_hz = rate_hz;
    let stop = options.stop.clone();
    let _orderly = OrderlyStop::by(move || stop.cancel());
    let (mut after, mut raised) = (0, 0);
    let mut show = |alarm: &AlarmChange| {
        raised += usize::from(alarm.change() == Change::Raised);
        if alarm.change() == Change::Updated { Ok(()) } else { say(alarm.to_string()) }
    };
    let replay = client
        .replay(frames, options, |verdict| faults.iter_mut().for_each(|fault| fault.see(verdict)));
    let mut replay = std::pin::pin!(replay);
    let report = loop {
        tokio::select! {
            report = &mut replay => break report?,
            update = subscription.next() => if let Update::Entry(alarm) = update? {
                after = alarm.sequence;
                show(&alarm)?;
            },
        }
    };
    // The last alarms may be in the journal and not yet here.
    let rest =
        client.monitor().list_alarms(ListAlarmsRequest { after, ..Default::default() }).await?;
    rest.into_inner().changes.iter().try_for_each(&mut show)?;
    Ok((report, raised))
}

fn print_outcome(Outcome { faults, alarms, report, stream, .. }: &Outcome) -> anyhow::Result<()> {
    print_line(format_args!("\n{:<14}{:>5}  {:<14}Found", "Fault put in", "Layer", "Frames"))?;
    for Fault { kind, layer, first_frame, last_frame, found_after_frames } in faults {
        let found =
            found_after_frames.map_or("no".to_owned(), |frames| format!("after {frames} frames"));
        print_line(format_args!(
            "{kind:<14}{layer:>5}  {:<14}{found}",
            format!("{first_frame}–{last_frame}")
        ))?;
    }
    let found = faults.iter().filter(|fault| fault.found_after_frames.is_some()).count();
    print_line(format_args!(
        "\nFound {found} of {} faults and raised {alarms} alarms.",
        faults.len()
    ))?;
    print_line(stream)?;
    print_line(
        "A window is ten frames in a row, and signals when it is unusual. A few do so by chance, \
         so one signal is not yet an alarm.\n\
         Dark frames have the laser off. Latency is the time from a frame to its result.",
    )?;
    print_line(format_args!("Report: {}", report.display()))
}
