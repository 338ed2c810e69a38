//! The `meltwatch` command line: train on recorded builds, score them, and run the service that
//! watches a live camera. Each command is a thin layer over the other crates.

mod capacity;
mod commands;
mod device;
mod output;
mod policy;
mod scoring;
mod source;
mod tables;

use std::io::{self, IsTerminal};
use std::process::ExitCode;

use clap::{CommandFactory, Parser};
use tracing_subscriber::EnvFilter;

/// Watches laser powder bed fusion through a co-axial melt-pool camera
#[derive(Parser)]
#[command(name = "meltwatch", version, after_help = "Example:\n  meltwatch demo")]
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
        Ok(()) => return ExitCode::SUCCESS,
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
