//! Copying a journal that may be in use.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use meltwatch_temporary::Temporary;
use rusqlite::OpenFlags;

use super::JournalError;
use super::schema::{self, FILE_NAME};

/// Copies the journal in `directory`, as it is at one moment, into the folder `destination`, and
/// gives the path of the new file. A service may be writing meanwhile, and is not held up.
///
/// The copy is one file, and appears whole or not at all. An earlier one is never overwritten.
pub fn back_up(directory: &Path, destination: &Path) -> Result<PathBuf, JournalError> {
    let (connection, _) = schema::connect_as_stored(directory, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
    let copy = destination.join(FILE_NAME);
    let unusable = |cause| JournalError::File { path: copy.clone(), cause };
    // SQLite would apply a log that another journal left behind to the copy.
    if copy.exists() || destination.join(format!("{FILE_NAME}-wal")).exists() {
        let cause = "the folder has a journal already; name a new folder";
        return Err(unusable(io::Error::new(ErrorKind::AlreadyExists, cause)));
    }
    fs::create_dir_all(destination).map_err(unusable)?;
    // Its path is absolute, or SQLite would take one that begins with `file:` for a URI.
    let staging = Temporary::folder_in(destination).map_err(unusable)?;
    let partial = staging.path().join(FILE_NAME);
    let write = || {
        let name = partial.to_str().ok_or_else(|| io::Error::other("the path is not UTF-8"))?;
        connection.execute("VACUUM INTO ?", [name]).map_err(io::Error::other)?;
        File::options().write(true).open(&partial)?.sync_all()?;
        fs::rename(&partial, &copy)
    };
    write().map_err(unusable)?;
    Ok(copy)
}
