//! `inspect`: what was understood of a recorded build.

use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use meltwatch_builds::{
    CommandMatch, Layer, MissingLayer, PassedOver, RecordingSummary, ScanPath, SlicerFile,
};
use meltwatch_detect::{Model, Note};
use meltwatch_frames::{Frame, FrameError, Optics, Overrides};
use meltwatch_pipeline::{check_pictures, compare};
use serde::Serialize;

use crate::output::{print_json, print_line, write_file};
use crate::scoring::print_notes;
use crate::source::SourceArgs;

const SAMPLE_FRAMES: usize = 400;
/// `--json` lists all that were passed over.
const LISTED_STRAYS: usize = 20;

#[derive(clap::Args)]
#[command(after_help = "Example:\n  meltwatch inspect builds/job-17 --layers 1-10")]
pub(crate) struct Args {
    /// A folder, a zip file, a single stack or video, or a slicer's file
    build: PathBuf,

    #[command(flatten)]
    source: SourceArgs,

    /// Also say how the camera and the job differ from those that this model was trained on
    #[arg(long)]
    model: Option<PathBuf>,

    /// Read only a sample of the frames: the share with the laser on is an estimate, and damage
    /// is not looked for
    #[arg(long)]
    quick: bool,

    /// Draw the vectors of a slicer's file: those of the first layer, or of the first of --layers
    #[arg(long, value_name = "SVG")]
    draw: Option<PathBuf>,

    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Report<'a> {
    build: &'a str,
    frames: u64,
    damaged_frames: Option<u64>,
    width: u32,
    height: u32,
    pixel_format: String,
    lit_share: f64,
    /// `None` if no pool was found.
    optics: Option<Optics>,
    layers: Vec<LayerReport>,
    missing_layers: Vec<MissingLayer>,
    passed_over: &'a [PassedOver],
    /// `None` without a model.
    notes: Option<Vec<Note>>,
    /// What is wrong with the pictures themselves. With a model, that is among the notes.
    warnings: Vec<Note>,
}

#[derive(Serialize)]
struct LayerReport {
    layer: u32,
    frames: u64,
    lit_frames: Option<u64>,
    recordings: Vec<RecordingSummary>,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    if SlicerFile::is_named_so(&args.build) && !args.build.is_dir() {
        return inspect_job(&args);
    }
    let model = args.model.as_deref().map(Model::load).transpose()?;
    let build = args.source.open(&args.build)?;
    args.draw.as_ref().map(|to| draw(&build.layers()[0].scan_path()?, to)).transpose()?;
    let sample = build.sample(SAMPLE_FRAMES)?;
    let format = sample.first().context("no frame can be read")?.format();
    let optics = match Optics::survey(&sample, &Overrides::default()) {
        Ok(optics) => Some(optics),
        Err(FrameError::AllDark { .. }) => None,
        Err(error) => return Err(error).context(args.build.display().to_string()),
    };
    let is_lit = |frame: &Frame| optics.is_some_and(|optics| optics.is_lit(frame));

    let mut layers = Vec::new();
    for layer in build.layers() {
        let report = read_layer(layer, (!args.quick).then_some(is_lit))?;
        // A large build takes long, so its rows are printed as they come.
        if !args.json {
            print_layer(&report, layers.is_empty())?;
        }
        layers.push(report);
    }

    let frames: u64 = layers.iter().map(|layer| layer.frames).sum();
    let damaged: u64 = layers.iter().flat_map(|l| &l.recordings).map(|r| r.damaged_frames).sum();
    let lit_share = match layers.iter().map(|layer| layer.lit_frames).sum::<Option<u64>>() {
        Some(lit) => share(lit, frames - damaged),
        None => share(sample.iter().filter(|f| is_lit(f)).count() as u64, sample.len() as u64),
    };
    let report = Report {
        build: build.name(),
        frames,
        damaged_frames: (!args.quick).then_some(damaged),
        width: format.width(),
        height: format.height(),
        pixel_format: format.pixels().to_string(),
        lit_share,
        optics,
        layers,
        missing_layers: build.missing_layers(),
        passed_over: build.passed_over(),
        warnings: match model {
            None => check_pictures(&build, (&sample, optics), true)?,
            Some(_) => Vec::new(),
        },
        notes: model.map(|model| compare(&build, &model, args.quick)).transpose()?,
    };
    if args.json { print_json(&report) } else { print_totals(&report) }
}

fn draw(path: &ScanPath, to: &Path) -> anyhow::Result<()> {
    ensure!(
        !path.vectors().is_empty(),
        "that layer has no vectors to draw; --draw needs a slicer's file"
    );
    write_file(to, path.svg())
}

