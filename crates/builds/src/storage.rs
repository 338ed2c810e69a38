//! Files on disk and files in zip archives, behind one type.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, BufReader, Read};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::SystemTime;

use meltwatch_temporary::Temporary;
use zip::{CompressionMethod, ZipArchive};

use crate::error::{Cause, InFile};
use crate::excerpt::{DiskFile, Excerpt};
use crate::{BuildError, zip_count};

/// A file on disk or in a zip archive.
#[derive(Debug, Clone)]
pub(crate) struct StoredFile {
    path: PathBuf,
    entry: Option<(Arc<Archive>, usize)>,
}

impl StoredFile {
    pub(crate) fn on_disk(path: PathBuf) -> Self {
        Self { path, entry: None }
    }

    /// The name to show, in which a zip file appears as a folder.
    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    pub(crate) fn stem(&self) -> Cow<'_, str> {
        self.path.file_stem().unwrap_or_default().to_string_lossy()
    }

    pub(crate) fn is_zipped(&self) -> bool {
        self.entry.is_some()
    }

    /// Lends the file's bytes to `read`.
    pub(crate) fn read_with<T>(
        &self,
        read: impl FnOnce(&mut dyn Read) -> Result<T, Cause>,
    ) -> Result<T, BuildError> {
        match &self.entry {
            None => read(&mut File::open(&self.path).reading(&self.path)?),
            Some((archive, index)) => {
                let open = archive.open()?;
                let mut zip = lock(&open.0);
                read(&mut zip.by_index(*index).reading(&self.path)?)
            }
        }
        .reading(&self.path)
    }

    /// When a file on disk was last written.
    pub(crate) fn modified(&self) -> Option<SystemTime> {
        self.path.metadata().and_then(|metadata| metadata.modified()).ok()
    }

    /// The first `limit` bytes.
    pub(crate) fn head(&self, limit: usize) -> Result<Vec<u8>, BuildError> {
        self.read_with(|file| {
            // Most frames fit, and are then read in one call.
            let mut bytes = Vec::with_capacity(limit.min(1 << 16));
            file.take(limit as u64).read_to_end(&mut bytes)?;
            Ok(bytes)
        })
    }

    /// The file's bytes, to seek in. Only a compressed file is unpacked for it.
    pub(crate) fn seekable(&self) -> Result<Excerpt, BuildError> {
        if let Some((archive, index)) = &self.entry {
            let open = archive.open()?;
            let mut zip = lock(&open.0);
            let entry = zip.by_index(*index).reading(&self.path)?;
            if let (CompressionMethod::Stored, Some(start)) =
                (entry.compression(), entry.data_start())
            {
                let bytes = start..start.saturating_add(entry.size());
                return Excerpt::open(Arc::clone(&archive.file), bytes).reading(&self.path);
            }
        }
        Excerpt::open(Arc::new(self.unpacked()?), 0..u64::MAX).reading(&self.path)
    }

    /// A file on disk with these bytes. ffmpeg needs one, and so does HDF5.
    pub(crate) fn unpacked(&self) -> Result<DiskFile, BuildError> {
        if !self.is_zipped() {
            return Ok(DiskFile::Original(self.path.clone()));
        }
        self.read_with(temporary_copy)
    }
}

/// A temporary file with these `bytes`.
pub(crate) fn temporary_copy(bytes: &mut dyn Read) -> Result<DiskFile, Cause> {
    let unpack = |bytes: &mut dyn Read| {
        let (mut copy, temporary) = Temporary::file()?;
        io::copy(&mut BufReader::with_capacity(1 << 18, bytes), &mut copy)?;
        Ok(DiskFile::Temporary(temporary))
    };
    unpack(bytes).map_err(|error: io::Error| {
        format!("{error} (while unpacking it into {})", std::env::temp_dir().display()).into()
    })
}

/// A zip file. Its directory stays in memory only while someone holds the result of
/// [`Archive::open`], since a build may have hundreds of them with 95,000 entries each.
#[derive(Debug)]
pub(crate) struct Archive {
    path: PathBuf,
    file: Arc<DiskFile>,
    open: Mutex<Weak<OpenArchive>>,
}

