//! Decides which frames make up which layer.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::sync::Arc;

use crate::finding::clip::{Clip, Storage};
use crate::finding::missing::absent_layers;
use crate::finding::pieces;
use crate::finding::recording::Recording;
use crate::finding::table_choice;
use crate::finding::walk::FoundFiles;
use crate::formats::kind::Kind;
use crate::names::{Address, Settings, bare_number, mentions, natural_order};
use crate::options::Decoding;
use crate::scan::commands::TableFile;
use crate::storage::{Folder, StoredFile};
use crate::{BuildError, PassedOver, ReadOptions};

/// The wanted recordings, by layer and then by part, with absent ones for missing layers. What is
/// not used goes to `found.passed_over` and `found.unplaced`.
pub(crate) fn arrange(
    found: &mut FoundFiles,
    options: &ReadOptions,
    decoding: &Arc<Decoding>,
) -> Result<Vec<Recording>, BuildError> {
    let measurements = found.tables.extract_if(.., |table| table.is_named_for_measurements());
    let measurements = measurements.collect();
    table_choice::pass_over_other_tables(found);
    number_parts(found);
    let all = melt_pool_recordings(found);
    let layers = layer_numbers(&all, &found.tables);
    let mut absent = Vec::new();
    if !all.is_empty() || !found.unwanted_layers.is_empty() {
        let present = layers.iter().chain(&found.unwanted_layers).copied().collect();
        absent = absent_layers(found, &all.iter().flatten().collect::<Vec<_>>(), &present);
    }
    let mut places = BTreeMap::<_, Vec<_>>::new();
    for (clips, layer) in all.into_iter().zip(layers) {
        places.entry(Address { layer: Some(layer), ..clips[0].address }).or_default().push(clips);
    }
    let alone = places.len() == 1 && found.unwanted_layers.is_empty();
    places.extend(absent.into_iter().map(|clip| (clip.address, vec![vec![clip]])));

    let (mut recordings, by_layer) = (Vec::new(), table_choice::TablesByLayer::new(&found.tables));
    for (Address { layer, part, .. }, rivals) in places {
        let layer = layer.expect("every place has a layer");
        if options.wants(layer) {
            let (clips, decoding) = (choose(layer, rivals, found, decoding)?, Arc::clone(decoding));
            let alone = alone && !clips[0].is_absent();
            let mut recording = Recording {
                layer,
                part,
                clips,
                tables: Vec::new(),
                job: None,
                measurements: Vec::new(),
                decoding,
            };
            recording.tables =
                table_choice::tables_of(&recording, (&found.tables, &by_layer), alone);
            recordings.push(recording);
        } else {
            found.unwanted_layers.push(layer);
        }
    }
    table_choice::pass_over_unused_tables(found, &recordings, options);
    found.passed_over.extend(table_choice::assign_measurements(
        measurements,
        &mut recordings,
        options,
    ));
    Ok(recordings)
}

/// Gives parts to what only the whole build shows to be parts.
fn number_parts(found: &mut FoundFiles) {
    // Among `P001` to `P099`, `P100` is no power.
    let has_part = |part| found.clips.iter().any(|clip| clip.address.part == Some(part));
    if (90..100).any(has_part) {
        let clips = found.clips.iter_mut().map(|clip| &mut clip.address);
        for address in clips.chain(found.tables.iter_mut().map(|table| &mut table.address)) {
            if let (None, Some(Settings { power, speed: None })) = (address.part, address.settings)
            {
                (address.part, address.settings) = (Some(power), None);
            }
        }
    }

    // RAISE-LPBF has a file or a group for each object, and the same layers in each.
    let claims = found.clips.iter().filter_map(|clip| Some((clip.address.layer, object(clip)?)));
    let claims: BTreeSet<_> = claims.collect();
    if claims.iter().zip(claims.iter().skip(1)).all(|(a, b)| a.0 != b.0) {
        return;
    }
    let objects: BTreeSet<_> = claims.into_iter().map(|(_, object)| object).collect();
    let names =
        objects.iter().map(|object| object.file_stem().unwrap_or_default().to_string_lossy());
    let numbers: Vec<_> = names.map(|name| bare_number(&name)).collect();
    let distinct = numbers.iter().flatten().collect::<BTreeSet<_>>().len() == objects.len();
    let parts =
        numbers.into_iter().zip(1..).map(|(n, place)| n.filter(|_| distinct).unwrap_or(place));
    let parts: BTreeMap<_, _> = objects.iter().zip(parts).collect();
    for clip in &mut found.clips {
        clip.address.part = clip.address.part.or(object(clip).map(|object| parts[&object]));
    }
}

/// The file or group above a dataset that is named as in `object/layer0001/frame`.
fn object(clip: &Clip) -> Option<PathBuf> {
    let Storage::Dataset { dataset, .. } = &clip.storage else { return None };
    let (group, name) = dataset.split_name();
    let in_layer = Address::of_folder(group.rsplit('/').next()?).layer.is_some();
    Some(clip.path().ancestors().nth(2)?.to_owned())
        .filter(|_| name == "frame" && in_layer && clip.address.part.is_none())
}

