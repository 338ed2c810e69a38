//! Finds the frames and commands in a file that is no picture.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use crate::BuildError;
use crate::error::InFile;
use crate::finding::clip::{Clip, Index, Storage};
use crate::formats::axes::Reading;
use crate::formats::container::{self, Container, Dataset};
use crate::formats::hdf5::file::Hdf5;
use crate::formats::hdf5::open_file::{MANY_DATASETS, OpenFiles};
use crate::formats::kind::Kind;
use crate::formats::numpy::header::Header;
use crate::formats::numpy::npz::Npz;
use crate::names::Address;
use crate::numbers::pattern;
use crate::options::FormatOptions;
use crate::scan::commands::TableFile;
use crate::scan::hdf5_commands;
use crate::storage::StoredFile;

/// What one file holds.
#[derive(Default)]
pub(crate) struct FileContents {
    pub(crate) clips: Vec<Clip>,
    pub(crate) tables: Vec<TableFile>,
}

/// Takes the header of an `.mraw` file out of `headers`. A file that cannot be read gives a clip
/// that says why.
pub(crate) fn look_into(
    file: &StoredFile,
    address: Address,
    headers: &mut Vec<StoredFile>,
    (options, open_files): (&FormatOptions, &Arc<OpenFiles>),
) -> FileContents {
    let only = |clip| FileContents { clips: vec![clip], ..FileContents::default() };
    let plain = |frames| Clip::new(Storage::Stack(file.clone()), address, frames);
    let held = match Kind::of(file.path()) {
        Kind::Npy => file.read_with(Header::read).map(|Header { shape, dtype, .. }| {
            only(plain(frames(&shape, options)).with_hidden_depth(dtype.hides_depth()))
        }),
        Kind::Npz => Npz::open(file).and_then(|npz| {
            let stacks = container::stacks(npz.datasets(), options).reading(file.path())?;
            npz.refusal.clone().filter(|_| stacks.is_empty()).map_or(Ok(()), Err)?;
            let index = Index::Npz((stacks.len() > MANY_DATASETS).then(|| Arc::new(npz)));
            let clips = clips(file, stacks, &index, address, options);
            Ok(FileContents { clips, ..FileContents::default() })
        }),
        Kind::Hdf5 => Hdf5::open(file, open_files)
            .and_then(|hdf5| look_into_hdf5(file, &Arc::new(hdf5), address, options)),
        Kind::Mraw => {
            let own =
                headers.extract_if(.., |header| header.stem().eq_ignore_ascii_case(&file.stem()));
            let header = own.last().ok_or("no .cih or .cihx file of the same name lies beside it");
            header.reading(file.path()).map(|header| {
                only(Clip::new(Storage::Mraw { file: file.clone(), header }, address, None))
            })
        }
        _ => Ok(only(plain(None))),
    };
    held.unwrap_or_else(|error| only(Clip::absent(file.path(), address, error)))
}

fn look_into_hdf5(
    file: &StoredFile,
    hdf5: &Arc<Hdf5>,
    address: Address,
    options: &FormatOptions,
) -> Result<FileContents, BuildError> {
    let table = |group: &str| TableFile {
        file: file.clone(),
        group: Some((Arc::clone(hdf5), group.to_owned())),
        address: address_of_group(group, address),
        outside: false,
    };
    let tables = Vec::from_iter(hdf5_commands::groups(hdf5).map(table));
    let has_layer = |name: &str| address_of_group(name, Address::default()).layer.is_some();
    let candidates = match options.dataset {
        Some(_) => hdf5.datasets().to_vec(),
        None => hdf5.distinct_stacks(has_layer),
    };
    let mut stacks = container::stacks(&candidates, options).reading(file.path())?;

    // What is named like the frames but cannot be opened keeps its place among them, and fails there.
    let mut models = BTreeMap::new();
    for stack in &stacks {
        let ends = stack.name.match_indices('/').map(|(end, _)| end).chain([stack.name.len()]);
        models.extend(ends.map(|end| (pattern(&stack.name[..end]), (stack.clone(), end))));
    }
    let is_empty = stacks.is_empty() && tables.is_empty();
    for (name, cause) in hdf5.broken() {
        let error = BuildError::read(&file.path().join(name), &cause[..]);
        match models.get(&pattern(name)) {
            Some((model, end)) => {
                let name = format!("{name}{}", &model.name[*end..]);
                stacks.push(Dataset { name, shape: Vec::new(), dtype: model.dtype });
            }
            None if is_empty => return Err(error),
            None => error.tolerate(false)?,
        }
    }
    let clips = clips(file, stacks, &Index::Hdf5(Arc::clone(hdf5)), address, options);
    Ok(FileContents { clips, tables })
}

/// Takes out the `clips` whose frames would be read twice: the sources of a link or a virtual
/// dataset, or that itself if only its sources are named for layers.
pub(crate) fn remove_doubles(clips: &mut Vec<Clip>) -> Vec<Clip> {
    let datasets = clips.iter().enumerate().filter_map(|(at, clip)| match &clip.storage {
        Storage::Dataset { file, dataset, index: Index::Hdf5(hdf5), .. } => {
            Some((at, file, dataset, hdf5))
        }
        _ => None,
    });
    let places = datasets.clone().filter_map(|(at, file, dataset, _)| {
        Some(((file.path().canonicalize().ok()?, dataset.name.clone()), at))
    });
    let (places, mut doubles) = (BTreeMap::from_iter(places), BTreeSet::new());
    for (owner, _, dataset, hdf5) in datasets {
        let sources = hdf5.sources(dataset).into_iter().filter_map(|it| places.get(&it).copied());
        let sources = Vec::from_iter(sources.filter(|&source| source != owner));
        let has_layer = |at: usize| clips[at].address.layer.is_some();
        match !has_layer(owner) && sources.iter().any(|&source| has_layer(source)) {
            true => _ = doubles.insert(owner),
            false => doubles.extend(sources),
        }
    }
    let mut places = 0..;
    clips.extract_if(.., |_| places.next().is_some_and(|at| doubles.contains(&at))).collect()
}

fn frames(shape: &[u64], options: &FormatOptions) -> Option<u64> {
    Reading::of(shape, options.time_axis).ok()?.frames(shape)
}

fn clips(
    file: &StoredFile,
    stacks: Vec<Dataset>,
    index: &Index,
    outer: Address,
    options: &FormatOptions,
) -> Vec<Clip> {
    let alone = stacks.len() == 1;
    let clip = |dataset: Dataset| {
        let address = address_of_group(&dataset.name, outer);
        let (frames, dtype) = (frames(&dataset.shape, options), dataset.dtype);
        let storage = Storage::Dataset { file: file.clone(), dataset, alone, index: index.clone() };
        Clip::new(storage, address, frames).with_hidden_depth(dtype.hides_depth())
    };
    stacks.into_iter().map(clip).collect()
}

/// Groups are named as folders are, and a bare number is a layer if nothing else gives one.
fn address_of_group(path: &str, outer: Address) -> Address {
    let within = |outer, name| Address::of_folder(name).within(outer);
    let address = path.split('/').fold(outer, within);
    let bare = path.rsplit('/').find_map(|name| name.parse().ok());
    Address { layer: address.layer.or(bare), ..address }
}
