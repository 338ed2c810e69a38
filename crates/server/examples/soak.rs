//! Long runs of the real binary against simulated cameras, on loopback. Each prints what it
//! measured as JSON. Memory is read from `/proc`, so this is for Linux.
//!
//! ```text
//! cargo build --release
//! cargo run --release --example soak -- sound --seconds 600
//! ```

use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{BufRead, BufReader};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use clap::Parser;
use meltwatch_api::v1::{self, monitor_service_client::MonitorServiceClient};
use meltwatch_api::{Client, ClientOptions, ReplayOptions, Update};
use meltwatch_frames::Frame;
use meltwatch_sim::{FaultKind, PlacedFault, Scenario, Simulation};
use serde_json::{Value, json};
use tokio::sync::mpsc;
use tokio::task::JoinSet;

/// Further apart than the off-delay, so that each fault is an alarm of its own.
const LAYERS_BETWEEN_FAULTS: usize = 10;
const FAULTS: [FaultKind; 6] = {
    use FaultKind::{LostPool, LowPower, Overheating, Plume, Spatter, Twin};
    [Spatter, Plume, Twin, LowPower, Overheating, LostPool]
};
const CAMERAS: u32 = 8;
const SUBSCRIBERS: usize = 50;

#[derive(Clone, Copy, clap::ValueEnum)]
enum Run {
    /// A process in control that never repeats: alarms, latency and memory
    Sound,
    /// Faults of 100 frames: from the first faulty frame to the alarm's arrival at a subscriber
    Faults,
    /// Eight cameras that share the rate, and fifty subscribers of which one is stuck
    Crowd,
}

#[derive(Parser)]
struct Args {
    run: Run,
    /// How long the cameras run
    #[arg(long, default_value_t = 60)]
    seconds: u32,
    /// Frames a second
    #[arg(long, default_value_t = 10_000)]
    rate: u32,
    /// Send the same frames as fast as they are taken
    #[arg(long)]
    unpaced: bool,
    #[arg(long, default_value_t = 1)]
    seed: u64,
    #[arg(long, default_value = "models/demo.model")]
    model: PathBuf,
    #[arg(long, env = "MELTWATCH_BIN", default_value = "target/release/meltwatch")]
    binary: PathBuf,
}

impl Args {
    fn options(&self, cameras: u32) -> ReplayOptions {
        let mut options = ReplayOptions::new("soak", "simulated");
        options.rate_hz = (!self.unpaced).then_some(f64::from(self.rate / cameras));
        options
    }

    fn frames(&self, cameras: u32) -> usize {
        self.seconds as usize * (self.rate / cameras) as usize
    }
}

struct Server(Child);

impl Drop for Server {
    fn drop(&mut self) {
        self.0.kill().and_then(|()| self.0.wait()).ok();
    }
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let (args, data) = (Args::parse(), tempfile::tempdir()?);
    let serve = Command::new(&args.binary)
        .args(["serve", "--json", "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0"])
        .args(["--model".as_ref(), &*args.model, "--data".as_ref(), data.path()])
        .stdout(Stdio::piped())
        .spawn();
    let mut server = Server(serve.with_context(|| args.binary.display().to_string())?);
    let line = server.0.stdout.take().and_then(|out| BufReader::new(out).lines().next());
    let started: Value = serde_json::from_str(&line.context("the service did not start")??)?;
    let url = started["grpc"].as_str().context("the service gave no address")?;

    let (mut memory_mb, pid) = (Vec::new(), server.0.id());
    let run = async {
        match args.run {
            Run::Sound => sound(&args, url).await,
            Run::Faults => faults(&args, url).await,
            Run::Crowd => crowd(&args, url).await,
        }
    };
    let sample = async {
        loop {
            tokio::time::sleep(Duration::from_secs(args.seconds.into()) / 10).await;
            memory_mb.push(memory(pid, "VmRSS:"));
        }
    };
    let mut measured = tokio::select! { measured = run => measured?, never = sample => never };
    measured["service_memory_mb"] = json!({ "samples": memory_mb, "peak": memory(pid, "VmHWM:") });
    println!("{measured:#}");
    Ok(())
}

fn memory(pid: u32, field: &str) -> Option<u64> {
    let status = std::fs::read_to_string(format!("/proc/{pid}/status")).ok()?;
    let kilobytes: u64 = status.split_once(field)?.1.split_whitespace().next()?.parse().ok()?;
    Some(kilobytes / 1024)
}

fn endless(simulation: Simulation) -> impl Iterator<Item = Frame> + Send {
    (1..).flat_map(move |layer| simulation.layer(layer).frames())
}

/// Each alarm that is raised, with the moment of its arrival.
async fn alarms(url: &str) -> Result<impl AsyncFnOnce() -> Vec<(Instant, v1::AlarmChange)>> {
    let client = Client::connect(&ClientOptions::new(url)).await?;
    let mut changes = client.watch_alarms(v1::Filter::default(), None).await?;
    let (arrived, mut raised) = mpsc::unbounded_channel();
    tokio::spawn(async move {
        while let Ok(Update::Entry(change)) = changes.next().await {
            if change.change() == v1::Change::Raised {
                arrived.send((Instant::now(), change)).ok();
            }
        }
    });
    Ok(async move || {
        tokio::time::sleep(Duration::from_millis(500)).await;
        std::iter::from_fn(|| raised.try_recv().ok()).collect()
    })
}

