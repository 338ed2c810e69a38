//! The flag of every command that applies the alarm policy.

use std::path::PathBuf;

use anyhow::Context;
use meltwatch_alarms::Policy;
use meltwatch_builds::read_text;

#[derive(clap::Args)]
pub(crate) struct PolicyArgs {
    /// A TOML file of changes to the rules for when an alarm is raised and cleared
    #[arg(long, env = "MELTWATCH_POLICY", value_name = "FILE")]
    policy: Option<PathBuf>,
}

impl PolicyArgs {
    pub(crate) fn load(&self) -> anyhow::Result<Policy> {
        let Some(path) = &self.policy else { return Ok(Policy::default()) };
        read_text(path)?.parse().with_context(|| path.display().to_string())
    }
}
