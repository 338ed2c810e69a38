//! Frames from TIFF files of one page or many.

use std::fs::File;
use std::io::{BufReader, Cursor, Read, Seek};
use std::path::PathBuf;

use bytes::Bytes;
use meltwatch_frames::FrameFormat;
use tiff::tags::Tag;

use crate::BuildError;
use crate::error::{Cause, InFile};
use crate::excerpt::Excerpt;
use crate::formats::source::{LostFrames, MAX_FRAMES, Metadata, Pixels, Source};
use crate::formats::tiff::file::{Page, Tiff, remove_thumbnails};
use crate::formats::tiff::layout::{Channels, Layout};
use crate::formats::tiff::pixels;
use crate::options::Decoding;
use crate::storage::StoredFile;

/// The pages of a file, thumbnails aside.
struct Pages {
    pages: Vec<Page>,
    channels: Channels,
    /// The pages that the description counts, but the file ends before.
    cut_off: u64,
    /// The pages that only their size shows to be thumbnails.
    thumbnails: usize,
    /// Why the chain of pages ends early, if it does.
    broken: Option<Cause>,
}

impl Pages {
    /// Stops at about `limit` pages.
    fn find(tiff: &mut Tiff<impl Read + Seek>, limit: usize) -> Result<Self, Cause> {
        let mut listed = Vec::new();
        let broken = tiff.walk(&mut listed, limit).err();
        let walked = listed.len();
        remove_thumbnails(&mut listed);
        let thumbnails = walked - listed.len();
        let Some(&first) = listed.first() else {
            return Err(broken.unwrap_or("it has no pages".into()));
        };
        let layout = layout(tiff, first)?;
        let mut found =
            Self { pages: Vec::new(), channels: layout.channels(), cut_off: 0, thumbnails, broken };
        // tifffile may append further stacks, each with one directory. ImageJ lists all or one.
        let has_unlisted = layout.contiguous
            && (listed.len() == 1
                || self::layout(tiff, listed[1]).is_ok_and(|next| next.contiguous));
        for page in listed {
            let stack = if has_unlisted { unlisted(tiff, page) } else { None };
            let (claimed, len, room) = stack.unwrap_or((1, 0, 1));
            let stored = claimed.min(room).min(limit.saturating_sub(found.pages.len()) as u64);
            found.pages.extend((0..stored).map(|k| page.shifted(k * len)));
            found.cut_off = claimed.saturating_sub(room);
            found.broken.take_if(|_| stack.is_some());
        }
        Ok(found)
    }

    /// Keeps the pages of the channel that is asked for. Returns how to decode those.
    fn keep_channel(&mut self, decoding: &Decoding) -> Result<Decoding, Cause> {
        let (channels, mut decoding) = (self.channels, decoding.clone());
        if channels.count() > 1 {
            let channel = decoding.channel(channels.count() as usize)? as u64;
            let (stored, mut numbers) = (self.pages.len() as u64, 0..);
            self.pages.retain(|_| numbers.next().is_some_and(|at| channels.shows(channel, at)));
            let lost = (stored..stored + self.cut_off).filter(|&at| channels.shows(channel, at));
            (self.cut_off, decoding.options.channel) = (lost.count() as u64, None);
        }
        Ok(decoding)
    }
}

fn layout(tiff: &mut Tiff<impl Read + Seek>, page: Page) -> Result<Layout, Cause> {
    let directory = tiff.directory(page)?;
    let [width, height, samples] = [Tag::ImageWidth, Tag::ImageLength, Tag::SamplesPerPixel]
        .map(|tag| directory.value(tag).unwrap_or(1));
    let page_samples = width.saturating_mul(height).saturating_mul(samples);
    Ok(Layout::parse(&tiff.description(&directory), page_samples, samples))
}

/// For a directory that stands for a whole stack: the pages that it claims, the bytes in each, and
/// the pages that the file has room for.
fn unlisted(tiff: &mut Tiff<impl Read + Seek>, page: Page) -> Option<(u64, u64, u64)> {
    let claimed = layout(tiff, page).ok().filter(|layout| layout.contiguous)?.pages();
    let directory = tiff.directory(page).ok()?;
    let (len, room) = tiff.room(&directory)?;
    // A frame that was taken out of a stack may have kept the description.
    (room > 1 && (2..MAX_FRAMES).contains(&claimed)).then_some((claimed, len, room))
}

