//! Finds scan commands that have no frames beside them: for a live camera, or for layers to come.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use meltwatch_frames::FrameInfo;

use crate::error::InFile;
use crate::finding::walk::walk;
use crate::names::{last_number, mentions, natural_order};
use crate::scan::commands::TableFile;
use crate::scan::file::ScanFile;
use crate::scan::join;
use crate::{BuildError, FormatOptions, ReadOptions};

/// The tables at `path` that `is_wanted`, but for those whose names say that they are no commands.
/// There is at least one.
fn find(path: &Path, is_wanted: impl Fn(&TableFile) -> bool) -> Result<Vec<TableFile>, BuildError> {
    let mut tables = walk(path, "", &ReadOptions::default(), &FormatOptions::default())?.tables;
    tables.retain(|table| !table.outside && is_wanted(table));
    let is_xypt = |table: &TableFile| mentions(&table.file.stem(), &["xypt"]);
    if tables.iter().any(is_xypt) {
        tables.retain(is_xypt);
    } else if tables.len() > 1 {
        tables.retain(|table| !table.is_named_for_other() && !table.is_named_for_measurements());
    }
    if tables.is_empty() {
        return Err("it holds no scan commands (.csv, .tsv, .txt or .xypt)").reading(path);
    }
    tables.sort_by(|a, b| natural_order(&a.file.stem(), &b.file.stem()));
    Ok(tables)
}

impl ScanFile {
    /// The file at `path`, or the files of commands in that folder itself, in natural order.
    pub fn find(path: &Path) -> Result<Vec<PathBuf>, BuildError> {
        if !path.metadata().reading(path)?.is_dir() {
            return Ok(vec![path.to_owned()]);
        }
        let tables =
            find(path, |table| table.path().parent() == Some(path) && !table.is_workbook())?;
        Ok(tables.iter().map(TableFile::path).collect())
    }
}

/// The files of commands of each layer. They are read only when asked for.
#[derive(Debug)]
pub struct ScanPlan(BTreeMap<u32, Vec<TableFile>>);

impl ScanPlan {
    /// Finds the commands in a file, a folder or a zip file. There is at least one layer.
    pub fn open(path: &Path) -> Result<Self, BuildError> {
        let could_be = |table: &TableFile| {
            table.path() == path || table.is_named_for_commands() || table.check_start().is_ok()
        };
        let tables = find(path, could_be)?;
        let is_only = tables.len() == 1;
        let mut layers = BTreeMap::<_, Vec<TableFile>>::new();
        for table in tables {
            let bare = last_number(&table.file.stem())
                .filter(|_| !is_only && table.address.part.is_none())
                .and_then(|number| u32::try_from(number).ok());
            let layer = table.address.layer.or(bare).unwrap_or(1);
            let parts = layers.entry(layer).or_default();
            if let Some(rival) = parts.iter().find(|other| other.address.part == table.address.part)
            {
                let cause = format!("{} has layer {layer} too", rival.file.path().display());
                return Err(cause).reading(table.file.path());
            }
            parts.push(table);
            parts.sort_by_key(|table| table.address.part);
        }
        Ok(Self(layers))
    }

    /// The first layer with commands from `layer` on.
    pub fn layer_from(&self, layer: u32) -> Option<u32> {
        self.0.range(layer..).next().map(|(&layer, _)| layer)
    }

    /// What the commands say of each frame of a layer, part after part; none if it has no commands.
    pub fn frames(&self, layer: u32) -> Result<Vec<FrameInfo>, BuildError> {
        let mut frames = Vec::new();
        for table in self.0.get(&layer).into_iter().flatten() {
            let commands = join::read(table, None)?;
            if let Some(flaw) = commands.flaw {
                tracing::warn!(
                    "{}: {flaw}; going on without what such a row says",
                    table.path().display()
                );
            }
            for command in commands.frames {
                frames.push(command.of_frame(layer, frames.len() as u64));
            }
        }
        Ok(frames)
    }
}
