//! Decides which frames make up which layer, and which scan commands go with them.

use std::collections::{BTreeMap, BTreeSet};

use crate::names::{Address, Kind, last_number, mentions, natural_order};
use crate::recording::{Clip, Recording, Storage};
use crate::storage::Folder;
use crate::walk::{Found, TableFile};
use crate::{BuildError, PassedOver, ReadOptions, commands};

/// A larger number in a name is a date or a time.
const MAX_BARE_LAYER: u64 = 99_999;

/// The wanted recordings, by layer and then by part. What is not used goes to `found.passed_over`.
pub(crate) fn arrange(
    found: &mut Found,
    options: &ReadOptions,
) -> Result<Vec<Recording>, BuildError> {
    found.tables.retain(|table| {
        let other = mentions(&table.file.stem(), &["daq", "label", "windows", "events", "readme"]);
        if other && !table.outside {
            found.passed_over.push(PassedOver::new(table.file.path(), "not scan commands"));
        }
        !other
    });
    let clips = melt_pool_clips(found);
    let layers = layer_numbers(&clips, &found.tables);
    let mut places = BTreeMap::<_, Vec<_>>::new();
    for (clip, layer) in clips.into_iter().zip(layers) {
        places.entry((layer, clip.address.part)).or_default().push(clip);
    }

    let alone = places.len() == 1 && found.unwanted_layers.is_empty();
    let mut recordings = Vec::new();
    for ((layer, part), rivals) in places {
        if options.wants(layer) {
            let clips = choose(layer, rivals, &mut found.passed_over)?;
            let mut recording = Recording { layer, part, clips, tables: Vec::new() };
            recording.tables = tables_of(&recording, &found.tables, alone);
            recordings.push(recording);
        } else {
            found.unwanted_layers.push(layer);
        }
    }
    pass_over_unused_tables(found, &recordings, options);
    Ok(recordings)
}

/// Leaves out what other cameras and programs put in the build.
fn melt_pool_clips(found: &mut Found) -> Vec<Clip> {
    let mut clips = std::mem::take(&mut found.clips);
    clips.sort_by(|a, b| natural_order(&a.path().to_string_lossy(), &b.path().to_string_lossy()));
    let is_picture = |clip: &Clip| matches!(clip.storage, Storage::Picture(_));
    if !clips.iter().all(is_picture) {
        let pictures = clips.extract_if(.., |clip| is_picture(clip));
        found
            .passed_over
            .extend(pictures.map(|clip| PassedOver::new(&clip.path(), "a lone picture")));
    }
    if !found.unwanted_layers.is_empty() || clips.iter().any(|clip| clip.address.layer.is_some()) {
        for clip in clips.extract_if(.., |clip| clip.address.layer.is_none()) {
            pass_over_frames(&clip, "no layer number in its name".into(), &mut found.passed_over);
        }
    }
    clips
}

fn pass_over_frames(clip: &Clip, reason: String, passed_over: &mut Vec<PassedOver>) {
    tracing::warn!("passing over {}: {reason}", clip.path().display());
    passed_over.push(PassedOver::new(&clip.path(), reason));
}

/// The layer of each clip: from its name, else from its commands, else from its place in order.
fn layer_numbers(clips: &[Clip], tables: &[TableFile]) -> Vec<u32> {
    let commanded = |part: Option<u32>| {
        let fitting = tables.iter().filter(|table| match part {
            Some(_) => table.address.part == part,
            None => !table.outside,
        });
        let layers: BTreeSet<_> = fitting.filter_map(|table| table.address.layer).collect();
        layers.first().copied().filter(|_| layers.len() == 1)
    };
    let bare: Vec<_> = clips.iter().map(|clip| bare_number(&clip.name())).collect();
    let distinct = bare.iter().flatten().collect::<BTreeSet<_>>().len() == clips.len();
    let number = |(clip, (bare, place)): (&Clip, (&Option<u32>, u32))| match clip.address {
        Address { layer: Some(layer), .. } => layer,
        Address { part: part @ Some(_), .. } => commanded(part).unwrap_or(1),
        _ if clips.len() == 1 => {
            let only_digits = clip.name().bytes().all(|byte| byte.is_ascii_digit());
            commanded(None).or(bare.filter(|_| only_digits)).unwrap_or(1)
        }
        _ => bare.filter(|_| distinct).unwrap_or(place),
    };
    clips.iter().zip(bare.iter().zip(1..)).map(number).collect()
}

fn bare_number(name: &str) -> Option<u32> {
    last_number(name).filter(|&number| number <= MAX_BARE_LAYER).map(|number| number as u32)
}

