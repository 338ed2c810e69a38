//! `bench`: the frame rate that this machine holds, and the speed of the network alone.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use meltwatch_detect::parts::{Input, Readouts};
use meltwatch_detect::{Model, Preset};
use meltwatch_kernel::{BATCH, Isa, PixelScale, Weights};

use crate::capacity::{self, DEMO_MODEL};
use crate::device::DeviceArgs;
use crate::output::{print_json, print_line, write_file};

/// Windows in each call of the engine: several batches for each of many cores.
const WINDOWS: usize = 20 * BATCH;

#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  meltwatch bench --model steel.model\n  meltwatch bench --preset paper --device gpu"
)]
pub(crate) struct Args {
    /// A model from `train`
    #[arg(long, required_unless_present = "preset", conflicts_with = "preset")]
    model: Option<PathBuf>,

    /// Measure an untrained network instead: realtime, paper or frame
    #[arg(long, value_name = "NAME")]
    preset: Option<Preset>,

    /// How long to measure each figure
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u64).range(1..=3600))]
    seconds: u64,

    /// Write the network, the input and the results as JSON, to compare with another engine
    #[arg(long, value_name = "FILE")]
    export: Option<PathBuf>,

    /// Print one JSON object
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    device: DeviceArgs,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let preset = args.preset.unwrap_or_default();
    let given = args.model.as_deref().map(Model::load).transpose()?;
    let (weights, hop) = match &given {
        Some(model) => (model.parts().weights.clone(), model.description().hop),
        None => (Weights::random(preset.architecture(), 0)?, preset.hop()),
    };
    let (architecture, pixels) = (weights.architecture(), weights.architecture().pixels());
    let scale = PixelScale { mean: vec![0.0; pixels], weight: vec![10.0; pixels] };
    let engine = args.device.processor()?.engine_from_parts(&weights, &scale)?;

    // The network's speed does not depend on what the pictures show.
    let starts: Vec<_> = (0..WINDOWS).map(|window| window * hop).collect();
    let contexts = vec![Default::default(); (WINDOWS - 1) * hop + architecture.window];
    let pictures: Vec<_> = (0..contexts.len() * pixels).map(|at| (at * at % 251) as u8).collect();
    let input = Input { pictures: &pictures, contexts: &contexts };
    let mut readouts = Readouts::new(architecture);
    engine.run(input, &starts, &mut readouts)?;
    let windows_per_second = rate(Duration::from_secs(args.seconds), || {
        engine.run(input, &starts, &mut readouts)?;
        Ok(WINDOWS)
    })?;

    if let Some(path) = &args.export {
        let (bottlenecks, squares): (Vec<_>, Vec<_>) =
            readouts.iter().map(|row| (row.bottleneck, row.squares)).unzip();
        let export = serde_json::json!({
            "architecture": architecture,
            "weights": weights.values(),
            "hop": hop,
            "pictures": pictures,
            "bottlenecks": bottlenecks,
            "evidence": readouts.iter().map(|row| row.evidence).collect::<Vec<_>>(),
        "squares": squares,
        });
        write_file(path, export.to_string())?;
    }

    let (device, frames_per_second) = (engine.device(), windows_per_second * hop as f64);
    let multiply_adds_per_second = windows_per_second * architecture.multiply_adds(hop) as f64;
    let spin = || Ok(rayon::broadcast(|_| Isa::best().multiply_add(10_000_000)).into_iter().sum());
    let peak =
        device.starts_with("cpu").then(|| rate(Duration::from_millis(500), spin)).transpose()?;
    let share_of_peak = peak.map(|peak| multiply_adds_per_second / peak);
    // The whole path needs a model, and the demo's is of the default preset.
    let stand_in = (preset == Preset::default()).then(|| Model::from_bytes(DEMO_MODEL));
    let seconds = Duration::from_secs(args.seconds);
    let camera_frames_per_second = (given.or(stand_in.transpose()?))
        .map(|model| capacity::frames_per_second(model, &args.device, seconds))
        .transpose()?;
    if args.json {
        return print_json(&serde_json::json!({
            "device": device,
            "camera_frames_per_second": camera_frames_per_second,
            "windows_per_second": windows_per_second,
            "frames_per_second": frames_per_second,
            "multiply_adds_per_second": multiply_adds_per_second,
            "share_of_peak": share_of_peak,
        }));
    }
    if let Some(rate) = camera_frames_per_second {
        print_line(format_args!(
            "One camera     {rate:.0} frames/s at most, through the whole service; run a live one at up to {:.0}",
            rate * 2.0 / 3.0
        ))?;
    }
    print_line(format_args!(
        "Network alone  {windows_per_second:.0} windows/s, {frames_per_second:.0} frames/s on the {device}"
    ))?;
    let share =
        share_of_peak.map(|share| format!(", {:.0} % of the processor's peak", 100.0 * share));
    print_line(format_args!(
        "               {:.1} billion multiply-adds/s{}",
        multiply_adds_per_second / 1e9,
        share.unwrap_or_default()
    ))
}

/// Repeats `work` for at least `duration`, and returns the units that it did in a second.
fn rate(
    duration: Duration,
    mut work: impl FnMut() -> anyhow::Result<usize>,
) -> anyhow::Result<f64> {
    let (started, mut units) = (Instant::now(), 0);
    while started.elapsed() < duration {
        units += work()?;
    }
    Ok(units as f64 / started.elapsed().as_secs_f64())
}
