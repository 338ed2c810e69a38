//! Scan commands on their own, for frames that come from a live camera.

use std::collections::BTreeMap;
use std::path::Path;

use meltwatch_frames::FrameInfo;

use crate::commands::TableFile;
use crate::error::InFile;
use crate::names::{last_number, mentions, natural_order};
use crate::walk::walk;
use crate::{BuildError, FormatOptions, ReadOptions, matching};

/// The files of commands of each layer. They are read only when asked for.
#[doc(hidden)]
#[derive(Debug)]
pub struct ScanPlan(BTreeMap<u32, Vec<TableFile>>);

impl ScanPlan {
    /// Finds the commands in a file, a folder or a zip file. There is at least one layer.
    pub fn open(path: &Path) -> Result<Self, BuildError> {
        let mut tables = walk(path, "", &ReadOptions::default(), &FormatOptions::default())?.tables;
        let is_named = |table: &TableFile, words: &[&str]| mentions(&table.file.stem(), words);
        let is_only = tables.len() == 1;
        let has_xypt = tables.iter().any(|table| is_named(table, &["xypt"]));
        tables.retain(|table| match has_xypt {
            _ if table.outside => false,
            _ if is_only => true,
            true => is_named(table, &["xypt"]),
            false => {
                !is_named(table, &["daq", "label", "windows", "events"])
                    && table.check_start().is_ok()
            }
        });
        if tables.is_empty() {
            return Err("it holds no scan commands (.csv, .tsv, .txt or .xypt)").reading(path);
        }
        tables.sort_by(|a, b| natural_order(&a.file.stem(), &b.file.stem()));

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
            for command in matching::read(table, None)?.frames {
                frames.push(FrameInfo {
                    layer,
                    index: frames.len() as u64,
                    time_ns: command.time_ns,
                    part: command.part,
                    position: command.position,
                    power_w: command.power_w,
                });
            }
        }
        Ok(frames)
    }
}
