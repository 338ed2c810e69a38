//! The arrays in an HDF5 file.

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use rust_hdf5::{DatatypeMessage, H5Attribute, H5Dataset, H5File};

use crate::BuildError;
use crate::error::{Cause, InFile};
use crate::excerpt::DiskFile;
use crate::formats::array::Store;
use crate::formats::container::{Container, Dataset};
use crate::formats::dtype::{Dtype, Number};
use crate::storage::StoredFile;

/// A chunk is unpacked whole, however little of it is read.
const MAX_CHUNK_BYTES: u64 = 1 << 30;

pub(crate) struct Hdf5 {
    file: H5File,
    datasets: Vec<Dataset>,
    disk: Arc<DiskFile>,
}

impl Hdf5 {
    pub(crate) fn open(stored: &StoredFile) -> Result<Self, BuildError> {
        let disk = Arc::new(stored.unpacked()?);
        let opened = guarded(|| {
            // Locks fail on network shares, and would stop the program that is recording.
            let file = H5File::options().no_locking().open(&*disk)?;
            let names = file.dataset_names();
            let datasets = names.iter().filter_map(|name| describe(&file, name)).collect();
            Ok((file, datasets))
        });
        let opened = opened.map_err(|cause| format!("it is no whole HDF5 file ({cause})"));
        let (file, datasets) = opened.reading(stored.path())?;
        Ok(Self { file, datasets, disk })
    }

    pub(crate) fn store(&self, dataset: &Dataset) -> Result<Hdf5Store, Cause> {
        let handle = guarded(|| self.file.dataset(&dataset.name))?;
        let chunk = handle.chunk_dims().unwrap_or_default();
        let chunk: Vec<_> = chunk.into_iter().map(|length| length as u64).collect();
        let element_len = handle.element_size() as u64;
        let chunk_len = chunk.iter().fold(element_len, |len, &side| len.saturating_mul(side));
        if !(1..=MAX_CHUNK_BYTES).contains(&chunk_len) {
            let cause = format!("its chunks have the shape {chunk:?}; h5repack can change that");
            return Err(cause.into());
        }
        Ok(Hdf5Store { handle, dataset: dataset.clone(), chunk, _disk: Arc::clone(&self.disk) })
    }
}

/// `None` for a dataset that holds no numbers. The type is the one that reading converts to.
fn describe(file: &H5File, name: &str) -> Option<Dataset> {
    let handle = file.dataset(name).ok()?;
    let (number, len) = match handle.datatype().ok()? {
        DatatypeMessage::FixedPoint { size: size @ (1 | 2), signed: false, .. } => {
            (Number::Unsigned, size as usize)
        }
        DatatypeMessage::FixedPoint { size: 1 | 2, .. } => (Number::Signed, 2),
        DatatypeMessage::FixedPoint { .. } => (Number::Signed, 8),
        DatatypeMessage::FloatingPoint { size: ..=4, .. } => (Number::Float, 4),
        DatatypeMessage::FloatingPoint { .. } => (Number::Float, 8),
        _ => return None,
    };
    Some(Dataset {
        name: name.trim_start_matches('/').to_owned(),
        shape: handle.shape().into_iter().map(|length| length as u64).collect(),
        dtype: Dtype { number, len, big_endian: false },
    })
}

impl Container for Hdf5 {
    fn datasets(&self) -> &[Dataset] {
        &self.datasets
    }

    fn values(&self, dataset: &Dataset) -> Result<Vec<f64>, Cause> {
        let bytes = self.store(dataset)?.read(0, 0..dataset.shape.first().copied().unwrap_or(1))?;
        Ok(dataset.dtype.values(&bytes).collect())
    }

    fn attribute(&self, path: &str, key: &str) -> Option<f64> {
        let number = |attribute: H5Attribute| {
            let whole = || attribute.read_numeric_as::<i64>().ok()?.pop().map(|n| n as f64);
            let text = || attribute.read_string().ok()?.trim().parse().ok();
            let floats = attribute.read_numeric_as::<f64>().ok();
            floats.and_then(|mut values| values.pop()).or_else(whole).or_else(text)
        };
        let groups = path.rmatch_indices('/').map(|(end, _)| &path[..end]);
        let mut of_groups = groups.map(|group| self.file.root_group().group(group)?.attr(key));
        let found = guarded(|| {
            let own = self.file.dataset(path).and_then(|dataset| dataset.attr(key));
            let own = own.ok().or_else(|| of_groups.find_map(Result::ok));
            own.map_or_else(|| self.file.attr(key), Ok).map(number)
        });
        found.ok().flatten()
    }

    fn unit(&self, dataset: &Dataset) -> Option<String> {
        let text = |key| guarded(|| self.file.dataset(&dataset.name)?.attr(key)?.read_string());
        text("units").or_else(|_| text("unit")).ok()
    }
}

pub(crate) struct Hdf5Store {
    handle: H5Dataset,
    dataset: Dataset,
    /// Empty if the dataset is stored in one piece.
    chunk: Vec<u64>,
    _disk: Arc<DiskFile>,
}

impl Store for Hdf5Store {
    fn shape(&self) -> &[u64] {
        &self.dataset.shape
    }

    fn dtype(&self) -> Dtype {
        self.dataset.dtype
    }

    fn grain(&self, axis: usize) -> Option<u64> {
        let interleaved = self.shape()[..axis].iter().any(|&length| length > 1);
        self.chunk.get(axis).copied().or(interleaved.then(|| self.shape()[axis]))
    }

    fn read(&mut self, axis: usize, range: Range<u64>) -> Result<Vec<u8>, Cause> {
        let mut counts: Vec<_> = self.shape().iter().map(|&length| length as usize).collect();
        let mut starts = vec![0; counts.len()];
        if !counts.is_empty() {
            (starts[axis], counts[axis]) =
                (range.start as usize, (range.end - range.start) as usize);
        }
        let (handle, Dtype { number, len, .. }) = (&self.handle, self.dataset.dtype);
        let (starts, counts) = (&starts, &counts);
        guarded(|| match (number, len) {
            (Number::Unsigned, 1) => handle.read_numeric_slice_as(starts, counts),
            (Number::Unsigned, _) => slice(handle, starts, counts, u16::to_le_bytes),
            (Number::Signed, 2) => slice(handle, starts, counts, i16::to_le_bytes),
            (Number::Signed, _) => slice(handle, starts, counts, i64::to_le_bytes),
            (Number::Float, 4) => slice(handle, starts, counts, f32::to_le_bytes),
            (Number::Float, _) => slice(handle, starts, counts, f64::to_le_bytes),
        })
    }
}

fn slice<T: rust_hdf5::dataset::ReadNumeric, const N: usize>(
    handle: &H5Dataset,
    starts: &[usize],
    counts: &[usize],
    to_bytes: impl Fn(T) -> [u8; N],
) -> rust_hdf5::Result<Vec<u8>> {
    let values = handle.read_numeric_slice_as(starts, counts)?;
    Ok(values.into_iter().map(to_bytes).collect::<Vec<_>>().into_flattened())
}

/// The library trusts some of a file's offsets and sizes, and panics where they are wrong.
fn guarded<T>(call: impl FnOnce() -> rust_hdf5::Result<T>) -> Result<T, Cause> {
    let result = catch_unwind(AssertUnwindSafe(call)).map_err(|_| "its structure is damaged")?;
    result.map_err(|error| error.to_string().into())
}
