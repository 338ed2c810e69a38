//! `demo`.

#[derive(clap::Args)]
#[command(after_help = "Example:\n  meltwatch demo")]
pub(crate) struct Args {}

pub(crate) fn run(_: Args) -> anyhow::Result<()> {
    anyhow::bail!("there is no embedded model yet")
}
