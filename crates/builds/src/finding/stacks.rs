//! Finds the frames and commands in a file that is no picture.

use crate::BuildError;
use crate::error::InFile;
use crate::finding::clip::{Clip, Storage};
use crate::formats::axes::Reading;
use crate::formats::container::{self, Container, Dataset};
use crate::formats::hdf5::file::Hdf5;
use crate::formats::kind::Kind;
use crate::formats::numpy::header::Header;
use crate::formats::numpy::npz::Npz;
use crate::names::Address;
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
    options: &FormatOptions,
) -> FileContents {
    let only = |clip| FileContents { clips: vec![clip], tables: Vec::new() };
    let plain = |frames| Clip::new(Storage::Stack(file.clone()), address, frames);
    let held = match Kind::of(file.path()) {
        Kind::Npy => file.read_with(Header::read).map(|Header { shape, dtype, .. }| {
            only(plain(frames(&shape, options)).with_hidden_depth(dtype.hides_depth()))
        }),
        Kind::Npz => Npz::open(file).and_then(|npz| {
            let clips = clips(file, npz.datasets(), address, options)?;
            let refusal = npz.refusal.filter(|_| clips.is_empty());
            refusal.map_or(Ok(FileContents { clips, tables: Vec::new() }), Err)
        }),
        Kind::Hdf5 => Hdf5::open(file).and_then(|hdf5| {
            let table = |group: &str| TableFile {
                file: file.clone(),
                group: Some(group.to_owned()),
                address: address_of_group(group, address),
                outside: false,
            };
            let tables = hdf5_commands::groups(&hdf5).map(table).collect();
            Ok(FileContents { clips: clips(file, hdf5.datasets(), address, options)?, tables })
        }),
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

fn frames(shape: &[u64], options: &FormatOptions) -> Option<u64> {
    Reading::of(shape, options.time_axis).ok()?.frames(shape)
}

fn clips(
    file: &StoredFile,
    datasets: &[Dataset],
    outer: Address,
    options: &FormatOptions,
) -> Result<Vec<Clip>, BuildError> {
    let stacks = container::stacks(datasets, options).reading(file.path())?;
    let alone = stacks.len() == 1;
    let clip = |dataset: Dataset| {
        let address = address_of_group(&dataset.name, outer);
        let (frames, dtype) = (frames(&dataset.shape, options), dataset.dtype);
        let storage = Storage::Dataset { file: file.clone(), dataset, alone };
        Clip::new(storage, address, frames).with_hidden_depth(dtype.hides_depth())
    };
    Ok(stacks.into_iter().map(clip).collect())
}

/// Groups are named as folders are, and a bare number is a layer if nothing else gives one.
fn address_of_group(path: &str, outer: Address) -> Address {
    let within = |outer, name| Address::of_folder(name).within(outer);
    let address = path.split('/').fold(outer, within);
    let bare = path.rsplit('/').find_map(|name| name.parse().ok());
    Address { layer: address.layer.or(bare), ..address }
}
