//! `train`: from recorded builds to a model, its report and its annotation.

use std::fs;
use std::io::IsTerminal;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Context;
use indicatif::{HumanDuration, ProgressBar};
use meltwatch_builds::{Build, Label, read_labels, write_labels};
use meltwatch_detect::{Model, Preset};
use meltwatch_frames::Overrides;
use meltwatch_train::{Linkage, Options, Progress, Stage, Trained, train};

use crate::comparison::Comparison;
use crate::device::DeviceArgs;
use crate::output::{cannot_write, print_json, print_line, write_file};
use crate::policy::PolicyArgs;
use crate::scoring::bar_style;
use crate::source::SourceArgs;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  meltwatch train builds/job-16 --out steel.model
  meltwatch train builds/job-16 --out steel-2.model --network steel.model --labels steel.annotation.csv")]
pub(crate) struct Args {
    /// Builds from one camera, with few faults
    #[arg(required = true, value_name = "BUILD")]
    builds: Vec<PathBuf>,

    /// The model to write; a report and a list of the frames left out as faulty go beside it
    #[arg(long, value_name = "MODEL")]
    out: PathBuf,

    /// The method: realtime is made to keep up with a camera, paper is the larger network as
    /// published, and frame judges one frame at a time
    #[arg(long, default_value_t)]
    preset: Preset,

    /// The share of normal windows that may be flagged by chance; 0.01 is 1 %. A lower share gives
    /// fewer false signals, and misses more faint faults
    #[arg(long, default_value_t = Options::default().alpha)]
    alpha: f64,

    /// The same seed gives the same model on the CPU
    #[arg(long, value_name = "N", default_value_t = Options::default().seed)]
    seed: u64,

    /// How many steps the neural network is trained for [default: the preset's]
    #[arg(long, value_name = "N")]
    steps: Option<usize>,

    /// Reuse this model's neural network and set only the limits anew, which is much faster
    #[arg(long, value_name = "MODEL", conflicts_with_all = ["preset", "steps", "CameraArgs"])]
    network: Option<PathBuf>,

    /// Compare the new model with this one [default: the model that judged a recording as it came, or
    /// else the one that --out replaces]
    #[arg(long, value_name = "MODEL")]
    against: Option<PathBuf>,

    /// Print one JSON object
    #[arg(long)]
    json: bool,

    /// The camera's frames in a second [default: from the frames' times or the scan commands]
    #[arg(long, value_name = "HZ")]
    frame_rate: Option<f32>,

    /// Parts of the method to do without, to measure what they add
    #[arg(long, hide = true)]
    without: Vec<String>,

    #[command(flatten)]
    policy: PolicyArgs,

    #[command(flatten)]
    device: DeviceArgs,

    #[command(flatten)]
    source: SourceArgs,

    #[command(flatten)]
    annotation: AnnotationArgs,

    #[command(flatten)]
    camera: CameraArgs,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Faults in the training builds (found and left out unless given)")]
struct AnnotationArgs {
    /// Leave out the faults that this file lists; give it once for each build
    #[arg(long, value_name = "CSV", conflicts_with_all = ["cut", "search"])]
    labels: Vec<PathBuf>,

    /// Group similar windows into clusters up to this distance, and leave out only the small
    /// clusters; the tree in the training report shows the distances
    #[arg(long, value_name = "HEIGHT", conflicts_with = "search")]
    cut: Option<f32>,

    /// How the distance between two clusters is measured
    #[arg(long, default_value = "average")]
    linkage: LinkageArg,

    /// A cluster of fewer windows counts as small [default: 40, or 1 % of the windows if that is
    /// more]
    #[arg(long, value_name = "WINDOWS")]
    min_cluster: Option<usize>,

    /// Try ten values each of --cut and --alpha, and keep the pair that best tells the small
    /// clusters from the rest
    #[arg(long, conflicts_with = "alpha")]
    search: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum LinkageArg {
    Average,
    Single,
    Complete,
    Ward,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Camera (found from the frames unless given)")]
struct CameraArgs {
    /// Significant bits of a pixel
    #[arg(long)]
    bits: Option<u8>,

    /// The grey level of the background
    #[arg(long, value_name = "LEVEL")]
    dark_level: Option<f32>,

    /// The pool's centre in pixels, from the top left corner
    #[arg(long, value_name = "X,Y", value_parser = parse_point)]
    pool: Option<(f32, f32)>,

    /// The area of a normal pool's bright core, which sets how much of each frame is looked at
    #[arg(long, value_name = "PIXELS")]
    pool_area: Option<f32>,
}

fn parse_point(text: &str) -> Result<(f32, f32), &'static str> {
    let number = |text: &str| text.trim().parse().ok();
    text.split_once(',')
        .and_then(|(x, y)| number(x).zip(number(y)))
        .ok_or("write two numbers, as in 52,64")
}

impl Args {
    fn options(&self) -> anyhow::Result<Options> {
        let (annotation, camera) = (&self.annotation, &self.camera);
        let mut options = Options::default();
        (options.preset, options.alpha, options.seed, options.steps) =
            (self.preset, self.alpha, self.seed, self.steps);
        (options.cut, options.least_cluster, options.search) =
            (annotation.cut, annotation.min_cluster, annotation.search);
        options.linkage = match annotation.linkage {
            LinkageArg::Average => Linkage::Average,
            LinkageArg::Single => Linkage::Single,
            LinkageArg::Complete => Linkage::Complete,
            LinkageArg::Ward => Linkage::Ward,
        };
        options.frame_rate_hz = self.frame_rate;
        options.camera = Overrides {
            bits: camera.bits,
            dark_level: camera.dark_level,
            pool_px: camera.pool,
            pool_area_px: camera.pool_area,
        };
        let labels = annotation
            .labels
            .iter()
            .map(|path| read_labels(path))
            .collect::<Result<Vec<_>, _>>()?;
        options.labels = (!labels.is_empty()).then_some(labels);
        options.network = self.network.as_deref().map(Model::load).transpose()?;
        self.without.iter().try_for_each(|name| options.leave_out(name))?;
        options.checkpoint = Some(self.beside("checkpoint"));
        Ok(options)
    }

