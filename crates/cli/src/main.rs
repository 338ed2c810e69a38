//! The `meltwatch` command line: train on recorded builds, score them, and run the service that
//! watches a live camera. Each command is a thin layer over the other crates.

mod capacity;
mod commands;
mod comparison;
mod device;
mod interrupt;
mod models;
mod output;
mod policy;
mod scoring;
mod source;

use std::io::{self, IsTerminal};
use std::process::ExitCode;

use clap::{CommandFactory, Parser};
use tracing_subscriber::EnvFilter;

/// glibc's gives a stream's buffers back to the system after each batch, and faults them in again.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const AFTER_HELP: &str = "\
Words:
  build    The camera's frames of one print job, layer by layer
  model    What normal melting looks like on one machine, made by `train`
  window   A few consecutive frames, usually ten, that are judged together
  score    How unusual a window is: about 0 is typical, 1 is at the limit
  signal   A window beyond the limit; by chance, about 1 % of normal ones are
  event    A run of signals, with its place in the build
  alarm    Something that a person should act on, such as a lasting fault
  verdict  What to do with a part: clear, inspect or not_assessed
  journal  The service's database of events and alarms

Example:
  meltwatch demo";

/// Watches laser powder bed fusion through a co-axial melt-pool camera
#[derive(Parser)]
#[command(name = "meltwatch", version, after_help = AFTER_HELP)]
struct Cli {
    #[command(subcommand)]
    command: commands::Command,

    /// How to write the log on standard error; MELTWATCH_LOG sets its level
    #[arg(
        long,
        global = true,
        env = "MELTWATCH_LOG_FORMAT",
        default_value = "text",
        help_heading = "Log"
    )]
    log_format: LogFormat,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum LogFormat {
    Text,
    Json,
}

fn main() -> ExitCode {
    let cli = Cli::parse();
    let usual = format!("warn,meltwatch={}", cli.command.log_level());
    let filter = EnvFilter::try_from_env("MELTWATCH_LOG").unwrap_or_else(|_| EnvFilter::new(usual));
    let log = tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(io::stderr)
        .with_target(false);
    match cli.log_format {
        LogFormat::Text => log.with_ansi(io::stderr().is_terminal()).init(),
        LogFormat::Json => log.json().init(),
    }

    match cli.command.run(Cli::command) {
        Ok(status) => return status,
        // As after `| head`: the reader has all that it wants.
        Err(error) if error.is::<output::Closed>() => return ExitCode::SUCCESS,
        Err(error) if cli.log_format == LogFormat::Json => tracing::error!("{error:#}"),
        Err(error) => eprintln!("error: {error:#}"),
    }
    ExitCode::FAILURE
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_command_has_an_example() {
        let cli = Cli::command();
        for command in cli.get_subcommands() {
            let help = command.get_after_help().map(ToString::to_string).unwrap_or_default();
            assert!(help.contains(&format!("meltwatch {}", command.get_name())), "{command}");
        }
        cli.debug_assert();
    }
}
