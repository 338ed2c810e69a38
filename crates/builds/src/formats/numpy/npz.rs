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
        Ok(npz)
    }

    fn file(&self, dataset: &Dataset) -> Result<&StoredFile, Cause> {
        let at = self.datasets.iter().position(|other| other.name == dataset.name);
        Ok(&self.files[at.ok_or("it changed while it was read")?])
    }
}

impl Container for Npz {
    fn datasets(&self) -> &[Dataset] {
        &self.datasets
    }

    fn values(&self, dataset: &Dataset) -> Result<Vec<f64>, Cause> {
        let len = dataset.vector_len().ok_or("it is no list of numbers")?;
        Ok(self.file(dataset)?.read_with(|file| {
            let (dtype, mut bytes) = (Header::read(file)?.dtype, Vec::new());
            file.take(len * dtype.len as u64).read_to_end(&mut bytes)?;
            Ok(dtype.values(&bytes).collect())
        })?)
    }
}

pub(crate) fn open_stack(
    file: &StoredFile,
    stack: &Dataset,
    decoding: &Decoding,
) -> Result<Box<dyn Source>, BuildError> {
    let npz = Npz::open(file)?;
    let mut array = npy::open(npz.file(stack).reading(file.path())?, decoding)?;
    array.metadata.clock = container::clock(&npz, stack, array.len());
    Ok(Box::new(array))
}
