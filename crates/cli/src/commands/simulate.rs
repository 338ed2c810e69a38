//! `simulate`: writes a simulated build with the labels of its faults.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use indicatif::ProgressIterator;
use meltwatch_builds::{ElementType, Label, NpyWriter, write_labels};
use meltwatch_frames::{FrameFormat, FrameInfo, PixelFormat};
use meltwatch_sim::{Layer, Scenario, Simulation};

use crate::output::{print_json, print_line};

/// An XYPT file has one row each 10 µs.
const COMMAND_RATE_HZ: f32 = 100_000.0;
/// The bit of the trigger column that fires the camera.
const CAMERA_TRIGGER: u8 = 2;

#[derive(clap::Args)]
#[command(after_help = "Example:\n  meltwatch simulate builds/faulty --scenario faulty --seed 2")]
pub(crate) struct Args {
    /// A new or empty folder for the build
    out: PathBuf,
    /// training, sound, faulty, temporal, drift, overhang, demo, or a TOML file
    #[arg(long, value_name = "NAME|FILE", default_value = "training")]
    scenario: PathBuf,
    /// The same scenario and seed give the same build
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// How many layers, instead of the scenario's number
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    layers: Option<u32>,
    /// Print the summary as JSON
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let mut scenario = find_scenario(&args.scenario)?;
    scenario.layers = args.layers.unwrap_or(scenario.layers);
    let simulation = Simulation::new(&scenario, args.seed)
        .with_context(|| format!("cannot simulate {}", args.scenario.display()))?;
    create_empty_folder(&args.out)?;

    let rows_per_frame = (COMMAND_RATE_HZ / scenario.camera.rate_hz).round() as usize;
    let (mut frames, mut labels) = (0, Vec::new());
    for layer in simulation.layers().progress() {
        write_layer(&args.out, &layer, simulation.format(), rows_per_frame)?;
        frames += layer.frame_count();
        labels.extend(layer.labels().iter().map(|label| Label {
            layer: label.layer,
            first_frame: label.first_frame,
            last_frame: label.last_frame,
            kind: label.kind.to_string(),
        }));
    }
    write_labels(&args.out.join("labels.csv"), &labels)?;

    let (out, layers, faults) = (args.out.display().to_string(), scenario.layers, labels.len());
    if args.json {
        print_json(&serde_json::json!({
            "out": out, "seed": args.seed, "layers": layers, "frames": frames, "faults": faults,
        }))
    } else {
        let format = simulation.format();
        print_line(format!(
            "Wrote {out}: {frames} frames of {format}; layers: {layers}; faults: {faults}"
        ))
    }
}

/// A built-in name wins over a file, since a build's folder is often named after its scenario.
fn find_scenario(asked: &Path) -> anyhow::Result<Scenario> {
    Ok(match Scenario::named(&asked.to_string_lossy()) {
        Err(_) if asked.is_file() || asked.extension().is_some() => Scenario::load(asked)?,
        named => named?,
    })
}

/// Layers left from another build would pass for part of this one, without their labels.
fn create_empty_folder(folder: &Path) -> anyhow::Result<()> {
    let mut entries = fs::create_dir_all(folder)
        .and_then(|()| fs::read_dir(folder))
        .with_context(|| format!("cannot create {}", folder.display()))?;
    ensure!(entries.next().is_none(), "{} is not empty: name a new folder", folder.display());
    Ok(())
}

fn write_layer(
    folder: &Path,
    layer: &Layer,
    format: FrameFormat,
    rows_per_frame: usize,
) -> anyhow::Result<()> {
    let name = format!("L{:04}", layer.number());
    let element =
        if format.pixels() == PixelFormat::Mono8 { ElementType::U8 } else { ElementType::U16 };
    let shape = [format.height() as usize, format.width() as usize];
    let mut stack = NpyWriter::create(&folder.join(format!("{name}.npy")), element, &shape)?;

    let path = folder.join(format!("XYPT_{name}.csv"));
    let failed = || format!("cannot write {}", path.display());
    let mut commands = BufWriter::new(File::create(&path).with_context(failed)?);
    for frame in layer.frames() {
        stack.push(frame.data())?;
        write_commands(&mut commands, &frame.info, rows_per_frame).with_context(failed)?;
    }
    stack.finish()?;
    commands.flush().with_context(failed)
}

fn write_commands(file: &mut impl Write, info: &FrameInfo, rows: usize) -> io::Result<()> {
    let (x_mm, y_mm) = info.position.map_or((0.0, 0.0), |at| (at.x_mm, at.y_mm));
    let command = format!("{x_mm},{y_mm},{}", info.power_w.unwrap_or(0.0));
    writeln!(file, "{command},{CAMERA_TRIGGER}")?;
    (1..rows).try_for_each(|_| writeln!(file, "{command},0"))
}
