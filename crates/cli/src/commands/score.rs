//! `score`: the windows, events, parts, alarms and report of a recorded build.

use std::io::IsTerminal;
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Instant;

use meltwatch_alarms::{Alarm, PartRecord, PartVerdict, Severity};
use meltwatch_builds::Build;
use meltwatch_detect::{Description, Model};
use meltwatch_pipeline::{Pipeline, ResultOptions, Summary, TableFormat};

use crate::device::DeviceArgs;
use crate::output::{Closed, print_json, print_line};
use crate::policy::PolicyArgs;
use crate::scoring::{frames_bar, print_notes};
use crate::source::SourceArgs;

/// So many alarms, and so many parts to inspect, are printed. `--json` has them all.
const LISTED: usize = 20;

#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  meltwatch score builds/job-17 --model steel.model --out results/job-17"
)]
pub(crate) struct Args {
    /// A folder, a zip file, or a single stack or video
    build: PathBuf,

    /// A model from `train`
    #[arg(long)]
    model: PathBuf,

    /// The folder for report.html, verdict.json, the tables, and a page and a volume for each part
    #[arg(long, value_name = "DIR")]
    out: PathBuf,

    /// The format of the tables of windows, events, parts and indications
    #[arg(long, value_enum, default_value_t)]
    format: Format,

    /// Add features.npy: for each row of windows.csv, the numbers in which the neural network sums
    /// up that window, for your own analysis
    #[arg(long)]
    features: bool,

    /// The height of a layer in the 3D files: events.ply and each part's volume
    #[arg(long, value_name = "MM", default_value_t = 0.02, value_parser = parse_thickness)]
    layer_thickness: f32,

    /// Exit with 3 if a part is to be inspected, else with 4 if anything is not assessed
    #[arg(long)]
    gate: bool,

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

fn parse_thickness(text: &str) -> Result<f32, &'static str> {
    text.parse()
        .ok()
        .filter(|mm: &f32| mm.is_finite() && *mm > 0.0)
        .ok_or("write a positive number, as in 0.03")
}

#[derive(Clone, Copy, Default, clap::ValueEnum)]
enum Format {
    #[default]
    Csv,
    Parquet,
}

pub(crate) fn run(args: Args) -> anyhow::Result<ExitCode> {
    let policy = args.policy.load()?;
    let model = Arc::new(Model::load(&args.model)?);
    let (build, engine) = (args.source.open(&args.build)?, args.device.engine(&model)?);
    let (device, started) = (engine.device(), Instant::now());
    let mut options = ResultOptions::default();
    (options.features, options.layer_thickness_mm) = (args.features, args.layer_thickness);
    options.format = match args.format {
        Format::Csv => TableFormat::Csv,
        Format::Parquet => TableFormat::Parquet,
    };
    let (mut pipeline, bar) =
        (Pipeline::new(Arc::clone(&model), engine, &policy), frames_bar(&build)?);
    let summary = pipeline.write_results(&build, &args.out, &options, &|frames| bar.inc(frames))?;
    drop(bar);
    let status = match summary.verdict() {
        PartVerdict::Inspect if args.gate => 3,
        verdict if args.gate && verdict != PartVerdict::Clear => 4,
        _ => 0,
    };
    match print_results(&args, &build, &model, (&device, started), summary) {
        // A reader that has had enough must not turn a verdict into a success.
        Err(error) if !error.is::<Closed>() => Err(error),
        _ => Ok(status.into()),
    }
}