/// A multi-page TIFF file.
pub(crate) struct TiffStack {
    path: PathBuf,
    tiff: Tiff<BufReader<Excerpt>>,
    found: Pages,
    decoding: Decoding,
    format: FrameFormat,
    lossy: bool,
}

impl TiffStack {
    pub(crate) fn open(stored: &StoredFile, decoding: &Decoding) -> Result<Self, BuildError> {
        let (path, file) = (stored.path(), stored.seekable()?);
        let open = || -> Result<_, Cause> {
            let mut tiff = Tiff::new(BufReader::new(file))?;
            let mut found = Pages::find(&mut tiff, MAX_FRAMES as usize)?;
            let decoding = found.keep_channel(decoding)?;
            let mut decoded = found.pages.iter().map(|&p| pixels::decode(&mut tiff, p, &decoding));
            let first = decoded.next().ok_or("it has no page of that channel")?;
            let Pixels { format, lossy, .. } =
                first.or_else(|cause| decoded.flatten().next().ok_or(cause))?;
            Ok(Self { path: path.to_owned(), tiff, found, decoding, format, lossy })
        };
        open().reading(path)
    }
}

impl Source for TiffStack {
    fn format(&self) -> FrameFormat {
        self.format
    }

    fn len(&self) -> u64 {
        self.stored_len() + self.found.cut_off
    }

    fn stored_len(&self) -> u64 {
        self.found.pages.len() as u64
    }

    fn read(&mut self, index: u64, _ahead: bool) -> Result<Bytes, LostFrames> {
        let Some(&page) = self.found.pages.get(index as usize) else {
            return Err(LostFrames::cut_off(&self.path, index, self.stored_len(), self.len()));
        };
        let pixels = pixels::decode(&mut self.tiff, page, &self.decoding);
        let data = pixels.and_then(|pixels| pixels.expect(self.format));
        Ok(data.map_err(|cause| format!("page {}: {cause}", index + 1)).reading(&self.path)?)
    }

    fn finish(&mut self) -> Result<(), BuildError> {
        self.found.broken.take().map_or(Ok(()), |cause| {
            Err(format!("what follows page {} is lost: {cause}", self.stored_len()))
                .reading(&self.path)
        })
    }

    fn metadata(&self) -> Metadata {
        let count = self.found.thumbnails;
        let note = (count > 0).then(|| format!("small pages are taken for thumbnails: {count}"));
        Metadata { lossy: self.lossy, notes: Vec::from_iter(note), ..Metadata::default() }
    }
}

/// More pages than one frame has channels.
const FEW_PAGES: usize = 9;

/// Whether the file has more than one frame.
pub(crate) fn is_stack(file: &StoredFile) -> Result<bool, BuildError> {
    // Unpacking a large file only to look at it would take long, and frames are smaller.
    const LARGE: usize = 40 << 20;
    fn several_frames(reader: impl Read + Seek) -> Result<bool, Cause> {
        let Pages { pages, channels, broken, .. } =
            Pages::find(&mut Tiff::new(reader)?, FEW_PAGES)?;
        // A first page that points at a missing second one is what is left of a stack.
        Ok(pages.len() as u64 > channels.count() || pages.len() == FEW_PAGES || broken.is_some())
    }
    let path = file.path();
    if !file.is_zipped() {
        return several_frames(BufReader::new(File::open(path).reading(path)?)).reading(path);
    }
    let head = file.head(LARGE)?;
    Ok(head.len() == LARGE || several_frames(Cursor::new(head)).reading(path)?)
}

pub(crate) fn decode_single(bytes: &[u8], decoding: &Decoding) -> Result<Pixels, Cause> {
    let mut tiff = Tiff::new(Cursor::new(bytes))?;
    let mut found = Pages::find(&mut tiff, FEW_PAGES)?;
    let decoding = found.keep_channel(decoding)?;
    match (&found.pages[..], found.broken) {
        (_, Some(cause)) => Err(cause),
        (&[page], _) => pixels::decode(&mut tiff, page, &decoding),
        ([], _) => Err("it has no page of that channel".into()),
        _ => Err("it has several pages, but the files around it have one".into()),
    }
}