    /// The model that the new one is to replace, if there is one that fits the frames.
    fn old_model(&self, builds: &[Build]) -> anyhow::Result<Option<Arc<Model>>> {
        let sample = builds[0].sample(1)?;
        let load = |path: &Path| -> anyhow::Result<_> {
            let model = Model::load(path)?;
            sample
                .iter()
                .try_for_each(|frame| model.check_format(frame.format()))
                .with_context(|| path.display().to_string())?;
            Ok(Arc::new(model))
        };
        let served = builds.iter().rev().filter_map(Build::camera_folder).map(|it| it.model_file());
        match &self.against {
            Some(path) => load(path).map(Some),
            None => Ok(served.chain([self.out.clone()]).find_map(|path| load(&path).ok())),
        }
    }

    /// The file beside the model that has `extension` in place of `.model`, or after another one.
    fn beside(&self, extension: &str) -> PathBuf {
        match self.out.extension() {
            Some(own) if own == "model" => self.out.with_extension(extension),
            _ => self.out.with_added_extension(extension),
        }
    }
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let (options, processor) = (args.options()?, args.device.processor()?);
    let builds =
        args.builds.iter().map(|path| args.source.open(path)).collect::<Result<Vec<_>, _>>()?;
    check_writable(&args.out).with_context(|| cannot_write(&args.out))?;
    let (policy, old) = (args.policy.load()?, args.old_model(&builds)?);
    tracing::info!("training on the {processor}");

    let mut display = ProgressDisplay::default();
    let trained = train(&builds, &options, &processor, |progress| display.show(progress));
    display.clear();
    let Trained { model, annotation, diagnostics, .. } = trained?;
    let (model, replaced) = (Arc::new(model), fs::read(&args.out).ok());
    model.save(&args.out)?;
    // There is none when the network was kept.
    let _ = fs::remove_file(args.beside("checkpoint"));

    let report = args.beside("html");
    write_file(&report, meltwatch_report::training_report(&model, &diagnostics))?;
    // A labels file that was handed in is the engineer's, and may well have this name.
    let mut annotations = args.annotation.labels.clone();
    if annotations.is_empty() {
        for (index, labels) in annotation.iter().enumerate() {
            let number = if builds.len() > 1 { format!("-{}", index + 1) } else { String::new() };
            annotations.push(args.beside(&format!("annotation{number}.csv")));
            write_annotation(&annotations[index], labels)?;
        }
    }

