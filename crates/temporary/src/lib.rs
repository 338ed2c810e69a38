//! Temporary files and folders. A signal ends a program without dropping anything, so they are
//! listed, and the program can remove them all first.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use tempfile::{Builder, NamedTempFile};

/// Another thread may be adding files to a folder while it is removed.
const REMOVAL_TRIES: usize = 10;

static PATHS: Mutex<BTreeSet<PathBuf>> = Mutex::new(BTreeSet::new());

/// A file or a folder that is removed when this is dropped, or by [`remove_all_before`].
#[derive(Debug)]
pub struct Temporary(PathBuf);

impl Temporary {
    /// A file in the system's temporary folder, which only its owner can read.
    pub fn file() -> io::Result<(File, Self)> {
        Self::list(|| keep(Builder::new().prefix("meltwatch-").tempfile()?))
    }

    /// A hidden file with the usual permissions, which is to be renamed to `path` once it is whole.
    pub fn file_beside(path: &Path) -> io::Result<(File, Self)> {
        let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
        let create = |path: &Path| File::create_new(path);
        Self::list(|| keep(hidden().make_in(folder.unwrap_or(Path::new(".")), create)?))
    }

    /// A folder in the system's temporary one.
    pub fn folder() -> io::Result<Self> {
        Ok(Self::list(|| Ok(((), Builder::new().prefix("meltwatch-").tempdir()?.keep())))?.1)
    }

    /// A hidden folder, whose files can be renamed into `parent`.
    pub fn folder_in(parent: &Path) -> io::Result<Self> {
        Ok(Self::list(|| Ok(((), hidden().tempdir_in(parent)?.keep())))?.1)
    }

    /// It is absolute.
    pub fn path(&self) -> &Path {
        &self.0
    }

    /// Lets `publish` move what is to stay, which [`remove_all_before`] waits for, and removes the
    /// rest. It must not make or drop a `Temporary`.
    pub fn finish<T>(self, publish: impl FnOnce(&Path) -> T) -> T {
        let _paths = paths();
        publish(&self.0)
    }

    fn list<T>(make: impl FnOnce() -> io::Result<(T, PathBuf)>) -> io::Result<(T, Self)> {
        let mut paths = paths();
        let (made, path) = make()?;
        paths.insert(path.clone());
        Ok((made, Self(path)))
    }
}

impl Drop for Temporary {
    fn drop(&mut self) {
        remove(&self.0);
        paths().remove(&self.0);
    }
}

/// Removes all that there are, and lets no other be made while `exit` ends the program.
pub fn remove_all_before(exit: impl FnOnce()) {
    let paths = paths();
    paths.iter().for_each(|path| remove(path));
    exit();
}

fn paths() -> MutexGuard<'static, BTreeSet<PathBuf>> {
    PATHS.lock().unwrap_or_else(PoisonError::into_inner)
}

fn hidden() -> Builder<'static, 'static> {
    let mut builder = Builder::new();
    builder.prefix(".meltwatch-").suffix(".partial");
    builder
}

fn keep(file: NamedTempFile) -> io::Result<(File, PathBuf)> {
    Ok(file.keep()?)
}

fn remove(path: &Path) {
    for _ in 0..REMOVAL_TRIES {
        let removed = if path.is_dir() { fs::remove_dir_all(path) } else { fs::remove_file(path) };
        if !removed.is_err_and(|error| error.kind() == ErrorKind::DirectoryNotEmpty) {
            return;
        }
    }
}
