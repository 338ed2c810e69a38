//! `advise`: what to change. One module for each kind of advice.

#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  meltwatch advise dwell cooling.csv --ambient 24 --range 120:150 --best 135"
)]
pub(crate) struct Args {
    #[command(subcommand)]
    advice: Advice,
}

#[derive(clap::Subcommand)]
enum Advice {}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    match args.advice {}
}