    model.description().provenance.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
    let comparison =
        old.filter(|old| old.description().id != model.description().id).and_then(|old| {
            tracing::info!("comparing the new model with the old one");
            let compared = compare([&old, &model], &args, (&builds, &options), &policy);
            compared
                .inspect_err(|error| tracing::warn!("the models cannot be compared: {error:#}"))
                .ok()
        });
    if let Some(replaced) =
        replaced.filter(|_| comparison.as_ref().is_some_and(|it| !it.worse.is_empty()))
    {
        write_file(&args.beside("old.model"), replaced)?;
        tracing::warn!("the model that was replaced is now {}", args.beside("old.model").display());
    }
    let anomalies: usize = annotation.iter().map(Vec::len).sum();
    if args.json {
        let mut summary = serde_json::to_value(model.description())?;
        summary["model"] = args.out.to_string_lossy().into();
        summary["report"] = report.to_string_lossy().into();
        summary["annotations"] = annotations.iter().map(|path| path.to_string_lossy()).collect();
        summary["anomalies"] = anomalies.into();
        summary["cut"] = diagnostics.cut.into();
        summary["gain"] = serde_json::to_value(model.training_gain())?;
        summary["camera"] = serde_json::to_value(model.preparation().optics)?;
        summary["device"] = processor.to_string().into();
        summary["against"] = serde_json::to_value(comparison)?;
        return print_json(&summary);
    }
    print_summary(&model, anomalies)?;
    for path in [&args.out, &report]
        .into_iter()
        .chain(annotations.iter().filter(|_| options.labels.is_none()))
    {
        print_line(format_args!("Wrote        {}", path.display()))?;
    }
    comparison.iter().try_for_each(Comparison::print)
}

/// The known faults are those that were given, or else those of a build's own `labels.csv`.
fn compare(
    models: [&Arc<Model>; 2],
    args: &Args,
    (builds, options): (&[Build], &Options),
    policy: &meltwatch_alarms::Policy,
) -> anyhow::Result<Comparison> {
    let own = args.builds.iter().map(|build| build.join("labels.csv"));
    let own = own.map(|file| if file.exists() { read_labels(&file) } else { Ok(Vec::new()) });
    let labels = options.labels.clone().map_or_else(|| own.collect(), Ok)?;
    let builds = Vec::from_iter(builds.iter().zip(labels.iter().map(Vec::as_slice)));
    Comparison::of(models, &builds, &args.device, policy)
}

/// An earlier annotation may hold an engineer's corrections, so one that differs is moved aside.
fn write_annotation(path: &Path, labels: &[Label]) -> anyhow::Result<()> {
    if path.exists() && !read_labels(path).is_ok_and(|earlier| earlier == labels) {
        let mut names =
            (1..u32::MAX).map(|number| path.with_extension(format!("old-{number}.csv")));
        let aside = names.find(|name| !name.exists()).with_context(|| cannot_write(path))?;
        fs::rename(path, &aside).with_context(|| cannot_write(&aside))?;
        tracing::info!("the earlier annotation is now {}", aside.display());
    }
    Ok(write_labels(path, labels)?)
}

/// Finds out now, and not after the training.
fn check_writable(model: &Path) -> anyhow::Result<()> {
    anyhow::ensure!(!model.is_dir() && model.file_name().is_some(), "it is a folder");
    let folder = std::path::absolute(model)?.parent().map(Path::to_owned).unwrap_or_default();
    fs::create_dir_all(&folder)?;
    tempfile::tempfile_in(folder)?;
    Ok(())
}

fn print_summary(model: &Model, anomalies: usize) -> anyhow::Result<()> {
    let (description, optics) = (model.description(), model.preparation().optics);
    let (provenance, expected) = (&description.provenance, description.expected);
    print_line(format_args!(
        "Model        {} ({}), trained on the {}",
        description.id, description.preset, provenance.device
    ))?;
    print_line(format_args!(
        "Camera       {}×{}, {} bits, dark level {}, a pool of {} px at {:.1}, {:.1}",
        optics.width,
        optics.height,
        optics.bits,
        optics.dark_level,
        optics.pool_area_px,
        optics.pool_x_px,
        optics.pool_y_px,
    ))?;
    let rate = description.frame_rate_hz.map_or(
        "not known, and taken to be 10000 frames/s; --frame-rate gives it".to_owned(),
        |rate| format!("{rate:.0} frames/s"),
    );
    print_line(format_args!("Frame rate   {rate}\nSeen         {}", description.coverage))?;
    if let Some(gain) = model.training_gain() {
        print_line(format_args!("Network      {gain}"))?;
    }
    print_line(format_args!(
        "Left out     {anomalies} stretches that look faulty, with {} of {} windows",
        provenance.anomalous_windows, provenance.windows,
    ))?;
    print_line(format_args!(
        "Expect       {:.2} % of a good build's windows to signal by chance (likely {:.2} to {:.2} %; {:.2} % was asked)",
        100.0 * expected.rate,
        100.0 * expected.low,
        100.0 * expected.high,
        100.0 * description.alpha,
    ))
}

/// A bar on a terminal; elsewhere a line of log now and then.
#[derive(Default)]
struct ProgressDisplay {
    current: Option<(Stage, ProgressBar)>,
    logged: Option<Instant>,
}

impl ProgressDisplay {
    const LOG_EVERY: Duration = Duration::from_secs(10);

    fn show(&mut self, Progress { stage, done, total }: Progress) {
        let (doing, unit) = match stage {
            Stage::Reading => ("reading frames", "layers"),
            Stage::Network => ("training the network", "steps"),
            _ => ("finding faults to leave out, and setting the limits", "passes"),
        };
        if self.current.as_ref().is_none_or(|(current, _)| *current != stage) {
            self.clear();
        }
        let (_, bar) = self.current.get_or_insert_with(|| {
            let bar = ProgressBar::new(total as u64)
                .with_style(bar_style(unit))
                .with_message(doing)
                .with_position(done as u64);
            bar.reset_eta();
            (stage, bar)
        });
        bar.set_position(done as u64);
        if !std::io::stderr().is_terminal()
            && self.logged.is_none_or(|at| at.elapsed() >= Self::LOG_EVERY)
        {
            match self.logged.replace(Instant::now()) {
                None => tracing::info!("{doing}"),
                Some(_) => tracing::info!(
                    "{doing}: {done} of {total} {unit}, {} left",
                    HumanDuration(bar.eta())
                ),
            }
        }
    }

    fn clear(&mut self) {
        self.logged = None;
        if let Some((_, bar)) = self.current.take() {
            bar.finish_and_clear();
        }
    }
}
