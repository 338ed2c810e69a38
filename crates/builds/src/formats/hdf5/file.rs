//! The arrays in an HDF5 file.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rust_hdf5::H5Attribute;

use crate::BuildError;
use crate::error::{Cause, InFile};
use crate::formats::array::Store;
use crate::formats::container::{Container, Dataset};
use crate::formats::hdf5::links::{self, Location};
use crate::formats::hdf5::open_file::OpenFiles;
use crate::formats::hdf5::store::Hdf5Store;
use crate::storage::StoredFile;

/// What a file holds. It keeps no file open itself.
#[derive(Debug)]
pub(crate) struct Hdf5 {
    file: StoredFile,
    datasets: Vec<Dataset>,
    /// One for each dataset.
    locations: Vec<Location>,
    broken: BTreeMap<String, String>,
    files: Arc<OpenFiles>,
}

impl Hdf5 {
    pub(crate) fn open(file: &StoredFile, files: &Arc<OpenFiles>) -> Result<Self, BuildError> {
        let (mut all, mut broken) = (Vec::new(), BTreeMap::new());
        for (name, location) in links::list(file, files).reading(file.path())? {
            match location {
                Ok(location) => all.push((Dataset { name, ..location.dataset.clone() }, location)),
                Err(cause) => _ = broken.insert(name, cause),
            }
        }
        all.sort_by_cached_key(|(dataset, _)| dataset.order());
        let (datasets, locations) = all.into_iter().unzip();
        Ok(Self { file: file.clone(), datasets, locations, broken, files: Arc::clone(files) })
    }

    pub(crate) fn path(&self) -> &Path {
        self.file.path()
    }

    /// The links and datasets that cannot be opened, and why not.
    pub(crate) fn broken(&self) -> &BTreeMap<String, String> {
        &self.broken
    }

    fn location(&self, name: &str) -> Result<&Location, Cause> {
        let ends = name.match_indices('/').map(|(end, _)| end).chain([name.len()]);
        match ends.into_iter().find_map(|end| self.broken.get(&name[..end])) {
            Some(cause) => Err(cause.clone().into()),
            None => Ok(&self.locations[self.position(name)?]),
        }
    }

    pub(crate) fn store(&self, dataset: &Dataset) -> Result<Hdf5Store, Cause> {
        let Location { file, dataset, .. } = self.location(&dataset.name)?;
        Hdf5Store::open(self.files.open(file)?, dataset, &self.files)
    }

    /// Its stacks, each under one name: one that `is_telling`, or else its own. The sources of a
    /// virtual one are left out, unless only their names are telling.
    pub(crate) fn distinct_stacks(&self, is_telling: impl Fn(&str) -> bool) -> Vec<Dataset> {
        let all = self.datasets.iter().zip(&self.locations);
        let mut stacks = Vec::from_iter(all.filter(|(dataset, _)| dataset.is_stack()));
        stacks.sort_by_cached_key(|(it, at)| (!is_telling(&it.name), it.name != at.dataset.name));
        let telling = stacks.iter().filter(|(dataset, _)| is_telling(&dataset.name));
        let telling = BTreeSet::from_iter(telling.map(|(_, location)| location.real_place()));
        stacks.retain(|(it, at)| {
            is_telling(&it.name) || !at.sources.iter().any(|it| telling.contains(it))
        });
        let sources = stacks.iter().flat_map(|(_, location)| &location.sources);
        let mut taken = BTreeSet::from_iter(sources.cloned());
        stacks.retain(|(_, at)| taken.insert(at.real_place()));
        stacks.into_iter().map(|(dataset, _)| dataset.clone()).collect()
    }

    /// The other datasets from which `stack` takes its frames, each with its file's real path.
    pub(crate) fn sources(&self, stack: &Dataset) -> Vec<(PathBuf, String)> {
        let Ok(location) = self.location(&stack.name) else { return Vec::new() };
        let target = (location.file.path() != self.path()).then(|| location.real_place());
        location.sources.iter().cloned().chain(target).collect()
    }

    /// What `read` makes of an attribute of a group above `path`, or first of the dataset there if
    /// it `is_stored` in this `file`. The library would keep the file of a link open.
    fn attribute_in<T>(
        &self,
        file: &StoredFile,
        (path, key): (&str, &str),
        is_stored: bool,
        read: impl Fn(H5Attribute) -> Option<T>,
    ) -> Option<T> {
        let groups = path.rmatch_indices('/').map(|(end, _)| &path[..end]);
        let found = self.files.open(file).ok()?.with(|file| {
            let own = is_stored.then(|| file.dataset(path)?.attr(key)).and_then(Result::ok);
            let mut of_groups = groups.map(|group| file.root_group().group(group)?.attr(key));
            own.or_else(|| of_groups.find_map(Result::ok))
                .map_or_else(|| file.attr(key), Ok)
                .map(read)
        });
        found.ok().flatten()
    }
}

impl Container for Hdf5 {
    fn datasets(&self) -> &[Dataset] {
        &self.datasets
    }

    fn values(&self, dataset: &Dataset, steps: u64) -> Result<Vec<f64>, Cause> {
        let longest = dataset.shape.iter().zip(0..).max_by_key(|&(length, _)| length);
        let (steps, axis) = longest.map_or((1, 0), |(&length, axis)| (length.min(steps), axis));
        let (mut store, mut checked) = (self.store(dataset)?, 0);
        while checked < steps && longest.is_some() {
            checked = store.written(axis, checked).map_err(|lack| lack.to_string())?.end;
        }
        Ok(dataset.dtype.values(&store.read(axis, 0..steps)?).collect())
    }

    fn attribute(&self, path: &str, key: &str) -> Option<f64> {
        let number = |attribute: H5Attribute| {
            let whole = || attribute.read_numeric_as::<i64>().ok()?.pop().map(|n| n as f64);
            let text = || attribute.read_string().ok()?.trim().parse().ok();
            let floats = attribute.read_numeric_as::<f64>().ok();
            floats.and_then(|mut values| values.pop()).or_else(whole).or_else(text)
        };
        let Location { file, dataset, .. } = self.location(path).ok()?;
        let own = self.attribute_in(file, (&dataset.name, key), true, number);
        own.or_else(|| self.attribute_in(&self.file, (path, key), false, number))
    }

    fn unit(&self, dataset: &Dataset) -> Option<String> {
        let Location { file, dataset, .. } = self.location(&dataset.name).ok()?;
        let file = self.files.open(file).ok()?;
        let text = |key| file.with(|it| it.dataset(&dataset.name)?.attr(key)?.read_string()).ok();
        ["units", "unit", "Units", "Unit"].into_iter().find_map(text)
    }
}
