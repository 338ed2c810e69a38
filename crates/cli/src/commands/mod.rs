//! One module for each command.

mod advise;
mod alarms;
mod backup;
mod bench;
mod completions;
mod demo;
mod evaluate;
mod events;
mod feed;
mod inspect;
mod marks;
mod remote;
mod replay;
mod report;
mod score;
mod sending;
mod sensitivity;
mod serve;
mod simulate;
mod train;

use std::process::ExitCode;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Stream a simulated build through the real service and show what it finds
    Demo(demo::Args),
    /// Write a simulated build with known faults
    Simulate(simulate::Args),
    /// Show the layers, frames and scan commands that are found in a recorded build
    Inspect(inspect::Args),
    /// Learn from recorded builds what normal melting looks like; no labels are needed
    Train(train::Args),
    /// Look for faults in a recorded build: a verdict on each part, its alarms, tables and a report
    Score(score::Args),
    /// Measure how small a flaw is found, by planting flaws in a sound build
    Sensitivity(sensitivity::Args),
    /// Compare a model and two simpler methods on a build whose faults are known
    Evaluate(evaluate::Args),
    /// Run the service that cameras stream into
    Serve(Box<serve::Args>),
    /// Play a recorded build into a service, as a camera would
    Replay(replay::Args),
    /// Stream raw frames from standard input into a service
    Feed(feed::Args),
    /// List, follow or mark a service's events: the places where the melt pool was unusual
    Events(events::Args),
    /// List, follow, acknowledge, shelve or mark a service's alarms
    Alarms(alarms::Args),
    /// List what reviewers have marked as real or false, or mark an indication
    Marks(marks::Args),
    /// Write the report of a build that was streamed
    Report(report::Args),
    /// Advise on what to change: laser power, time between layers, speed or process settings
    Advise(advise::Args),
    /// Copy a service's journal of events and alarms, even while it runs
    Backup(backup::Args),
    /// Measure how many frames a second this computer can score
    Bench(bench::Args),
    /// Print a shell's completion script
    Completions(completions::Args),
}

impl Command {
    /// The demo tells its own story, which the service's log would only interrupt. The alarms of
    /// `bench` are about one made-up layer that comes again and again.
    pub(crate) fn log_level(&self) -> &'static str {
        match self {
            Self::Demo(_) => "error",
            Self::Bench(_) => "warn",
            _ => "info",
        }
    }

    /// `declare` gives the whole command line, for its completions.
    pub(crate) fn run(self, declare: fn() -> clap::Command) -> anyhow::Result<ExitCode> {
        // The service has its own use for each signal.
        if !matches!(self, Self::Serve(_)) {
            crate::interrupt::watch()?;
        }
        let done = match self {
            Self::Demo(args) => demo::run(args),
            Self::Simulate(args) => simulate::run(args),
            Self::Inspect(args) => inspect::run(args),
            Self::Train(args) => train::run(args),
            Self::Score(args) => return score::run(args),
            Self::Sensitivity(args) => sensitivity::run(args),
            Self::Evaluate(args) => evaluate::run(args),
            Self::Serve(args) => serve::run(*args),
            Self::Replay(args) => replay::run(args),
            Self::Feed(args) => feed::run(args),
            Self::Events(args) => events::run(args),
            Self::Alarms(args) => alarms::run(args),
            Self::Marks(args) => marks::run(args),
            Self::Report(args) => report::run(args),
            Self::Advise(args) => advise::run(args),
            Self::Backup(args) => backup::run(args),
            Self::Bench(args) => bench::run(args),
            Self::Completions(args) => completions::run(args, declare()),
        };
        done.map(|()| ExitCode::SUCCESS)
    }
}
