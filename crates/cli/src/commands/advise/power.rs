//! `advise power`: the power for the layers to come, from those printed so far.

use std::path::PathBuf;

use meltwatch_advise::power::{Per, PowerAdvice, PowerOptions, advise_power};
use serde::Serialize;

use crate::output::{print_json, print_line, write_file};
use crate::source::SourceArgs;

/// The page's name in the folder of advised commands.
pub(crate) const PAGE: &str = "power.html";

#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  meltwatch advise power printed --next plan/XYPT_L0031.csv --out advised"
)]
pub(super) struct Args {
    /// The layers printed so far, with their frames and scan commands
    build: PathBuf,

    /// The scan commands of the layers to come: a file, or a folder of them
    #[arg(long, value_name = "COMMANDS")]
    next: PathBuf,

    /// The folder that gets the same files with the advised power, and the page power.html
    #[arg(long, value_name = "DIR")]
    out: PathBuf,

    /// The greatest change, as a share of the planned power
    #[arg(long, value_name = "SHARE", default_value_t = PowerOptions::default().limit)]
    limit: f32,

    /// How often the power may change
    #[arg(long, value_enum, default_value = "row")]
    per: PerArg,

    /// The infill's pool area in pixels [default: the mean that the plan would give]
    #[arg(long, value_name = "AREA")]
    target: Option<f32>,

    /// Microseconds from one row of the commands to the next [default: 10, as in XYPT files]
    #[arg(long, value_name = "US")]
    row_us: Option<f32>,

    #[command(flatten)]
    source: SourceArgs,

    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub(crate) enum PerArg {
    /// With every row of the commands
    Row,
    /// One power for each track, which is what most machines accept
    Track,
}

impl From<PerArg> for Per {
    fn from(per: PerArg) -> Self {
        match per {
            PerArg::Row => Self::Row,
            PerArg::Track => Self::Track,
        }
    }
}

#[derive(Serialize)]
struct Written<'a> {
    #[serde(flatten)]
    advice: &'a PowerAdvice,
    out: &'a str,
    report: &'a str,
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let mut options = PowerOptions::default();
    (options.limit, options.per) = (args.limit, args.per.into());
    (options.target_px, options.row_us) = (args.target, args.row_us);
    let advice = advise_power(&args.source.open(&args.build)?, &args.next, &args.out, &options)?;
    let page = args.out.join(PAGE);
    write_file(&page, advice.html())?;

    let (out, report) = (&*args.out.to_string_lossy(), &*page.to_string_lossy());
    if args.json {
        return print_json(&Written { advice: &advice, out, report });
    }
    print_line(format_args!("{}.", advice.headline()))?;
    advice.problem.as_ref().map_or(Ok(()), print_line)?;
    let line = |label: &str, text: &str| print_line(format_args!("{label:<12} {text}"));
    let layers = Vec::from_iter(advice.learned_layers.iter().map(u32::to_string)).join(", ");
    let (frames, faulty) = (advice.frames, advice.faulty_frames);
    line(
        "Learned",
        &format!("from {frames} frames; {faulty} left out as faulty; layers: {layers}"),
    )?;
    for layer in advice.layers.iter().filter(|layer| layer.problem.is_none()) {
        let [planned, advised, error] =
            [layer.variation_planned, layer.variation_advised, layer.model_error]
                .map(|v| 100.0 * v);
        let text = format!(
            "target {:.0} px; variation {planned:.1} % → {advised:.1} %, which includes the model's uncertainty of {error:.1} %",
            layer.target_px
        );
        line(&format!("Layer {}", layer.layer), &text)?;
    }
    advice.warnings.iter().try_for_each(|warning| line("Caution", warning))?;
    line("Commands", out)?;
    line("Report", report)
}
