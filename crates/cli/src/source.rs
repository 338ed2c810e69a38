//! The flags of every command that reads a recorded build.

use std::path::Path;

use meltwatch_builds::{Build, LayerRange, ReadOptions};

#[derive(Debug, Clone, clap::Args)]
pub(crate) struct SourceArgs {
    /// Read only these layers: 5, 5-10 or 5-
    #[arg(long, value_name = "RANGE")]
    layers: Option<LayerRange>,

    /// Stop at a damaged frame or file instead of counting it as a gap
    #[arg(long)]
    strict: bool,
}

impl SourceArgs {
    pub(crate) fn open(&self, path: &Path) -> anyhow::Result<Build> {
        Ok(Build::open(path, &ReadOptions { layers: self.layers, strict: self.strict })?)
    }
}
