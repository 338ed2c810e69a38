//! `evaluate`: a model and two baselines, graded against a build's labels.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Context;
use meltwatch_builds::read_labels;
use meltwatch_detect::{Judged, Model};
use meltwatch_pipeline::{Observer, Pipeline, Update};
use meltwatch_train::{Evaluation, Grade};

use crate::comparison::Comparison;
use crate::device::DeviceArgs;
use crate::output::{print_json, print_line};
use crate::policy::PolicyArgs;
use crate::scoring::frames_bar;
use crate::source::SourceArgs;

#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  meltwatch evaluate builds/job-17 --model steel.model --labels job-17.csv"
)]
pub(crate) struct Args {
    /// A folder, a zip file, or a single stack or video
    build: PathBuf,

    /// A model from `train`
    #[arg(long)]
    model: PathBuf,

    /// Also try this older model, and warn if --model is worse. Reviewers' marks can stand in for labels
    #[arg(long, value_name = "OLD")]
    against: Option<PathBuf>,

    /// The faults, as layer,first_frame,last_frame,kind [default: the build's labels.csv]
    #[arg(long, value_name = "FILE")]
    labels: Option<PathBuf>,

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
    let policy = args.policy.load()?;
    let model = Arc::new(Model::load(&args.model)?);
    let (build, engine) = (args.source.open(&args.build)?, args.device.engine(&model)?);
    let old = args.against.as_deref().map(Model::load).transpose()?.map(Arc::new);
    let mut labels = match &args.labels {
        Some(path) => read_labels(path)?,
        None if old.is_some() && !args.build.join("labels.csv").exists() => Vec::new(),
        None => read_labels(&args.build.join("labels.csv"))
            .context("the build's own labels cannot be read; name some with --labels")?,
    };
    let listed = labels.len();
    labels.retain(|label| build.layers().iter().any(|layer| layer.number() == label.layer));
    if labels.len() < listed {
        tracing::warn!(
            "{} of the {listed} labels are for layers that were not read",
            listed - labels.len()
        );
    }

    let compare = |old| Comparison::of([&old, &model], &[(&build, &labels)], &args.device, &policy);
    let comparison = old.map(compare).transpose()?;
    if let Some(comparison) = comparison.as_ref().filter(|_| labels.is_empty()) {
        return if args.json {
            print_json(&serde_json::json!({ "against": comparison }))
        } else {
            comparison.print()
        };
    }

    let device = engine.device();
    let mut pipeline = Pipeline::new(Arc::clone(&model), engine, &policy);
    let (mut evaluation, bar) = (Evaluation::new(&labels), frames_bar(&build)?);
    let (progress, grade) =
        (&|frames| bar.inc(frames), &mut |window: Judged| evaluation.push(window));
    let mut observer = Observer::default();
    observer.progress = Some(progress);
    observer.inspect = Some(grade);
    let (mut faults, mut found) = (Vec::new(), Vec::new());
    let take = |update| {
        match update {
            Update::Event(event) if policy.is_indication(&event, model.description().into()) => {
                faults.push((event.layer, event.first_frame..=event.last_frame));
            }
            Update::Indication(indication) => found.push(*indication),
            _ => {}
        }
        Ok(())
    };
    let windows = pipeline.score(&build, observer, take)?.counts.windows;
    let flagged =
        evaluation.share_flagged(&faults, |layer, at| found.iter().any(|it| it.covers(layer, at)));
    drop(bar);

    let grades = evaluation.grades();
    if args.json {
        let mut summary = serde_json::to_value(&grades[0])?;
        summary["baselines"] = serde_json::json!({ "area_imr": grades[2], "pixel_pca": grades[3] });
        summary["t2_and_s2_alone"] = serde_json::to_value(&grades[1])?;
        for (name, grade) in evaluation.selections() {
            summary[name] = serde_json::to_value(grade)?;
        }
        summary["faults_flagged"] = flagged.into();
        summary["device"] = device.into();
        summary["faults"] = labels.len().into();
        summary["windows"] = windows.into();
        summary["against"] = serde_json::to_value(comparison)?;
        return print_json(&summary);
    }
    print_line(format_args!(
        "{windows} windows and {} faults, scored on the {device}\n",
        labels.len()
    ))?;
    print_table(&model.description().preset, &grades)?;
    flagged.map_or(Ok(()), |share| {
        print_line(format_args!(
            "\n{:.0} % of the faults have an indication, and so flag their part.",
            100.0 * share
        ))
    })?;
    comparison.iter().try_for_each(Comparison::print)
}

fn print_table(preset: &str, grades: &[Grade; 4]) -> anyhow::Result<()> {
    let line = |name: &str, [a, b, c, d]: [String; 4]| {
        print_line(format_args!("{name:<40}{a:>10}{b:>16}{c:>13}{d:>12}"))
    };
    let row = |name: &str, digits: usize, figure: &dyn Fn(&Grade) -> Option<f64>| {
        line(
            name,
            grades.each_ref().map(|grade| {
                figure(grade).map_or("-".to_owned(), |value| format!("{value:.digits$}"))
            }),
        )
    };
    line("", ["This model", "Two of its", "Pool area", "Pixels"].map(str::to_owned))?;
    line("", [preset, "charts: T², S²", "alone: I-MR", "alone: PCA"].map(str::to_owned))?;
    row("False signals, %", 2, &|grade| grade.false_signal_rate.map(|share| 100.0 * share))?;
    row("Share of signals that are faults", 3, &|grade| grade.precision)?;
    row("Share of faulty windows that signal", 3, &|grade| grade.recall)?;
    row("Both in one figure (F1; 1 is best)", 3, &|grade| grade.f1)?;
    row("Separation (AUC; 0.5 is chance)", 3, &|grade| grade.auc)?;
    row("Delay, frames", 1, &|grade| grade.mean_delay_frames)?;
    row("Share of faults found", 3, &|grade| grade.faults_found)?;
    row("Share that chance alone would find", 3, &|grade| grade.found_by_chance)?;
    print_line("Share found of each kind")?;
    for kind in grades[0].found_by_kind.keys() {
        row(&format!("  {}", kind.escape_debug()), 3, &|grade| {
            grade.found_by_kind.get(kind).copied()
        })?;
    }
    Ok(())
}
