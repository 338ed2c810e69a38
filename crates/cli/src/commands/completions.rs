//! `completions`: prints the script with which a shell completes commands and flags.

use clap_complete::Shell;

use crate::output::print_line;

#[derive(clap::Args)]
#[command(after_help = "Example:\n  source <(meltwatch completions bash)")]
pub(crate) struct Args {
    /// The shell to write the script for
    shell: Shell,
}

pub(crate) fn run(args: Args, mut command: clap::Command) -> anyhow::Result<()> {
    // The generator panics if it cannot write, as when a pipe is closed, so it gets a buffer.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut command, "meltwatch", &mut script);
    print_line(String::from_utf8(script)?.trim_end())
}