fn inspect_job(args: &Args) -> anyhow::Result<()> {
    let job = SlicerFile::open(&args.build, &args.source.job())?;
    if let Some(to) = &args.draw {
        let layer =
            args.source.first_layer(job.last_layer()).context("it has no such layer to draw")?;
        draw(&job.layer(layer)?.into(), to)?;
    }
    let all = job.summary()?;
    if args.json {
        return print_json(&serde_json::json!({ "scan_path": all }));
    }
    let range = |ends: Option<[f32; 2]>, unit| {
        ends.map_or("not given".to_owned(), |[least, most]| format!("{least} to {most} {unit}"))
    };
    let list =
        |items: Vec<String>| if items.is_empty() { "none".to_owned() } else { items.join(", ") };
    let parts = all
        .parts
        .iter()
        .take(LISTED_STRAYS)
        .map(|(part, name)| format!("{part} {name}").trim_end().to_owned());
    let lines = [
        ("format", all.format.to_owned()),
        (
            "layers",
            format!(
                "{}, of which {} from the first with vectors to the last",
                all.layers,
                job.last_layer()
            ),
        ),
        ("vectors", format!("{}, {:.1} mm long", all.vectors, all.length_mm)),
        (
            "kinds",
            list(
                all.kinds
                    .iter()
                    .map(|(kind, mm)| format!("{kind:?} {mm:.1} mm").to_lowercase())
                    .collect(),
            ),
        ),
        (
            "lasers",
            list(all.lasers.iter().map(|(laser, mm)| format!("{laser}: {mm:.1} mm")).collect()),
        ),
        ("parts", format!("{}: {}", all.parts.len(), list(parts.collect()))),
        ("x", range(all.x_mm, "mm")),
        ("y", range(all.y_mm, "mm")),
        ("power", range(all.power_w, "W")),
        ("speed", range(all.speed_mm_s, "mm/s")),
    ];
    lines.into_iter().try_for_each(|(title, text)| print_line(format_args!("{title:<13}{text}")))
}

/// Reads every frame if there is an `is_lit` to ask about it.
fn read_layer(
    layer: &Layer,
    is_lit: Option<impl Fn(&Frame) -> bool>,
) -> anyhow::Result<LayerReport> {
    let mut frames = layer.frames()?;
    let mut lit_frames = None;
    if let Some(is_lit) = is_lit {
        let lit = frames.by_ref().map(|frame| frame.map(|frame| u64::from(is_lit(&frame))));
        lit_frames = Some(lit.sum::<Result<_, _>>()?);
    }
    frames.skip_to_end()?;
    let recordings = frames.recordings().to_vec();
    let frames = recordings.iter().map(|recording| recording.frames).sum();
    Ok(LayerReport { layer: layer.number(), frames, lit_frames, recordings })
}

fn share(some: u64, all: u64) -> f64 {
    some as f64 / all.max(1) as f64
}

fn print_layer(report: &LayerReport, first: bool) -> anyhow::Result<()> {
    if first {
        print_line("layer    frames     lit  read from")?;
    }
    let lit = report.lit_frames.map(|lit| format!("{:.0} %", 100.0 * share(lit, report.frames)));
    let mut lead =
        format!("{:>5} {:>9} {:>7}", report.layer, report.frames, lit.unwrap_or_default());
    if report.recordings.is_empty() {
        print_line(format_args!("{lead}  missing"))?;
    }
    for recording in &report.recordings {
        let mut notes = String::new();
        if let Some(part) = recording.part {
            notes += &format!("; part {part}");
        }
        if recording.damaged_frames > 0 {
            notes += &format!("; {} damaged", recording.damaged_frames);
        }
        if recording.commands != CommandMatch::None {
            notes += &format!("; commands {}", recording.commands);
        }
        print_line(format_args!("{lead}  {}{notes}", recording.path))?;
        lead = " ".repeat(lead.len());
        recording.measured.iter().try_for_each(|fit| print_line(format_args!("{lead}  {fit}")))?;
    }
    Ok(())
}

fn print_totals(report: &Report) -> anyhow::Result<()> {
    let Report { build, frames, width, height, pixel_format, layers, passed_over, .. } = report;
    let damaged = report.damaged_frames.map_or(String::new(), |count| format!(", {count} damaged"));
    print_line(format_args!("\nbuild        {build}\nlayers       {}", layers.len()))?;
    print_line(format_args!(
        "frames       {frames}, {:.1} % lit{damaged}",
        100.0 * report.lit_share
    ))?;
    match &report.optics {
        Some(optics) => print_line(format_args!(
            "camera       {width}×{height} {pixel_format}, {} bits used, dark level {:.0}\n\
             pool         at x {:.1}, y {:.1} px, {:.0} px in area, peak level {:.0}",
            optics.bits,
            optics.dark_level,
            optics.pool_x_px,
            optics.pool_y_px,
            optics.pool_area_px,
            optics.peak_level
        )),
        None => print_line(format_args!(
            "camera       {width}×{height} {pixel_format}\n\
             pool         none found: the build is all dark"
        )),
    }?;

    print_notes("camera", &report.warnings)?;
    match report.notes.as_deref() {
        Some([]) => print_line("model        nothing differs from training")?,
        notes => print_notes("model", notes.unwrap_or_default())?,
    }

    let recordings = || layers.iter().flat_map(|layer| &layer.recordings);
    let placed = recordings().filter(|r| {
        matches!(
            r.commands,
            CommandMatch::Exact
                | CommandMatch::Streamed
                | CommandMatch::Aligned { .. }
                | CommandMatch::Placed { .. }
        )
    });
    let (placed, all) = (placed.count(), recordings().count());
    print_line(format_args!("commands     matched for {placed} of {all} recordings"))?;
    let files = || recordings().flat_map(|recording| &recording.measured);
    if let all @ 1.. = files().count() {
        let used = files().filter(|fit| fit.refusal.is_none()).count();
        print_line(format_args!("measured     matched for {used} of {all} files"))?;
    }
    for MissingLayer { layer, reason, .. } in &report.missing_layers {
        print_line(format_args!("missing      layer {layer}: {reason}"))?;
    }
    print_line(format_args!("passed over  {}", passed_over.len()))?;
    for stray in passed_over.iter().take(LISTED_STRAYS) {
        print_line(format_args!("  {}: {}", stray.path, stray.reason))?;
    }
    if passed_over.len() > LISTED_STRAYS {
        print_line(format_args!(
            "  and {} more, which --json lists",
            passed_over.len() - LISTED_STRAYS
        ))?;
    }
    Ok(())
}
