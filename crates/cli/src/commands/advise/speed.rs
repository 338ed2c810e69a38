//! `advise speed`: a speed for each stretch of a deposition head's path.

use std::path::PathBuf;

use meltwatch_advise::speed::{Head, HeadPath, SpeedPlan};
use meltwatch_advise::wording::short;

use super::answer::{Answer, AnswerArgs, name_of};
use super::cooling::{CoolingArgs, details, parse_range};

#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  meltwatch advise speed cooling.csv --path path.csv --ambient 24 --range 120:150 --best 135 --speed 20:120"
)]
pub(super) struct Args {
    #[command(flatten)]
    cooling: CoolingArgs,

    /// The head's path in order: position, and distance_mm, length_mm or x_mm,y_mm
    #[arg(long, value_name = "FILE")]
    path: PathBuf,

    /// The head's lowest and highest speed, in mm/s
    #[arg(long, value_name = "MIN:MAX", value_parser = parse_range)]
    speed: (f64, f64),

    /// How fast the head can change its speed [default: at once]
    #[arg(long, value_name = "MM/S²", allow_negative_numbers = true)]
    acceleration: Option<f64>,

    /// The speed of the layer before, unless the path has printed_s [default: the middle speed]
    #[arg(long, value_name = "MM/S")]
    last_speed: Option<f64>,

    /// How many evenly spaced speeds to choose from
    #[arg(long, value_name = "COUNT", default_value_t = 21)]
    levels: usize,

    #[command(flatten)]
    answer: AnswerArgs,
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let ((cooling, limits), table) = (args.cooling.read()?, &args.cooling.table);
    let mut head = Head::new(args.speed.0, args.speed.1);
    head.acceleration_mm_s2 = args.acceleration;
    head.last_speed_mm_s = args.last_speed;
    head.levels = args.levels;
    let plan = SpeedPlan::advise(&cooling, &HeadPath::read(&args.path)?, &head, &limits)?;

    let stretches = plan.stretches.iter().map(|stretch| {
        let [from, to, speed] = [stretch.from_mm, stretch.to_mm, stretch.speed_mm_s].map(short);
        ("Stretch".into(), format!("{from} to {to} mm: {speed} mm/s"))
    });
    let timing =
        plan.dwell_s.map(|_| details([plan.earliest_s, plan.latest_s], &limits, &plan.positions));
    let answer = Answer {
        kind: "speed",
        advice: &plan,
        html: plan.html(&name_of(table)),
        headline: plan.headline(),
        problem: plan.problem.as_deref(),
        details: stretches.chain(timing.into_iter().flatten()).collect(),
        warnings: &plan.warnings,
    };
    args.answer.give(table, answer)
}
