//! `evaluate`: a model and two baselines, graded against a build's labels.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Context;
use meltwatch_builds::read_labels;
use meltwatch_detect::{BaselineScores, Cause, Detector, Judged, Model, Verdict};
use meltwatch_train::{Grade, Grader};

use crate::device::DeviceArgs;
use crate::output::{print_json, print_line};
use crate::scoring::score_build;
use crate::source::SourceArgs;

/// The charts that read only the network's outputs.
const NETWORK: [(&str, &[Cause]); 4] = [
    ("t2", &[Cause::T2]),
    ("s2", &[Cause::S2High, Cause::S2Low]),
    ("lasting", &[Cause::Lasting]),
    ("motion", &[Cause::Motion]),
];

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

    /// The faults, as layer,first_frame,last_frame,kind [default: the build's labels.csv]
    #[arg(long, value_name = "FILE")]
    labels: Option<PathBuf>,

    /// Print one JSON object
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    device: DeviceArgs,

    #[command(flatten)]
    source: SourceArgs,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let model = Arc::new(Model::load(&args.model)?);
    let (build, engine) = (args.source.open(&args.build)?, args.device.engine(&model)?);
    let mut labels = match &args.labels {
        Some(path) => read_labels(path)?,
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

    let device = engine.device();
    let mut detector = Detector::new(Arc::clone(&model), engine);
    let mut graders = [(); 4].map(|()| Grader::new(&labels));
    // The network's charts alone, and all charts but each of those.
    let but =
        |chart: &[Cause]| Cause::ALL.iter().copied().filter(|it| !chart.contains(it)).collect();
    let some = NETWORK.map(|(name, causes)| (format!("without_{name}"), but(causes)));
    let alone = ("network_alone".to_owned(), NETWORK.map(|(_, causes)| causes).concat());
    let mut selections: Vec<_> =
        some.into_iter().chain([alone]).map(|it| (it, Grader::new(&labels))).collect();
    let grade = |window: Judged| {
        let BaselineScores { area_imr, pixel_pca, .. } = window.baseline_scores();
        let t2_and_s2 = score_of(window.verdict, &[Cause::T2, Cause::S2High, Cause::S2Low]);
        let scores = [window.verdict.score, t2_and_s2, area_imr, pixel_pca];
        for (grader, score) in graders.iter_mut().zip(scores) {
            grader.push(window.verdict, score);
        }
        for ((_, causes), grader) in &mut selections {
            grader.push(window.verdict, score_of(window.verdict, causes));
        }
    };
    score_build(&build, &mut detector, grade, |_| Ok(()))?;

    let (grades, windows) = (graders.map(|grader| grader.grade()), detector.counts().windows);
    if args.json {
        let mut summary = serde_json::to_value(&grades[0])?;
        summary["baselines"] = serde_json::json!({ "area_imr": grades[2], "pixel_pca": grades[3] });
        summary["t2_and_s2_alone"] = serde_json::to_value(&grades[1])?;
        for ((name, _), grader) in &selections {
            summary[name] = serde_json::to_value(grader.grade())?;
        }
        summary["device"] = device.into();
        summary["faults"] = labels.len().into();
        summary["windows"] = windows.into();
        return print_json(&summary);
    }
    print_line(format_args!(
        "{windows} windows and {} faults, scored on the {device}\n",
        labels.len()
    ))?;
    print_table(&model.description().preset, &grades)
}

/// The score of only these `causes`, at the limits that they have among all the charts.
fn score_of(
    Verdict { statistics, limits, causes: found, score, .. }: &Verdict,
    causes: &[Cause],
) -> f32 {
    let over = |value: f32, limit: Option<f32>| limit.map_or(0.0, |limit| value / limit);
    let each = causes.iter().map(|&cause| match cause {
        Cause::T2 => statistics.t2 / limits.t2,
        Cause::S2High => statistics.s2 / limits.s2_upper,
        Cause::S2Low => limits.s2_lower.map_or(0.0, |lower| lower / statistics.s2),
        Cause::Lasting => over(statistics.lasting, limits.lasting),
        Cause::Motion => over(statistics.motion, limits.motion),
        _ if found.contains(cause) => *score,
        _ => 0.0,
    });
    each.fold(0.0, f32::max)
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
    for kind in grades[0].found_by_kind.keys() {
        row(&format!("  {}", kind.escape_debug()), 3, &|grade| {
            grade.found_by_kind.get(kind).copied()
        })?;
    }
    Ok(())
}