fn print_results(
    args: &Args,
    build: &Build,
    model: &Model,
    (device, started): (&str, Instant),
    summary: Summary,
) -> anyhow::Result<()> {
    let verdict = summary.verdict();
    let Summary { counts, events, alarms, parts, notes, .. } = summary;
    let Description { id, alpha, .. } = model.description();
    let frames_per_second = counts.frames() as f64 / started.elapsed().as_secs_f64();
    // On a terminal, the notes among the results are enough.
    if args.json || !std::io::stdout().is_terminal() {
        let warnings = notes.iter().filter(|note| note.topic.is_warning());
        warnings.for_each(|note| tracing::warn!("{note}"));
    }
    let missing_layers = build.missing_layers();
    if args.json {
        return print_json(&serde_json::json!({
            "build": build.name(),
            "model": id,
            "device": device,
            "frames": counts.frames(),
            "frames_scored": counts.scored,
            "frames_dark": counts.dark,
            "frames_unscored": counts.unscored,
            "frames_missing": counts.missing,
            "frames_passed_over": build.passed_over_frames(),
            "missing_layers": missing_layers,
            "frames_per_second": frames_per_second,
            "windows": counts.windows,
            "signals": counts.signals,
            "events": events,
            "notes": notes,
            "alarms": alarms.iter().map(alarm_json).collect::<Vec<_>>(),
            "parts": parts,
            "verdict": verdict,
        }));
    }
    print_line(format_args!(
        "Frames       {} scored, {} dark, {} unscored, {} missing",
        counts.scored, counts.dark, counts.unscored, counts.missing
    ))?;
    if !missing_layers.is_empty() {
        let numbers: Vec<_> =
            missing_layers.iter().map(|missing| missing.layer.to_string()).collect();
        print_line(format_args!("Missing      layer {}", numbers.join(", ")))?;
    }
    print_line(format_args!(
        "Signals      {} of {} windows ({:.2} %; a process in control gives about {:.2} %), in {events} events",
        counts.signals,
        counts.windows,
        100.0 * counts.signals as f64 / counts.windows as f64,
        100.0 * alpha,
    ))?;
    print_alarms(&alarms)?;
    print_parts(&parts)?;
    print_notes("Note", &notes)?;
    print_line(format_args!("Speed        {frames_per_second:.0} frames/s on the {device}"))?;
    print_line(format_args!("Report       {}", args.out.join("report.html").display()))
}

fn alarm_json(alarm: &Alarm) -> serde_json::Value {
    serde_json::json!({
        "kind": alarm.kind,
        "severity": alarm.severity,
        "diagnosis": alarm.diagnosis(),
        "part": alarm.part(),
        "message": alarm.message,
        "place": alarm.place,
        "evidence": alarm.evidence,
    })
}

fn print_alarms(alarms: &[Alarm]) -> anyhow::Result<()> {
    let count = if alarms.is_empty() { "none".to_owned() } else { alarms.len().to_string() };
    print_line(format_args!("Alarms       {count} would have been raised during the build"))?;
    let line = |alarm: &Alarm| {
        let severity = if alarm.severity == Severity::Critical { "critical" } else { "warning" };
        format!("{severity:<11}{}", alarm.message)
    };
    print_list(alarms.iter().map(line).collect())
}

fn print_parts(parts: &[PartRecord]) -> anyhow::Result<()> {
    if parts.is_empty() {
        return print_line("Parts        not assessed: the frames have no scan positions");
    }
    let with = |verdict| parts.iter().filter(move |part| part.verdict == verdict);
    let [clear, inspect, open] =
        [PartVerdict::Clear, PartVerdict::Inspect, PartVerdict::NotAssessed].map(with);
    print_line(format_args!(
        "Parts        {}: {} to inspect, {} not assessed, {} clear",
        parts.len(),
        inspect.clone().count(),
        open.clone().count(),
        clear.count()
    ))?;
    let line =
        |part: &PartRecord| format!("{:<11}{}", format!("part {}", part.counts.part), part.reason);
    print_list(inspect.chain(open).map(line).collect())
}

fn print_list(lines: Vec<String>) -> anyhow::Result<()> {
    lines.iter().take(LISTED).try_for_each(|line| print_line(format_args!("  {line}")))?;
    match lines.len().saturating_sub(LISTED) {
        0 => Ok(()),
        more => print_line(format_args!("  and {more} more, which --json lists")),
    }
}
