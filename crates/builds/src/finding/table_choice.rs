//! Decides which scan commands go with which recording.

use std::collections::{BTreeMap, BTreeSet};

use crate::finding::pieces::Piece;
use crate::finding::recording::Recording;
use crate::finding::walk::FoundFiles;
use crate::names::{Address, bare_number};
use crate::scan::commands::TableFile;
use crate::scan::measured::Contents;
use crate::{BuildError, PassedOver, ReadOptions};

/// Leaves out the tables whose names say that they are something else.
pub(crate) fn pass_over_other_tables(found: &mut FoundFiles) {
    found.tables.retain(|table| {
        let other = table.is_named_for_other();
        if other && !table.outside {
            found.passed_over.push(PassedOver::new(&table.path(), "not scan commands"));
        }
        !other
    });
}

/// The places of a build's tables in their list, by the layer that their names give.
pub(crate) struct TablesByLayer(BTreeMap<Option<u32>, Vec<usize>>);

impl TablesByLayer {
    pub(crate) fn new(tables: &[TableFile]) -> Self {
        let mut places = BTreeMap::<_, Vec<_>>::new();
        for (at, table) in tables.iter().enumerate() {
            places.entry(table.address.layer).or_default().push(at);
        }
        Self(places)
    }
}

/// `alone` says that the build has no other recording that a table could be meant for.
pub(crate) fn tables_of(
    recording: &Recording,
    (tables, by_layer): (&[TableFile], &TablesByLayer),
    alone: bool,
) -> Vec<TableFile> {
    let clip = &recording.clips[0];
    let candidates: Vec<_> = if clip.address == Address::default() {
        tables.iter().collect()
    } else {
        let places = [Some(recording.layer), None].into_iter().filter_map(|it| by_layer.0.get(&it));
        places.flatten().map(|&at| &tables[at]).collect()
    };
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
    let mut fitting: Vec<_> = candidates.into_iter().filter(fits).collect();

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
    found: &mut FoundFiles,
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

/// Gives each recording the `files` of measured channels of its layer and part, and says which are left.
pub(crate) fn assign_measurements(
    mut files: Vec<TableFile>,
    recordings: &mut [Recording],
    options: &ReadOptions,
) -> Vec<PassedOver> {
    let (alone, mut passed_over) = (recordings.len() == 1, Vec::new());
    files.retain(|file| file.address.layer.is_none_or(|layer| options.wants(layer)));
    let mut files = Vec::from_iter(files.into_iter().map(|file| (Contents::of(&file), file)));
    files.sort_by_key(|(contents, file)| (*contents, file.outside, file.file.is_zipped()));
    for (contents, file) in files {
        let Address { layer, part, .. } = file.address;
        let of_layer = layer.map_or(0..recordings.len(), |layer| {
            recordings.partition_point(|it| it.layer < layer)
                ..recordings.partition_point(|it| it.layer <= layer)
        });
        let fits = |recording: &&mut Recording| {
            let same_part = part.zip(recording.part).map(|(theirs, ours)| theirs == ours);
            let same_layer = layer.map(|layer| layer == recording.layer);
            same_layer.or(same_part).unwrap_or(alone && !file.outside)
                && same_part != Some(false)
                && recording.measurements.iter().all(|taken| taken.address.part != part)
        };
        let takers: Vec<_> = recordings[of_layer].iter_mut().filter(fits).collect();
        // A layer's only file is kept although it has no rows, so that reading it tells of that.
        let is_spoilt = contents == Contents::Prose && layer.is_some() && !takers.is_empty();
        let is_other = file.is_named_for_other() && (layer.is_none() || is_spoilt);
        let reason = if is_other {
            "no table of measurements"
        } else if let Some(refusal) = contents.refusal().filter(|_| !is_spoilt) {
            refusal
        } else if takers.is_empty() {
            "no frames go with these measurements"
        } else {
            takers.into_iter().for_each(|recording| recording.measurements.push(file.clone()));
            continue;
        };
        if !file.outside {
            passed_over.push(PassedOver::new(&file.path(), reason));
        }
    }
    passed_over
}
