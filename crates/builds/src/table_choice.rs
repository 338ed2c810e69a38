//! Decides which scan commands go with which recording.

use std::collections::BTreeSet;

use crate::commands::TableFile;
use crate::names::{Address, bare_number, mentions};
use crate::pieces::Piece;
use crate::recording::Recording;
use crate::walk::Found;
use crate::{BuildError, PassedOver, ReadOptions};

/// Leaves out the tables whose names say that they are something else.
pub(crate) fn pass_over_other_tables(found: &mut Found) {
    found.tables.retain(|table| {
        let words = ["label", "windows", "events", "readme"];
        let other = table.group.is_none() && mentions(&table.file.stem(), &words);
        if other && !table.outside {
            found.passed_over.push(PassedOver::new(&table.path(), "not scan commands"));
        }
        !other
    });
}

/// `alone` says that the build has no other recording that a table could be meant for.
pub(crate) fn tables_of(
    recording: &Recording,
    tables: &[TableFile],
    alone: bool,
) -> Vec<TableFile> {
    let clip = &recording.clips[0];
    let same_name = |table: &TableFile| {
        recording.clips.iter().any(|clip| table.file.stem().eq_ignore_ascii_case(&clip.name()))
    };
    let fits = |table: &&TableFile| {
        let Address { layer, part, settings } = table.address;
        if table.outside && clip.address == Address::default() {
            return same_name(table);
        }
        let same_settings =
            settings.zip(clip.address.settings).map(|(theirs, ours)| theirs == ours);
        match (layer, part.zip(recording.part)) {
            _ if same_settings == Some(false) => false,
            (_, Some((theirs, ours))) if theirs != ours => false,
            (Some(layer), _) => layer == recording.layer,
            (None, Some(_)) => true,
            (None, None) if same_settings == Some(true) => true,
            (None, None) if table.outside => same_name(table),
            (None, None) => {
                let numbered = (part, settings) == (None, None)
                    && bare_number(&table.file.stem()) == Some(recording.layer);
                alone || numbered || same_name(table)
            }
        }
    };
    let mut fitting: Vec<_> = tables.iter().filter(fits).collect();

    // A file that is named for commands is kept even if it is unreadable, so that the cause is
    // told. Any other has to look like commands.
    if fitting.iter().any(|table| table.is_named_for_commands()) {
        fitting.retain(|table| table.is_named_for_commands());
    } else {
        fitting.retain(|table| table.check_start().is_ok());
    }
    if recording.part.is_some() && fitting.iter().any(|table| table.address.part.is_some()) {
        fitting.retain(|table| table.address.part.is_some());
    }
    let place = |table: &TableFile| (table.address.part, table.address.settings);
    let piece = |table: &TableFile| Piece::of(&table.path(), table.address);
    fitting.sort_by_cached_key(|table| {
        let zipped = table.file.is_zipped();
        (place(table), table.address.layer.is_none(), table.outside, zipped, piece(table))
    });
    // Each part has one table, which may be split as the frames are.
    fitting.dedup_by(|later, earlier| {
        let (later_piece, earlier_piece) = (piece(later), piece(earlier));
        let continues = later_piece.family == earlier_piece.family && later_piece != earlier_piece;
        place(later) == place(earlier) && !continues
    });
    fitting.into_iter().cloned().collect()
}

pub(crate) fn pass_over_unused_tables(
    found: &mut Found,
    recordings: &[Recording],
    options: &ReadOptions,
) {
    let used = recordings.iter().flat_map(|recording| &recording.tables);
    let used: BTreeSet<_> = used.map(TableFile::path).collect();
    for table in &found.tables {
        let wanted = table.address.layer.is_none_or(|layer| options.wants(layer));
        if wanted && !table.outside && !used.contains(&table.path()) {
            let reason = match table.check_start() {
                Ok(()) => "no frames go with this table".into(),
                Err(BuildError::Read { cause, .. }) => format!("not scan commands: {cause}"),
                Err(error) => error.to_string(),
            };
            found.passed_over.push(PassedOver::new(&table.path(), reason));
        }
    }
}