async fn sound(args: &Args, url: &str) -> Result<Value> {
    let (client, alarms) = (Client::connect(&ClientOptions::new(url)).await?, alarms(url).await?);
    let frames = endless(Simulation::new(&Scenario::named("sound")?, args.seed)?);
    let report = client.replay(frames.take(args.frames(1)), args.options(1), |_| {}).await?;
    let alarms: Vec<_> = alarms().await.iter().map(|(_, alarm)| alarm.to_string()).collect();
    Ok(json!({ "replay": report, "alarms": alarms }))
}

async fn faults(args: &Args, url: &str) -> Result<Value> {
    let mut scenario = Scenario::named("sound")?;
    let (in_control, mut firsts) = (Simulation::new(&scenario, args.seed)?, vec![0]);
    while firsts[firsts.len() - 1] < args.frames(1) {
        firsts.push(firsts[firsts.len() - 1] + in_control.layer(firsts.len() as u32).frame_count());
    }
    let layers = (2..firsts.len() as u32 - 1).step_by(LAYERS_BETWEEN_FAULTS);
    let place = |(layer, &kind)| PlacedFault::run(kind, layer, 1000, 100);
    scenario.placed = layers.clone().zip(FAULTS.iter().cycle()).map(place).collect();
    scenario.layers = firsts.len() as u32;
    let simulation = Simulation::new(&scenario, args.seed)?;

    let (client, alarms) = (Client::connect(&ClientOptions::new(url)).await?, alarms(url).await?);
    let frames = endless(simulation.clone()).take(args.frames(1));
    let report = client.replay(frames, args.options(1), |_| {}).await?;
    let alarms = alarms().await;
    let delay = |layer: u32| {
        let label = simulation.layer(layer).labels()[0];
        let frame = firsts[layer as usize - 1] as u64 + label.first_frame;
        let due = report.started + Duration::from_secs(frame) / args.rate;
        let alarm =
            alarms.iter().find(|(_, alarm)| alarm.place.is_some_and(|at| at.layer == layer));
        let delay_ms = alarm.map(|(arrived, _)| (*arrived - due).as_micros() as f64 / 1e3);
        json!({ "fault": label.kind.to_string(), "alarm_after_ms": delay_ms })
    };
    let faults: Vec<_> = layers.map(delay).collect();
    Ok(json!({ "replay": report, "alarms": alarms.len(), "faults": faults }))
}

async fn crowd(args: &Args, url: &str) -> Result<Value> {
    // With a window of one byte that it never opens again, this one is stuck from the start.
    let narrow = tonic::transport::Endpoint::new(url.to_owned())?.initial_stream_window_size(1);
    let mut stuck = MonitorServiceClient::new(narrow.connect().await?);
    let _stuck = stuck.watch_events(v1::WatchEventsRequest::default()).await?;
    let mut subscribers = JoinSet::new();
    let (ended, end) = tokio::sync::watch::channel(false);
    for _ in 1..SUBSCRIBERS {
        let client = Client::connect(&ClientOptions::new(url)).await?;
        let (mut events, end) =
            (client.watch_events(v1::Filter::default(), None).await?, end.clone());
        subscribers.spawn(async move {
            let mut in_order = 0;
            loop {
                match tokio::time::timeout(Duration::from_secs(1), events.next()).await {
                    Ok(Ok(Update::Entry(event))) if event.sequence == in_order + 1 => in_order += 1,
                    Err(_) if !*end.borrow() => {}
                    _ => return in_order,
                }
            }
        });
    }

    // All see the same frames, so all must get the same verdicts.
    let simulation = Simulation::new(&Scenario::named("faulty")?, args.seed)?;
    let mut cameras = JoinSet::new();
    for _ in 0..CAMERAS {
        let client = Client::connect(&ClientOptions::new(url)).await?;
        let frames = endless(simulation.clone()).take(args.frames(CAMERAS));
        let options = args.options(CAMERAS);
        cameras.spawn(async move {
            let mut hasher = DefaultHasher::new();
            let hash = |verdict: &v1::Verdict| {
                (verdict.last_frame, verdict.score.to_bits()).hash(&mut hasher)
            };
            client.replay(frames, options, hash).await.map(|report| (hasher.finish(), report))
        });
    }
    let cameras = cameras.join_all().await.into_iter().collect::<Result<Vec<_>, _>>()?;
    ended.send_replace(true);
    let heard = subscribers.join_all().await;
    let reports = || cameras.iter().map(|(_, report)| report);
    Ok(json!({
        "verdicts_agree": cameras.iter().all(|(hash, _)| *hash == cameras[0].0),
        "frames_unscored": reports().map(|report| report.frames_unscored).sum::<u64>(),
        "latency_p99_ms": reports().map(|report| report.latency_p99_ms).fold(0.0, f64::max),
        "events_heard_in_order": { "least": heard.iter().min(), "most": heard.iter().max() },
    }))
}
