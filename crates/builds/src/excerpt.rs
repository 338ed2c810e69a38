//! A stretch of a file on disk, read as if it were a file of its own.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use meltwatch_temporary::Temporary;

/// A path that can be opened for as long as this value lives.
#[derive(Debug)]
pub(crate) enum DiskFile {
    Original(PathBuf),
    Temporary(Temporary),
}

impl AsRef<Path> for DiskFile {
    fn as_ref(&self) -> &Path {
        match self {
            Self::Original(path) => path,
            Self::Temporary(file) => file.path(),
        }
    }
}

#[derive(Debug)]
pub(crate) struct Excerpt {
    file: File,
    bytes: Range<u64>,
    /// Follows the bytes from the file.
    tail: Vec<u8>,
    at: u64,
    _path: Arc<DiskFile>,
}

impl Excerpt {
    /// Takes as much of `bytes` as the file has.
    pub(crate) fn open(path: Arc<DiskFile>, bytes: Range<u64>) -> io::Result<Self> {
        let mut file = File::open(&*path)?;
        let end = bytes.end.min(file.metadata()?.len());
        let start = file.seek(SeekFrom::Start(bytes.start.min(end)))?;
        Ok(Self { file, bytes: start..end, tail: Vec::new(), at: 0, _path: path })
    }

    pub(crate) fn len(&self) -> u64 {
        self.stored_len() + self.tail.len() as u64
    }

    fn stored_len(&self) -> u64 {
        self.bytes.end - self.bytes.start
    }

    /// Shows `tail` in place of all from `at` on. The file itself stays as it is.
    pub(crate) fn replace_end(&mut self, at: u64, tail: Vec<u8>) {
        (self.bytes.end, self.tail) = (self.bytes.start + at, tail);
    }

    /// The `len` bytes from `at` on. Nothing is allocated for bytes that are not there.
    pub(crate) fn bytes_at(&mut self, at: u64, len: u64) -> io::Result<Vec<u8>> {
        if at.saturating_add(len) > self.len() {
            return Err(io::Error::new(io::ErrorKind::UnexpectedEof, "the file is cut off"));
        }
        let mut bytes = vec![0; len as usize];
        self.seek(SeekFrom::Start(at))?;
        self.read_exact(&mut bytes).map(|()| bytes)
    }
}

impl Read for Excerpt {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let stored = self.stored_len();
        let len = match self.at.checked_sub(stored) {
            None => (&self.file).take(stored - self.at).read(buffer)?,
            Some(in_tail) => self.tail.get(in_tail as usize..).unwrap_or_default().read(buffer)?,
        };
        self.at += len as u64;
        Ok(len)
    }
}

impl Seek for Excerpt {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let at = match to {
            SeekFrom::Start(at) => Some(at),
            SeekFrom::End(by) => self.len().checked_add_signed(by),
            SeekFrom::Current(by) => self.at.checked_add_signed(by),
        };
        let at = at.ok_or(io::ErrorKind::InvalidInput)?;
        if at != self.at {
            self.file.seek(SeekFrom::Start(self.bytes.start + at.min(self.stored_len())))?;
            self.at = at;
        }
        Ok(at)
    }
}

/// The little-endian number of `len` bytes at `at`, or 0 beyond the end.
pub(crate) fn little_endian(bytes: &[u8], at: usize, len: usize) -> u64 {
    let field = bytes.get(at..at + len).unwrap_or_default();
    field.iter().rfold(0, |number, &byte| number << 8 | u64::from(byte))
}
