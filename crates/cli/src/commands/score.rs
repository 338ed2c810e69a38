//! `score`: the windows, events and report of a recorded build.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use anyhow::Context;
use meltwatch_builds::{Build, ElementType, NpyWriter};
use meltwatch_detect::{Description, Detector, Judged, LayerDigest, Model, Output};
use meltwatch_report::{BuildReport, PointCloud};

use crate::device::DeviceArgs;
use crate::output::{cannot_write, print_json, print_line, write_file};
use crate::scoring::score_build;
use crate::source::SourceArgs;
use crate::tables::{EVENTS, Table, WINDOWS};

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

    /// The folder for windows.csv, events.csv, events.ply and report.html
    #[arg(long, value_name = "DIR")]
    out: PathBuf,

    /// Add features.npy: one bottleneck vector for each row of windows.csv
    #[arg(long)]
    features: bool,

    /// The height of a layer in events.ply
    #[arg(long, value_name = "MM", default_value_t = 0.02, value_parser = parse_thickness)]
    layer_thickness: f32,

    /// Print one JSON object
    #[arg(long)]
    json: bool,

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

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let model = Arc::new(Model::load(&args.model)?);
    let (build, engine) = (args.source.open(&args.build)?, args.device.engine(&model)?);
    let (device, started) = (engine.device(), Instant::now());
    let mut detector = Detector::new(Arc::clone(&model), engine);

    // A run that fails leaves neither half a result nor an earlier one spoilt.
    let staging = fs::create_dir_all(&args.out).and_then(|()| tempfile::tempdir_in(&args.out));
    let staging = staging.with_context(|| cannot_write(&args.out))?;
    let events = write_results(&args, &build, &model, &mut detector, staging.path())?;
    for file in fs::read_dir(staging.path())? {
        let name = file?.file_name();
        let target = args.out.join(&name);
        fs::rename(staging.path().join(name), &target).with_context(|| cannot_write(&target))?;
    }

    let (counts, Description { id, alpha, .. }) = (detector.counts(), model.description());
    let notes = detector.notes();
    let frames_per_second = counts.frames() as f64 / started.elapsed().as_secs_f64();
    notes.iter().filter(|note| note.topic.is_warning()).for_each(|note| tracing::warn!("{note}"));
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
            "frames_per_second": frames_per_second,
            "windows": counts.windows,
            "signals": counts.signals,
            "events": events,
            "notes": notes,
        }));
    }
    print_line(format_args!(
        "Frames       {} scored, {} dark, {} unscored, {} missing",
        counts.scored, counts.dark, counts.unscored, counts.missing
    ))?;
    print_line(format_args!(
        "Signals      {} of {} windows ({:.2} %; a process in control gives about {:.2} %), in {events} events",
        counts.signals,
        counts.windows,
        100.0 * counts.signals as f64 / counts.windows as f64,
        100.0 * alpha,
    ))?;
    for note in &notes {
        print_line(format_args!("Note         {note}"))?;
    }
    print_line(format_args!("Speed        {frames_per_second:.0} frames/s on the {device}"))?;
    print_line(format_args!("Report       {}", args.out.join("report.html").display()))
}

/// Returns the number of events.
fn write_results(
    args: &Args,
    build: &Build,
    model: &Model,
    detector: &mut Detector,
    folder: &Path,
) -> anyhow::Result<u64> {
    let mut windows = Table::create(&folder.join("windows.csv"), WINDOWS)?;
    let mut events = Table::create(&folder.join("events.csv"), EVENTS)?;
    let cloud_failed = || cannot_write(&args.out.join("events.ply"));
    let mut cloud = PointCloud::create(&folder.join("events.ply"), args.layer_thickness)
        .with_context(cloud_failed)?;
    let (mut report, mut digest) =
        (BuildReport::new(build.name(), model.description()), LayerDigest::default());
    let create = || {
        NpyWriter::create(&folder.join("features.npy"), ElementType::F32, &[model.bottleneck_len()])
    };
    let mut features = args.features.then(create).transpose();

    let keep_features = |window: Judged| {
        if let Ok(Some(writer)) = &mut features
            && let Err(error) = writer.push(
                &window.bottleneck.iter().flat_map(|value| value.to_le_bytes()).collect::<Vec<_>>(),
            )
        {
            features = Err(error);
        }
    };
    let mut count = 0;
    score_build(build, detector, keep_features, |output| {
        match output {
            Output::Verdict(verdict) => {
                windows.push(&verdict)?;
                digest.push(&verdict);
            }
            Output::Event(event) => {
                events.push(&event)?;
                cloud.push(&event).with_context(cloud_failed)?;
                report.add_event(*event);
                count += 1;
            }
            Output::Layer(summary) => report.add_layer(summary, std::mem::take(&mut digest)),
            _ => {}
        }
        Ok(())
    })?;

    features?.map(NpyWriter::finish).transpose()?;
    windows.finish()?;
    events.finish()?;
    cloud.finish().with_context(cloud_failed)?;
    write_file(&folder.join("report.html"), report.html())?;
    Ok(count)
}