/// The clips of each recording, without what other cameras and programs put in the build.
fn melt_pool_recordings(found: &mut FoundFiles) -> Vec<Vec<Clip>> {
    let mut all = pieces::join(std::mem::take(&mut found.clips));
    let name = |clips: &[Clip]| clips[0].path().to_string_lossy().into_owned();
    all.sort_by(|a, b| natural_order(&name(a), &name(b)));
    let is_lone = |clips: &[Clip]| {
        clips[0].is_picture() && clips.iter().all(|clip| clip.is_picture() || clip.is_absent())
    };
    if !all.iter().all(|clips| is_lone(clips)) {
        let pictures =
            all.extract_if(.., |clips| is_lone(clips)).flatten().filter(Clip::is_picture);
        found.passed_over.extend(pictures.map(|c| PassedOver::new(&c.path(), "a lone picture")));
    }
    let has_layer = |clips: &[Clip]| clips[0].address.layer.is_some();
    if !found.unwanted_layers.is_empty() || all.iter().any(|clips| has_layer(clips)) {
        let unplaced = all.extract_if(.., |clips| !has_layer(clips)).flatten();
        found.unplaced.extend(unplaced.map(|clip| (clip, "no layer number in its name")));
    }
    all
}

/// The layer of each recording: from its name, else from its commands, else from its place in order.
fn layer_numbers(all: &[Vec<Clip>], tables: &[TableFile]) -> Vec<u32> {
    let commanded = |part: Option<u32>| {
        let fitting = tables.iter().filter(|table| match part {
            Some(_) => table.address.part == part,
            None => !table.outside,
        });
        let layers: BTreeSet<_> = fitting.filter_map(|table| table.address.layer).collect();
        layers.first().copied().filter(|_| layers.len() == 1)
    };
    let firsts = || all.iter().map(|clips| &clips[0]);
    let bare =
        firsts().map(|clip| bare_number(&clip.name()).filter(|_| clip.address.settings.is_none()));
    let bare: Vec<_> = bare.collect();
    let distinct = bare.iter().flatten().collect::<BTreeSet<_>>().len() == all.len();
    let number = |(clip, (bare, place)): (&Clip, (&Option<u32>, u32))| match clip.address {
        Address { layer: Some(layer), .. } => layer,
        Address { part: part @ Some(_), .. } => commanded(part).unwrap_or(1),
        Address { settings: settings @ Some(_), .. } => {
            let own = tables.iter().find(|table| table.address.settings == settings);
            own.and_then(|table| table.address.layer).or(commanded(None)).unwrap_or(1)
        }
        _ if all.len() == 1 => {
            let only_digits = clip.name().bytes().all(|byte| byte.is_ascii_digit());
            commanded(None).or(bare.filter(|_| only_digits)).unwrap_or(1)
        }
        _ => bare.filter(|_| distinct).unwrap_or(place),
    };
    firsts().zip(bare.iter().zip(1..)).map(number).collect()
}

/// Of the recordings that claim one layer and part, the best.
fn choose(
    layer: u32,
    mut rivals: Vec<Vec<Clip>>,
    found: &mut FoundFiles,
    decoding: &Decoding,
) -> Result<Vec<Clip>, BuildError> {
    rivals.sort_by_key(|clips| rank(clips));
    let best = rivals.remove(0);
    // An array whose shape leaves its time axis open tells its length only once it is opened.
    let opened =
        |clip: &Clip| Some((clip.kind() == Kind::Npy).then(|| clip.open(decoding))?.ok()?.len());
    let frames = |clip: &Clip| clip.frame_count().or_else(|| opened(clip));
    let count = |clips: &[Clip]| clips.iter().map(frames).sum::<Option<u64>>();
    for clips in rivals {
        let (first, second) = (best[0].path(), clips[0].path());
        if rank(&clips) == rank(&best) && !clips[0].is_absent() {
            return Err(BuildError::Ambiguous { layer, first, second });
        }
        let reason = format!("layer {layer} is read from {}", first.display());
        tracing::warn!("passing over {}: {reason}", second.display());
        // A copy is as good as the original, unless unpacking or converting stopped half-way.
        let is_copy = names_the_camera(&clips) == names_the_camera(&best);
        let more =
            count(&clips).zip(count(&best)).map_or(0, |(own, read)| own.saturating_sub(read));
        let mut lost_frames = if is_copy { more } else { 0 };
        found.passed_over.extend(clips.iter().map(|clip| PassedOver {
            lost_frames: std::mem::take(&mut lost_frames),
            ..PassedOver::new(&clip.path(), &reason)
        }));
    }
    Ok(best)
}

fn names_the_camera(clips: &[Clip]) -> bool {
    let words = ["mpm", "mia_", "melt pool", "meltpool", "melt_pool"];
    mentions(&clips[0].path().to_string_lossy(), &words)
}

/// Lower is better: there, then named for the melt-pool camera, then lossless, then quick to read.
fn rank(clips: &[Clip]) -> impl Ord + use<> {
    let (clip, kind) = (&clips[0], clips[0].kind());
    let zipped = matches!(clip.storage, Storage::Series { folder: Folder::Zipped(..), .. })
        || clip.file().is_some_and(StoredFile::is_zipped);
    (clips.iter().all(Clip::is_absent), !names_the_camera(clips), kind == Kind::Video, zipped, kind)
}
