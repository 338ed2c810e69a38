//! `score`: the windows, events, parts, alarms and report of a recorded build.

use std::collections::BTreeMap;
use std::io::IsTerminal;
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Instant;

use anyhow::Context;
use meltwatch_alarms::{Alarm, PartRecord, PartVerdict, Severity};
use meltwatch_builds::Build;
use meltwatch_detect::{Description, Model};
use meltwatch_pipeline::{
    Pipeline, Plate, RecordedCamera, ResultOptions, Summary, TableFormat, write_results,
};

use crate::device::DeviceArgs;
use crate::models::{self, ModelFile};
use crate::output::{Closed, print_json, print_line};
use crate::policy::PolicyArgs;
use crate::scoring::{frames_bar, print_notes};
use crate::source::{SourceArgs, positive};

/// So many alarms, and so many parts to inspect, are printed. `--json` has them all.
const LISTED: usize = 20;

#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  meltwatch score builds/job-17 --model steel.model --out results/job-17"
)]
pub(crate) struct Args {
    /// A folder, a zip file, or a single stack or video
    build: PathBuf,

    /// A model from `train`. Give CAMERA=FILE for each camera that has a folder in the build and a model
    /// of its own
    #[arg(long, value_name = "[CAMERA=]FILE", required = true)]
    model: Vec<ModelFile>,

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
    #[arg(long, value_name = "MM", default_value_t = 0.02, value_parser = positive)]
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

#[derive(Clone, Copy, Default, clap::ValueEnum)]
enum Format {
    #[default]
    Csv,
    Parquet,
}

pub(crate) fn run(args: Args) -> anyhow::Result<ExitCode> {
    let policy = args.policy.load()?;
    let (cameras, plate) = (open_cameras(&args)?, Plate::default());
    let (mut pipelines, mut device) = (Vec::new(), String::new());
    for Camera { name, model, .. } in &cameras {
        let engine = args.device.engine(model)?;
        device = engine.device();
        let pipeline = Pipeline::new(Arc::clone(model), engine, &policy);
        pipelines.push(if cameras.len() > 1 { pipeline.on_plate(&plate, name) } else { pipeline });
    }
    let started = Instant::now();
    let mut options = ResultOptions::default();
    (options.features, options.layer_thickness_mm) = (args.features, args.layer_thickness);
    options.format = match args.format {
        Format::Csv => TableFormat::Csv,
        Format::Parquet => TableFormat::Parquet,
    };
    let bar = frames_bar(&cameras[0].build)?;
    for camera in &cameras[1..] {
        bar.inc_length(camera.build.layers().iter().filter_map(|layer| layer.frame_count()).sum());
    }
    let name = match &cameras[..] {
        [only] if only.name.is_empty() => only.build.name().to_owned(),
        _ => args
            .build
            .canonicalize()?
            .file_name()
            .unwrap_or_default()
            .to_string_lossy()
            .into_owned(),
    };
    let recorded = cameras.iter().zip(&mut pipelines);
    let mut recorded = Vec::from_iter(
        recorded.map(|(it, pipeline)| RecordedCamera::new(&it.name, &it.build, pipeline)),
    );
    let summary =
        write_results(&name, &mut recorded, &args.out, &options, &|frames| bar.inc(frames))?;
    drop(bar);
    let status = match summary.verdict() {
        PartVerdict::Inspect if args.gate => 3,
        verdict if args.gate && verdict != PartVerdict::Clear => 4,
        _ => 0,
    };
    match print_results(&args, (&name, &cameras), (&device, started), summary) {
        // A reader that has had enough must not turn a verdict into a success.
        Err(error) if !error.is::<Closed>() => Err(error),
        _ => Ok(status.into()),
    }
}

struct Camera {
    /// Empty if the build has no folder for each camera.
    name: String,
    build: Build,
    model: Arc<Model>,
}

/// There is at least one.
fn open_cameras(args: &Args) -> anyhow::Result<Vec<Camera>> {
    let models = BTreeMap::from_iter(
        models::load(&args.model)?.into_iter().map(|(camera, it)| (camera, Arc::new(it))),
    );
    let mut folders =
        BTreeMap::from_iter(models.keys().flatten().map(|camera| (camera.clone(), None)));
    folders.extend(Build::camera_folders(&args.build).into_iter().map(|folder| (folder, None)));
    folders.extend(
        Build::laser_folders(&args.build).into_iter().map(|(folder, laser)| (folder, Some(laser))),
    );
    if let (true, Some(model)) = (folders.is_empty(), models.get(&None)) {
        return Ok(vec![Camera {
            name: String::new(),
            build: args.source.open(&args.build)?,
            model: Arc::clone(model),
        }]);
    }
    let open = |(name, laser): (String, Option<u32>)| {
        let model = models.get(&Some(name.clone())).or(models.get(&None));
        let model = Arc::clone(
            model.with_context(|| format!("{name} has no model; add --model {name}=FILE"))?,
        );
        Ok(Camera { build: args.source.open_camera(&args.build, &name, laser)?, name, model })
    };
    folders.into_iter().map(open).collect()
}

fn print_results(
    args: &Args,
    (name, cameras): (&str, &[Camera]),
    (device, started): (&str, Instant),
    summary: Summary,
) -> anyhow::Result<()> {
    let verdict = summary.verdict();
    let Summary { counts, events, alarms, parts, notes, .. } = summary;
    let Description { id, alpha, .. } = cameras[0].model.description();
    let frames_per_second = counts.frames() as f64 / started.elapsed().as_secs_f64();
    // On a terminal, the notes among the results are enough.
    if args.json || !std::io::stdout().is_terminal() {
        let warnings = notes.iter().filter(|note| note.topic.is_warning());
        warnings.for_each(|note| tracing::warn!("{note}"));
    }
    let missing_layers = Vec::from_iter(cameras.iter().flat_map(|it| it.build.missing_layers()));
    if args.json {
        return print_json(&serde_json::json!({
            "build": name,
            "model": id,
            "device": device,
            "frames": counts.frames(),
            "frames_scored": counts.scored,
            "frames_dark": counts.dark,
            "frames_unscored": counts.unscored,
            "frames_missing": counts.missing,
            "frames_passed_over": cameras.iter().map(|it| it.build.passed_over_frames()).sum::<u64>(),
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