#[derive(Debug)]
pub(crate) struct OpenArchive(Mutex<ZipArchive<BufReader<Excerpt>>>);

impl Archive {
    pub(crate) fn new(file: &StoredFile) -> Result<Arc<Self>, BuildError> {
        let path = file.path.clone();
        Ok(Arc::new(Self { path, file: Arc::new(file.unpacked()?), open: Mutex::default() }))
    }

    pub(crate) fn open(&self) -> Result<Arc<OpenArchive>, BuildError> {
        let mut shared = lock(&self.open);
        if let Some(open) = shared.upgrade() {
            return Ok(open);
        }
        let mut file = Excerpt::open(Arc::clone(&self.file), 0..u64::MAX).reading(&self.path)?;
        zip_count::mend(&mut file).reading(&self.path)?;
        let file = BufReader::new(file);
        let open = Arc::new(OpenArchive(Mutex::new(ZipArchive::new(file).reading(&self.path)?)));
        *shared = Arc::downgrade(&open);
        Ok(open)
    }

    pub(crate) fn packed_bytes(&self) -> io::Result<u64> {
        Ok(std::fs::metadata(&*self.file)?.len())
    }

    /// The files of each folder in the archive that is `wanted`.
    pub(crate) fn folders(
        self: &Arc<Self>,
        wanted: impl Fn(&str) -> bool,
    ) -> Result<BTreeMap<String, Vec<StoredFile>>, BuildError> {
        let open = self.open()?;
        let zip = lock(&open.0);
        let mut folders = BTreeMap::<_, Vec<_>>::new();
        for (index, name) in zip.file_names_raw().enumerate() {
            // Some Windows programs write their own separator.
            let name = String::from_utf8_lossy(name).replace('\\', "/");
            let name = name.trim_start_matches('/');
            let (folder, file) = name.rsplit_once('/').unwrap_or(("", name));
            if wanted(folder) {
                let entry = Some((Arc::clone(self), index));
                let stored = StoredFile { path: self.path.join(name), entry };
                let files = folders.entry(folder.to_owned()).or_default();
                files.extend((!file.is_empty()).then_some(stored));
            }
        }
        Ok(folders)
    }
}

/// A folder on disk or in a zip archive.
#[derive(Debug, Clone)]
pub(crate) enum Folder {
    Disk(PathBuf),
    Zipped(Arc<Archive>, String),
}

impl Folder {
    pub(crate) fn path(&self) -> PathBuf {
        match self {
            Self::Disk(path) => path.clone(),
            Self::Zipped(archive, name) if name.is_empty() => archive.path.clone(),
            Self::Zipped(archive, name) => archive.path.join(name),
        }
    }

    /// Keeps the folder's archive open, which makes reading its files one by one cheap.
    pub(crate) fn hold_open(&self) -> Result<Option<Arc<OpenArchive>>, BuildError> {
        match self {
            Self::Disk(_) => Ok(None),
            Self::Zipped(archive, _) => archive.open().map(Some),
        }
    }

    pub(crate) fn files(&self) -> Result<Vec<StoredFile>, BuildError> {
        match self {
            Self::Disk(path) => Ok(list(path)?.0),
            Self::Zipped(archive, name) => {
                Ok(archive.folders(|folder| folder == name)?.into_values().flatten().collect())
            }
        }
    }
}

/// The files and the folders in a folder on disk. Links are followed.
pub(crate) fn list(folder: &Path) -> Result<(Vec<StoredFile>, Vec<PathBuf>), BuildError> {
    let (mut files, mut folders) = (Vec::new(), Vec::new());
    for entry in folder.read_dir().reading(folder)? {
        let entry = entry.reading(folder)?;
        let path = entry.path();
        let mut kind = entry.file_type().reading(&path)?;
        if kind.is_symlink() {
            kind = path.metadata().map_or(kind, |target| target.file_type());
        }
        // A broken link counts as a file, so that reading it names the damage. Reading a pipe or
        // a device might never end.
        if kind.is_dir() {
            folders.push(path);
        } else if kind.is_file() || kind.is_symlink() {
            files.push(StoredFile::on_disk(path));
        }
    }
    folders.sort();
    Ok((files, folders))
}

/// Every read seeks first, so a panic in another thread leaves nothing half done.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
