//! `bench`: the frame rate that this machine holds, and the speed of the network alone.

use std::path::PathBuf;
use std::time::Duration;

use meltwatch_detect::{Model, Preset};
use meltwatch_net::NetworkSpeed;

use crate::capacity::{self, DEMO_MODEL};
use crate::device::DeviceArgs;
use crate::output::{print_json, print_line, write_file};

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
    let seconds = Duration::from_secs(args.seconds);
    let speed = args.device.processor()?.measure(given.as_ref(), preset, seconds)?;
    if let Some(path) = &args.export {
        write_file(path, speed.export.to_string())?;
    }
    anyhow::ensure!(
        speed.agrees_with_cpu(),
        "the {} computes wrongly: its results differ from the CPU's by {:.0e} of their size; \
         use `--device cpu`, or try another driver",
        speed.device,
        speed.difference_from_cpu.unwrap_or_default()
    );
    let NetworkSpeed {
        difference_from_cpu,
        device,
        windows_per_second,
        frames_per_second,
        multiply_adds_per_second,
        share_of_peak,
        ..
    } = speed;
    // The whole path needs a model, and the demo's is of the default preset.
    let stand_in = (preset == Preset::default()).then(|| Model::from_bytes(DEMO_MODEL));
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
            "difference_from_cpu": difference_from_cpu,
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
    if let Some(difference) = difference_from_cpu {
        print_line(format_args!(
            "               Its results are right: within {difference:.0e} of the CPU's"
        ))?;
    }
    let share =
        share_of_peak.map(|share| format!(", {:.0} % of the processor's peak", 100.0 * share));
    print_line(format_args!(
        "               {:.1} billion multiply-adds/s{}",
        multiply_adds_per_second / 1e9,
        share.unwrap_or_default()
    ))
}
