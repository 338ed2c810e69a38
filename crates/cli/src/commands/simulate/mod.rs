//! `simulate`: writes a simulated build with the labels of its faults.

mod files;
mod printer;

use std::path::{Path, PathBuf};
use std::{fmt, fs};

use anyhow::{Context, ensure};
use indicatif::ProgressIterator;
use meltwatch_builds::write_labels;
use meltwatch_sim::{Layer, Scenario, Simulation};
use serde::Serialize;

use self::printer::{number_files, print, print_advised};
use crate::commands::advise::power::PerArg;
use crate::output::{print_json, print_line};

#[derive(clap::Args)]
#[command(after_help = "Example:\n  meltwatch simulate builds/faulty --scenario faulty --seed 2")]
pub(crate) struct Args {
    /// A new or empty folder for the build
    out: PathBuf,
    #[arg(long, value_name = "NAME|FILE", default_value = "training", help = scenario_help())]
    scenario: PathBuf,
    /// The same scenario and seed give the same build
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// How many layers, instead of the scenario's number
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    layers: Option<u32>,
    /// Follow these scan commands, a file or a folder of them, instead of the scenario's parts
    #[arg(long, value_name = "PATH", conflicts_with = "layers")]
    commands: Option<PathBuf>,
    /// Write only the scan commands, and no frames
    #[arg(long, conflicts_with_all = ["commands", "measured"])]
    plan: bool,
    /// Melt each layer but the first with the power that `advise power` learns from those before
    #[arg(long, value_enum, value_name = "PER", conflicts_with = "plan")]
    advise: Option<PerArg>,
    /// Also write the measured position, power and photodiode, as DAQ_L0001.csv
    #[arg(long)]
    measured: bool,
    /// Print the summary as JSON
    #[arg(long)]
    json: bool,
}

fn scenario_help() -> String {
    format!("What to simulate: {}, or a TOML file", Vec::from_iter(Scenario::names()).join(", "))
}

/// How even one layer's true pool was.
#[derive(Serialize)]
struct PoolSummary {
    layer: u32,
    mean_area: f64,
    variation: f64,
    /// What it would have been without advice.
    #[serde(skip_serializing_if = "Option::is_none")]
    variation_planned: Option<f64>,
}

impl fmt::Display for PoolSummary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { layer, mean_area, variation, variation_planned } = *self;
        write!(
            f,
            "layer {layer}: true pool area {mean_area:.2} times the nominal one, variation {:.1} %",
            100.0 * variation
        )?;
        variation_planned
            .map_or(Ok(()), |planned| write!(f, " instead of {:.1} %", 100.0 * planned))
    }
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let mut scenario = find_scenario(&args.scenario)?;
    scenario.layers = args.layers.unwrap_or(scenario.layers);
    let simulation = Simulation::new(&scenario, args.seed)
        .with_context(|| format!("cannot simulate {}", args.scenario.display()))?;
    let layers: Box<dyn ExactSizeIterator<Item = anyhow::Result<Layer>>> = match &args.commands {
        None => Box::new(simulation.layers().map(Ok)),
        Some(path) => Box::new(
            number_files(path)?.into_iter().map(|(number, path)| print(&simulation, number, &path)),
        ),
    };
    create_empty_folder(&args.out)?;

    let count = layers.len();
    let (mut frames, mut labels, mut pools) = (0, Vec::new(), Vec::new());
    for layer in layers.progress() {
        let (mut layer, mut variation_planned) = (layer?, None);
        if let Some(per) = args.advise.filter(|_| frames > 0) {
            variation_planned = layer.evenness().map(|pool| pool.variation);
            layer = print_advised(&simulation, &layer, &args.out, per.into())?;
        }
        files::write_commands(&args.out, &layer)?;
        if args.measured {
            files::write_measurements(&args.out, &layer)?;
        }
        if !args.plan {
            labels.extend(files::write_frames(&args.out, &layer, simulation.format())?);
            frames += layer.frame_count();
        }
        pools.extend(layer.evenness().map(|pool| PoolSummary {
            layer: layer.number(),
            mean_area: pool.mean_area,
            variation: pool.variation,
            variation_planned,
        }));
    }
    if !args.plan {
        write_labels(&args.out.join("labels.csv"), &labels)?;
    }

    let (out, faults) = (args.out.display().to_string(), labels.len());
    if args.json {
        return print_json(&serde_json::json!({
            "out": out, "seed": args.seed, "layers": count, "frames": frames, "faults": faults,
            "pools": pools,
        }));
    }
    if args.plan || args.commands.is_some() || args.advise.is_some() {
        pools.iter().try_for_each(print_line)?;
    }
    let format = simulation.format();
    print_line(match args.plan {
        true => format!("Wrote {out}: scan commands only; layers: {count}"),
        false => {
            format!("Wrote {out}: {frames} frames of {format}; layers: {count}; faults: {faults}")
        }
    })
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
