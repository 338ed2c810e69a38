//! The arrays in a NumPy `.npz` file, which is a zip file of `.npy` files.

use std::io::Read;
use std::sync::Arc;

use crate::BuildError;
use crate::error::{Cause, InFile};
use crate::formats::container::{self, Container, Dataset};
use crate::formats::numpy::header::Header;
use crate::formats::numpy::npy;
use crate::formats::source::Source;
use crate::options::Decoding;
use crate::storage::{Archive, OpenArchive, StoredFile};

#[derive(Debug)]
pub(crate) struct Npz {
    datasets: Vec<Dataset>,
    /// One for each dataset.
    files: Vec<StoredFile>,
    /// Why a file is no dataset, for the first that is none.
    pub(crate) refusal: Option<BuildError>,
    _archive: Arc<OpenArchive>,
}

impl Npz {
    pub(crate) fn open(file: &StoredFile) -> Result<Self, BuildError> {
        let archive = Archive::new(file)?;
        let (datasets, files) = (Vec::new(), Vec::new());
        let mut npz = Self { datasets, files, refusal: None, _archive: archive.open()? };
        for (folder, files) in archive.folders(|_| true)? {
            for file in files {
                match file.read_with(Header::read) {
                    Ok(Header { shape, dtype, .. }) => {
                        let name = format!("{folder}/{}", file.stem());
                        let name = name.trim_start_matches('/').to_owned();
                        npz.datasets.push(Dataset { name, shape, dtype });
                        npz.files.push(file);
                    }
                    Err(error) => npz.refusal = npz.refusal.or(Some(error)),
                }
            }
        }
        let mut all = Vec::from_iter(npz.datasets.drain(..).zip(npz.files.drain(..)));
        all.sort_by_cached_key(|(dataset, _)| dataset.order());
        (npz.datasets, npz.files) = all.into_iter().unzip();
        Ok(npz)
    }

    fn file(&self, dataset: &Dataset) -> Result<&StoredFile, Cause> {
        Ok(&self.files[self.position(&dataset.name)?])
    }

    pub(crate) fn open_stack(
        &self,
        file: &StoredFile,
        stack: &Dataset,
        decoding: &Decoding,
    ) -> Result<Box<dyn Source>, BuildError> {
        let mut array = npy::open(self.file(stack).reading(file.path())?, decoding)?;
        array.metadata.clock = container::clock(self, stack, &array);
        Ok(Box::new(array))
    }
}

impl Container for Npz {
    fn datasets(&self) -> &[Dataset] {
        &self.datasets
    }

    fn values(&self, dataset: &Dataset, steps: u64) -> Result<Vec<f64>, Cause> {
        let len = dataset.vector_len().ok_or("it is no list of numbers")?.min(steps);
        Ok(self.file(dataset)?.read_with(|file| {
            let (dtype, mut bytes) = (Header::read(file)?.dtype, Vec::new());
            file.take(len * dtype.len as u64).read_to_end(&mut bytes)?;
            Ok(dtype.values(&bytes).collect())
        })?)
    }
}
