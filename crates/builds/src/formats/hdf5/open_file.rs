//! The HDF5 files that a build has open.
//!
//! Opening a file reads all its groups. One with a group for each layer is therefore kept open.

use std::collections::VecDeque;
use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicI64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, PoisonError, Weak};

use rust_hdf5::H5File;

use crate::BuildError;
use crate::error::Cause;
use crate::excerpt::DiskFile;
use crate::storage::StoredFile;

/// A file with more datasets or groups than this is worth keeping open.
pub(crate) const MANY_DATASETS: usize = 16;
/// A plate's parts may have a file each, and are read in turn in every layer.
const MOST_KEPT: usize = 64;
/// They take room in the temporary folder.
const MOST_KEPT_COPIES: usize = 2;
/// The library keeps some of all that it reads. A file is opened anew once that may be so much for
/// each of its datasets, which bounds the memory and costs little beside the reading.
const CACHE_PER_DATASET: i64 = 16 << 10;
const LEAST_CACHE: i64 = 32 << 20;

pub(super) struct OpenFile {
    file: H5File,
    /// The path of the stored file.
    pub(super) path: PathBuf,
    disk: Arc<DiskFile>,
    /// In bytes. Below 0, it is not handed out again.
    cache_left: AtomicI64,
}

impl OpenFile {
    /// Calls the library, which trusts some of a file's offsets and sizes, and panics where they
    /// are wrong.
    pub(super) fn with<T>(
        &self,
        call: impl FnOnce(&H5File) -> rust_hdf5::Result<T>,
    ) -> Result<T, Cause> {
        let result = catch_unwind(AssertUnwindSafe(|| call(&self.file)));
        // A panic leaves its lock poisoned for the other layers.
        let result = result.inspect_err(|_| self.cache_left.store(-1, Relaxed));
        result.map_err(|_| DAMAGED)?.map_err(|error| error.to_string().into())
    }

    /// Notes that the library may keep so many more `bytes`.
    pub(super) fn count_cached(&self, bytes: i64) {
        self.cache_left.fetch_sub(bytes, Relaxed);
    }

    pub(super) fn bytes(&self) -> u64 {
        std::fs::metadata(&*self.disk).map_or(u64::MAX, |metadata| metadata.len())
    }

    /// The file that a link or a virtual dataset in this one names. A file that was moved together
    /// with this one is found beside it.
    pub(super) fn locate(&self, name: &str) -> Result<StoredFile, String> {
        let folder = self.path.parent().unwrap_or(Path::new(""));
        let own_name = name.rsplit(['/', '\\']).next().unwrap_or(name);
        let found = [name, own_name].map(|it| folder.join(it)).into_iter().find(|it| it.is_file());
        found.map(StoredFile::on_disk).ok_or_else(|| match *self.disk {
            DiskFile::Original(_) => format!("{name} is not there"),
            DiskFile::Temporary(_) => {
                format!("{name} is not found from within a zip file; unpack it")
            }
        })
    }
}

const DAMAGED: &str = "its structure is damaged";

#[derive(Default)]
pub(crate) struct OpenFiles(Mutex<Lists>);

#[derive(Default)]
struct Lists {
    in_use: Vec<Weak<OpenFile>>,
    /// The oldest first.
    kept: VecDeque<Arc<OpenFile>>,
}

impl OpenFiles {
    pub(super) fn open(&self, stored: &StoredFile) -> Result<Arc<OpenFile>, Cause> {
        let mut lists = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let path = stored.path().to_owned();
        lists.in_use.retain(|file| file.strong_count() > 0);
        let mut in_use = lists.in_use.iter().rev().filter_map(Weak::upgrade);
        let disk = match in_use.find(|file| file.path == path) {
            Some(file) if file.cache_left.load(Relaxed) >= 0 => return Ok(file),
            Some(file) => Arc::clone(&file.disk),
            None => Arc::new(stored.unpacked().map_err(|error| match error {
                BuildError::Read { cause, .. } => cause,
                error => error.to_string(),
            })?),
        };
        let open = || -> rust_hdf5::Result<_> {
            // Locks fail on network shares, and would stop the program that is recording.
            let file = H5File::options().no_locking().open(&*disk)?;
            let groups = file.root_group().link_names()?.len();
            Ok((file.dataset_names().len().max(groups), file))
        };
        let opened = catch_unwind(AssertUnwindSafe(open)).map_err(|_| DAMAGED.to_owned());
        let opened = opened.and_then(|opened| opened.map_err(|error| error.to_string()));
        let (datasets, file) = opened.map_err(|it| format!("it is no whole HDF5 file ({it})"))?;
        let cache_left = AtomicI64::new(LEAST_CACHE.max(CACHE_PER_DATASET * datasets as i64));
        lists.kept.retain(|file| file.path != path);
        let file = Arc::new(OpenFile { file, path, disk, cache_left });
        lists.in_use.push(Arc::downgrade(&file));
        if datasets > MANY_DATASETS {
            lists.kept.push_back(Arc::clone(&file));
            if lists.kept.len() > MOST_KEPT {
                lists.kept.pop_front();
            }
            let is_copy = |file: &Arc<OpenFile>| matches!(*file.disk, DiskFile::Temporary(_));
            let mut copies = lists.kept.iter().filter(|file| is_copy(file)).count();
            lists.kept.retain(|file| {
                let goes = is_copy(file) && copies > MOST_KEPT_COPIES;
                copies -= usize::from(goes);
                !goes
            });
        }
        Ok(file)
    }
}

impl fmt::Debug for OpenFiles {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OpenFiles").finish_non_exhaustive()
    }
}
