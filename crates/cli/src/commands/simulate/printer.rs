//! Printing scan commands that come from files: a user's, or those that `advise power` writes.

use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use meltwatch_advise::power::{Per, PowerOptions, advise_power};
use meltwatch_builds::{Build, ReadOptions, ScanFile};
use meltwatch_sim::{Layer, ScanCommand, Simulation};
use meltwatch_temporary::Temporary;

use super::files::write_commands;
use crate::commands::advise::power::PAGE;
use crate::output::write_file;

/// Each file of commands with its layer, which its name gives, or else its place among them.
pub(super) fn number_files(path: &Path) -> anyhow::Result<Vec<(u32, PathBuf)>> {
    let files = (1..).zip(ScanFile::find(path)?);
    let mut files: Vec<_> =
        files.map(|(place, path)| (ScanFile::layer_of(&path).unwrap_or(place), path)).collect();
    files.sort();
    if let Some([(layer, first), (_, second)]) = files.windows(2).find(|two| two[0].0 == two[1].0) {
        bail!("{} and {} both hold layer {layer}", first.display(), second.display());
    }
    Ok(files)
}

pub(super) fn print(simulation: &Simulation, number: u32, path: &Path) -> anyhow::Result<Layer> {
    let file = ScanFile::read(path)?;
    let commands = file.path.rows().iter().map(|row| {
        let mut command = ScanCommand::new(row.position, row.power_w, row.trigger);
        command.part = row.part;
        command
    });
    let printed = simulation.print(number, &Vec::from_iter(commands));
    printed.with_context(|| format!("cannot simulate {}", path.display()))
}

/// Prints a layer with the power that is advised from the files in `build` alone, and leaves the
/// advice's page there.
pub(super) fn print_advised(
    simulation: &Simulation,
    planned: &Layer,
    build: &Path,
    per: Per,
) -> anyhow::Result<Layer> {
    let folder = Temporary::folder().context("cannot create a temporary folder")?;
    let (next, out) = (write_commands(folder.path(), planned)?, folder.path().join("advised"));
    let mut options = PowerOptions::default();
    options.per = per;
    let mut advice =
        advise_power(&Build::open(build, &ReadOptions::default())?, &next, &out, &options)?;
    advice.problem.iter().for_each(|problem| tracing::warn!("{problem}"));
    build.clone_into(&mut advice.folder);
    write_file(&build.join(PAGE), advice.html())?;
    print(simulation, planned.number(), &out.join(&advice.layers[0].file))
}
