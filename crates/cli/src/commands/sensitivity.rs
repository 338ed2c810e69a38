//! `sensitivity`: the probability of detection, from flaws that are planted in a sound build.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, ensure};
use indicatif::ProgressBar;
use meltwatch_detect::Model;
use meltwatch_pipeline::{SensitivityOptions, measure_sensitivity};

use crate::device::DeviceArgs;
use crate::output::{cannot_write, print_json, print_line, write_file};
use crate::policy::PolicyArgs;
use crate::scoring::{bar_style, print_notes};
use crate::source::SourceArgs;

#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  meltwatch sensitivity builds/job-18 --model steel.model --out results/sensitivity"
)]
pub(crate) struct Args {
    /// A sound build with scan commands that the model was not trained on; its first 24 layers are used
    build: PathBuf,

    /// A model from `train`
    #[arg(long)]
    model: PathBuf,

    /// The folder for sensitivity.html and sensitivity.json
    #[arg(long, value_name = "DIR")]
    out: PathBuf,

    /// The diameters of the flaws
    #[arg(long, value_name = "MM,...", value_delimiter = ',', default_values_t = SensitivityOptions::default().widths_mm)]
    widths: Vec<f32>,

    /// The numbers of layers that they go through
    #[arg(long, value_name = "N,...", value_delimiter = ',', default_values_t = SensitivityOptions::default().depths)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=24))]
    depths: Vec<u32>,

    /// The flaws of each width and depth
    #[arg(long, value_name = "N", default_value_t = 90, value_parser = clap::value_parser!(u16).range(10..=2000))]
    trials: u16,

    /// Another seed gives other places
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,

    /// Print one JSON object
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    policy: PolicyArgs,

    #[command(flatten)]
    device: DeviceArgs,

    #[command(flatten)]
    source: SourceArgs,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    ensure!(
        args.widths.iter().all(|mm| (0.05..=50.0).contains(mm)),
        "--widths must be from 0.05 to 50 mm"
    );
    let (policy, model) = (args.policy.load()?, Arc::new(Model::load(&args.model)?));
    let (build, engine) = (args.source.open(&args.build)?, args.device.engine(&model)?);
    std::fs::create_dir_all(&args.out).with_context(|| cannot_write(&args.out))?;
    let mut options = SensitivityOptions::default();
    (options.widths_mm, options.depths) = (args.widths, args.depths);
    (options.trials, options.seed) = (args.trials.into(), args.seed);

    let flaws = options.widths_mm.len() * options.depths.len() * options.trials;
    let bar = ProgressBar::new(flaws as u64).with_style(bar_style("flaws"));
    let found =
        measure_sensitivity(&build, (&model, &engine), &policy, &options, &|done| bar.inc(done))?;
    bar.finish_and_clear();
    let page = args.out.join("sensitivity.html");
    write_file(&page, found.html())?;
    write_file(&args.out.join("sensitivity.json"), serde_json::to_vec(&found)?)?;
    if args.json {
        return print_json(&found);
    }
    found
        .classes
        .iter()
        .try_for_each(|class| print_line(format_args!("{:<13}{}", "Flaws", class.headline())))?;
    if found.indications_before > 0 {
        print_line(format_args!(
            "Warning      the build has {} indications as it is, so it may not be sound",
            found.indications_before
        ))?;
    }
    print_notes("Note", &found.notes)?;
    print_line(format_args!("Report       {}\n\n{}", page.display(), found.caveat))
}
