//! Frames from TIFF files of one page or many.

use std::fs::File;
use std::io::{BufReader, Cursor, Read, Seek};
use std::path::PathBuf;

use bytes::Bytes;
use meltwatch_frames::FrameFormat;

use crate::BuildError;
use crate::error::{Cause, InFile};
use crate::source::{Lost, Pixels, Source};
use crate::storage::{DiskFile, StoredFile};
use crate::tiff_file::{Page, Tiff};

/// A multi-page TIFF file.
pub(crate) struct TiffStack {
    path: PathBuf,
    tiff: Tiff<BufReader<File>>,
    pages: Vec<Page>,
    format: FrameFormat,
    /// Why the chain of pages ends early, if it does.
    broken: Option<Cause>,
    _file: DiskFile,
}

impl TiffStack {
    pub(crate) fn open(stored: &StoredFile) -> Result<Self, BuildError> {
        let (path, file) = (stored.path(), stored.unpacked()?);
        let mut tiff = Tiff::new(BufReader::new(File::open(&file).reading(path)?)).reading(path)?;
        let mut pages = Vec::new();
        let broken = tiff.walk(&mut pages, usize::MAX).err();
        let format = match pages.iter().find_map(|page| tiff.decode(*page).ok()) {
            Some(pixels) => pixels.format,
            None => {
                let cause = pages.first().and_then(|page| tiff.decode(*page).err()).or(broken);
                return Err(BuildError::read(path, cause.unwrap_or("it has no pages".into())));
            }
        };
        Ok(Self { path: path.to_owned(), tiff, pages, format, broken, _file: file })
    }
}

impl Source for TiffStack {
    fn format(&self) -> FrameFormat {
        self.format
    }

    fn len(&self) -> u64 {
        self.pages.len() as u64
    }

    fn read(&mut self, index: u64, _ahead: bool) -> Result<Bytes, Lost> {
        let pixels = self.tiff.decode(self.pages[index as usize]);
        let data = pixels.and_then(|pixels| pixels.expect(self.format));
        Ok(data.map_err(|cause| format!("page {}: {cause}", index + 1)).reading(&self.path)?)
    }

    fn finish(&mut self) -> Result<(), BuildError> {
        self.broken.take().map_or(Ok(()), |cause| {
            Err(format!("what follows page {} is lost: {cause}", self.pages.len()))
                .reading(&self.path)
        })
    }
}

/// Whether the file has more than one page, thumbnails aside.
pub(crate) fn is_stack(file: &StoredFile) -> Result<bool, BuildError> {
    // Unpacking a large file only to look at it would take long, and frames are smaller.
    const LARGE: usize = 40 << 20;
    fn several_pages(reader: impl Read + Seek) -> Result<bool, Cause> {
        let mut pages = Vec::new();
        let walked = Tiff::new(reader)?.walk(&mut pages, 2);
        // A first page that points at a missing second one is what is left of a stack.
        if pages.is_empty() {
            walked.map(|()| false)
        } else {
            Ok(pages.len() > 1 || walked.is_err())
        }
    }
    let path = file.path();
    if !file.is_zipped() {
        return several_pages(BufReader::new(File::open(path).reading(path)?)).reading(path);
    }
    let head = file.head(LARGE)?;
    Ok(head.len() == LARGE || several_pages(Cursor::new(head)).reading(path)?)
}

pub(crate) fn decode_single(bytes: &[u8]) -> Result<Pixels, Cause> {
    let mut tiff = Tiff::new(Cursor::new(bytes))?;
    let mut pages = Vec::new();
    tiff.walk(&mut pages, 2)?;
    match &pages[..] {
        [page] => tiff.decode(*page),
        [] => Err("it has no pages".into()),
        _ => Err("it has several pages, but the files around it have one".into()),
    }
}
