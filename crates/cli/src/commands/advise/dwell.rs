//! `advise dwell`: the time from one layer to the next.

use meltwatch_advise::Dwell;

use super::answer::{Answer, AnswerArgs, name_of};
use super::cooling::{CoolingArgs, details};

#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  meltwatch advise dwell cooling.csv --ambient 24 --range 120:150 --best 135"
)]
pub(super) struct Args {
    #[command(flatten)]
    cooling: CoolingArgs,

    #[command(flatten)]
    answer: AnswerArgs,
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let ((cooling, limits), table) = (args.cooling.read()?, &args.cooling.table);
    let dwell = Dwell::advise(&cooling, &limits)?;
    let bounds_s = [dwell.earliest_s, dwell.latest_s];
    let answer = Answer {
        kind: "dwell",
        advice: &dwell,
        html: dwell.html(&name_of(table), &cooling),
        headline: dwell.headline(),
        problem: dwell.problem.as_deref(),
        details: dwell.dwell_s.map_or(Vec::new(), |_| details(bounds_s, &limits, &dwell.positions)),
        warnings: &dwell.warnings,
    };
    args.answer.give(table, answer)
}
