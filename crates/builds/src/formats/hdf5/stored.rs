//! One dataset of an HDF5 file, as the library reads it.
//!
//! The library gives the fill value for what was never written, and that would pass for dark frames.

use std::ops::Range;
use std::sync::Arc;

use rust_hdf5::{FillValue, H5Dataset, ReadNumeric, StorageLayout, VirtualMapping};

use crate::error::Cause;
use crate::formats::dtype::{Dtype, Number};
use crate::formats::hdf5::open_file::OpenFile;
use crate::formats::unwritten::Lack;

/// A chunk is unpacked whole, however little of it is read.
pub(super) const MAX_CHUNK_BYTES: u64 = 1 << 30;
/// The library keeps the place of each chunk, and unpacked chunks up to a limit for each dataset.
const CACHED_PER_CHUNK: i64 = 64;
const MOST_CACHED: u64 = 1 << 20;
/// LZF, Blosc, LZ4, Bitshuffle, Zstandard, and two that only round. HDF5's own are below 256.
const READ_PLUGINS: [u16; 7] = [32000, 32001, 32004, 32008, 32015, 32022, 32023];
const OTHER_PLUGINS: [(u16, &str); 6] = [
    (307, "bzip2"),
    (32013, "ZFP"),
    (32017, "SZ"),
    (32019, "JPEG"),
    (32024, "SZ3"),
    (32026, "Blosc2"),
];

pub(super) struct Stored {
    handle: H5Dataset,
    pub(super) file: Arc<OpenFile>,
    pub(super) shape: Vec<u64>,
    /// Empty if the dataset is not stored in chunks.
    pub(super) chunk: Vec<u64>,
    /// Empty unless the dataset is a virtual one.
    pub(super) mappings: Vec<VirtualMapping>,
    /// As it is stored.
    pub(super) fill: Vec<u8>,
    pub(super) bytes: u64,
    /// Whether no room was ever made for its values.
    is_hollow: bool,
    /// The axis and the row of chunks that was last looked up, and whether all are there.
    looked_up: Option<(usize, u64, bool)>,
}

impl Stored {
    pub(super) fn open(file: Arc<OpenFile>, name: &str) -> Result<Self, Cause> {
        let widen = |lengths: Vec<usize>| Vec::from_iter(lengths.into_iter().map(|it| it as u64));
        let (stored, filters) = file.with(|hdf5| {
            let handle = hdf5.dataset(name)?;
            let (shape, chunk) =
                (widen(handle.shape()), widen(handle.chunk_dims().unwrap_or_default()));
            let (bytes, mappings) = (size(&shape, &handle), handle.virtual_mappings()?);
            let is_hollow = match handle.storage_layout()? {
                StorageLayout::Contiguous => {
                    bytes > file.bytes() && handle.external_files()?.is_empty()
                }
                layout => layout == StorageLayout::Virtual && mappings.is_empty(),
            };
            let fill = match handle.fill_value()? {
                FillValue::UserDefined(bytes) => bytes,
                _ => Vec::new(),
            };
            let (filters, file) = (handle.filters()?, Arc::clone(&file));
            let looked_up = None;
            Ok((
                Self { handle, file, shape, chunk, mappings, fill, bytes, is_hollow, looked_up },
                filters,
            ))
        })?;
        let Self { chunk, shape, handle, .. } = &stored;
        if !(1..=MAX_CHUNK_BYTES).contains(&size(chunk, handle))
            || ![0, shape.len()].contains(&chunk.len())
        {
            let cause = format!("its chunks have the shape {chunk:?}; h5repack can change that");
            return Err(cause.into());
        }
        let mut ids = filters.iter().map(|filter| filter.id);
        if let Some(id) = ids.find(|id| *id >= 256 && !READ_PLUGINS.contains(id)) {
            let known = OTHER_PLUGINS.iter().find(|plugin| plugin.0 == id);
            let name = known.map_or(id.to_string(), |plugin| plugin.1.into());
            let advice = "save it with gzip, as `h5repack -f GZIP=1` does";
            return Err(
                format!("it is packed by the filter {name}, which is not read; {advice}").into()
            );
        }
        if !filters.is_empty() {
            stored.file.count_cached(stored.bytes.min(MOST_CACHED) as i64);
        }
        Ok(stored)
    }

    /// The steps along `axis` around `at`, if all their chunks are there.
    pub(super) fn written(&mut self, axis: usize, at: u64) -> Result<Range<u64>, Lack> {
        let Some(&length) = self.chunk.get(axis) else {
            return if self.is_hollow { Err(Lack::Unwritten) } else { Ok(0..self.shape[axis]) };
        };
        let row = at / length;
        let known = self.looked_up.filter(|known| (known.0, known.1) == (axis, row));
        let is_there = known.map_or_else(|| self.has_chunks(axis, row), |known| known.2);
        self.looked_up = Some((axis, row, is_there));
        let start = row * length;
        is_there.then(|| start..(start + length).min(self.shape[axis])).ok_or(Lack::Unwritten)
    }

    fn has_chunks(&self, axis: usize, row: u64) -> bool {
        let counts = self.shape.iter().zip(&self.chunk).map(|(all, own)| all.div_ceil(*own));
        let mut counts = Vec::from_iter(counts);
        counts[axis] = 1;
        let mut place = vec![0; counts.len()];
        (0..counts.iter().fold(1_u64, |all, &count| all.saturating_mul(count))).all(|mut number| {
            for (place, count) in place.iter_mut().zip(&counts) {
                (*place, number) = ((number % count) as usize, number / count);
            }
            place[axis] = row as usize;
            self.file.count_cached(CACHED_PER_CHUNK);
            // Any other failure is damage, which reading will name.
            let chunk = self.file.with(|_| self.handle.read_chunk_raw_at(&place));
            !chunk.is_err_and(|cause| cause.to_string().contains("not been written"))
        })
    }

    /// A box of its elements, converted to `dtype`.
    pub(super) fn read(
        &self,
        starts: &[u64],
        counts: &[u64],
        dtype: Dtype,
    ) -> Result<Vec<u8>, Cause> {
        let narrow = |all: &[u64]| Vec::from_iter(all.iter().map(|&it| it as usize));
        let place = (&self.handle, &narrow(starts)[..], &narrow(counts)[..]);
        self.file.with(|_| match (dtype.number, dtype.len) {
            (Number::Unsigned, 1) => values(place),
            (Number::Unsigned, _) => values(place).map(|it| bytes(it, u16::to_le_bytes)),
            (Number::Signed, 2) => values(place).map(|it| bytes(it, i16::to_le_bytes)),
            (Number::Signed, _) => values(place).map(|it| bytes(it, i64::to_le_bytes)),
            (Number::Float, 4) => values(place).map(|it| bytes(it, f32::to_le_bytes)),
            (Number::Float, _) => values(place).map(|it| bytes(it, f64::to_le_bytes)),
        })
    }
}

fn size(shape: &[u64], handle: &H5Dataset) -> u64 {
    shape.iter().fold(handle.element_size() as u64, |bytes, &side| bytes.saturating_mul(side))
}

fn values<T: ReadNumeric>(
    (handle, starts, counts): (&H5Dataset, &[usize], &[usize]),
) -> rust_hdf5::Result<Vec<T>> {
    match counts {
        [] => handle.read_numeric_as(),
        _ => handle.read_numeric_slice_as(starts, counts),
    }
}

fn bytes<T, const N: usize>(values: Vec<T>, to_bytes: impl Fn(T) -> [u8; N]) -> Vec<u8> {
    values.into_iter().map(to_bytes).collect::<Vec<_>>().into_flattened()
}