/// Of the clips that claim one layer and part, those of the best recording.
fn choose(
    layer: u32,
    rivals: Vec<Clip>,
    passed_over: &mut Vec<PassedOver>,
) -> Result<Vec<Clip>, BuildError> {
    // Names in one folder that differ only in a last number continue each other.
    let mut recordings = BTreeMap::<_, Vec<_>>::new();
    for clip in rivals {
        let path = clip.path();
        let name = clip.name().trim_end_matches(|c: char| c.is_ascii_digit()).to_owned();
        recordings.entry((path.with_file_name(name), Kind::of(&path))).or_default().push(clip);
    }
    let mut recordings: Vec<_> = recordings.into_values().collect();
    recordings.sort_by_key(|clips| rank(&clips[0]));
    let best = recordings.remove(0);
    for clips in recordings {
        let (first, second) = (best[0].path(), clips[0].path());
        if rank(&clips[0]) == rank(&best[0]) {
            return Err(BuildError::Ambiguous { layer, first, second });
        }
        for clip in &clips {
            let reason = format!("layer {layer} is read from {}", first.display());
            pass_over_frames(clip, reason, passed_over);
        }
    }
    Ok(best)
}

/// Lower is better: named for the melt-pool camera, then lossless, then quick to read.
fn rank(clip: &Clip) -> impl Ord + use<> {
    let path = clip.path();
    let named =
        mentions(&path.to_string_lossy(), &["mpm", "mia_", "melt pool", "meltpool", "melt_pool"]);
    let zipped = match &clip.storage {
        Storage::Series { folder, .. } => matches!(folder, Folder::Zipped(..)),
        Storage::Stack(file) | Storage::Picture(file) => file.is_zipped(),
    };
    (!named, Kind::of(&path) == Kind::Video, zipped, Kind::of(&path))
}

/// `alone` says that the build has no other recording that a table could be meant for.
fn tables_of(recording: &Recording, tables: &[TableFile], alone: bool) -> Vec<TableFile> {
    let clip = &recording.clips[0];
    let same_name = |table: &TableFile| table.file.stem().eq_ignore_ascii_case(&clip.name());
    let fits = |table: &&TableFile| {
        let Address { layer, part } = table.address;
        if table.outside && clip.address == Address::default() {
            return same_name(table);
        }
        match (layer, part.zip(recording.part)) {
            (_, Some((theirs, ours))) if theirs != ours => false,
            (Some(layer), _) => layer == recording.layer,
            (None, Some(_)) => true,
            (None, None) if table.outside => same_name(table),
            (None, None) => {
                let numbered =
                    part.is_none() && bare_number(&table.file.stem()) == Some(recording.layer);
                alone || numbered || same_name(table)
            }
        }
    };
    let mut fitting: Vec<_> = tables.iter().filter(fits).collect();

    // A file that is named for commands is kept even if it is unreadable, so that the cause is
    // told. Any other has to look like commands.
    let named = |table: &TableFile| {
        let words = ["xypt", "command", "position"];
        mentions(&table.file.path().file_name().unwrap_or_default().to_string_lossy(), &words)
    };
    if fitting.iter().any(|table| named(table)) {
        fitting.retain(|table| named(table));
    } else {
        fitting.retain(|table| commands::check_start(&table.file).is_ok());
    }
    if recording.part.is_some() && fitting.iter().any(|table| table.address.part.is_some()) {
        fitting.retain(|table| table.address.part.is_some());
    }
    fitting.sort_by_key(|table| {
        (table.address.part, table.address.layer.is_none(), table.outside, table.file.is_zipped())
    });
    fitting.dedup_by_key(|table| table.address.part);
    fitting.into_iter().cloned().collect()
}

fn pass_over_unused_tables(found: &mut Found, recordings: &[Recording], options: &ReadOptions) {
    let used = recordings.iter().flat_map(|recording| &recording.tables);
    let used: BTreeSet<_> = used.map(|table| table.file.path()).collect();
    for table in &found.tables {
        let wanted = table.address.layer.is_none_or(|layer| options.wants(layer));
        if wanted && !table.outside && !used.contains(table.file.path()) {
            let reason = match commands::check_start(&table.file) {
                Ok(()) => "no frames go with this table".into(),
                Err(BuildError::Read { cause, .. }) => format!("not scan commands: {cause}"),
                Err(error) => error.to_string(),
            };
            found.passed_over.push(PassedOver::new(table.file.path(), reason));
        }
    }
}
