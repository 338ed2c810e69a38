//! `advise`: what to change. One module for each kind of advice.

mod answer;
mod cooling;
mod dwell;
pub(super) mod power;
mod speed;
mod window;

#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  meltwatch advise dwell cooling.csv --ambient 24 --range 120:150 --best 135"
)]
pub(crate) struct Args {
    #[command(subcommand)]
    advice: Advice,
}

#[derive(clap::Subcommand)]
enum Advice {
    /// The laser power that keeps the melt pool the same size in the layers to come
    Power(power::Args),
    /// The time from one layer to the next, from surface temperatures
    Dwell(dwell::Args),
    /// A speed for each stretch of a deposition head's path, from surface temperatures
    Speed(speed::Args),
    /// The best process settings, from a table of trial runs and what was measured on each
    Window(window::Args),
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    match args.advice {
        Advice::Power(args) => power::run(args),
        Advice::Dwell(args) => dwell::run(args),
        Advice::Speed(args) => speed::run(args),
        Advice::Window(args) => window::run(args),
    }
}
