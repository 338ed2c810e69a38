//! Sorts the files of one folder into frames, stacks, tables and strays.

use std::collections::BTreeMap;

use crate::names::{Address, Kind, is_hidden, natural_order, pattern};
use crate::npy_header::Header;
use crate::storage::StoredFile;
use crate::{PassedOver, tiff_pages};

/// More files of one pattern than this, unless they are frames, are notes that go with each frame.
const MAX_ALIKE: usize = 2000;

/// A file that holds many frames.
#[derive(Debug, Clone)]
pub(crate) struct Stack {
    pub(crate) file: StoredFile,
    pub(crate) frames: Option<u64>,
}

#[derive(Debug, Default)]
pub(crate) struct Contents {
    /// Files of one frame each, in order, by the address in their own names.
    pub(crate) series: BTreeMap<Address, Vec<StoredFile>>,
    pub(crate) stacks: Vec<Stack>,
    pub(crate) tables: Vec<StoredFile>,
    pub(crate) zips: Vec<StoredFile>,
    pub(crate) strays: Vec<PassedOver>,
}

impl Contents {
    pub(crate) fn sort(mut files: Vec<StoredFile>) -> Self {
        files.sort_by_cached_key(|file| Natural(file.stem().into_owned(), Kind::of(file.path())));
        let mut groups = BTreeMap::<_, Vec<_>>::new();
        for file in files {
            let stem = file.stem();
            let kind = if is_hidden(&stem) { Kind::Other } else { Kind::of(file.path()) };
            let key = (Address::of_file(&stem), pattern(&stem), kind);
            groups.entry(key).or_default().push(file);
        }

        let mut contents = Self::default();
        let mut pictures = BTreeMap::<_, BTreeMap<_, Vec<_>>>::new();
        for ((address, pattern, kind), files) in groups {
            match kind {
                Kind::Table | Kind::Other if files.len() > MAX_ALIKE => {
                    let reason = format!("not frames, nor are {} files like it", files.len() - 1);
                    contents.strays.push(PassedOver::new(files[0].path(), reason));
                }
                Kind::Other => contents.pass_over(&files, "neither frames nor scan commands"),
                Kind::Table => contents.tables.extend(files),
                Kind::Zip => contents.zips.extend(files),
                _ if are_stacks(kind, &files) => {
                    contents.stacks.extend(files.into_iter().map(|file| {
                        let frames = (kind == Kind::Npy).then(|| file.read_with(Header::read).ok());
                        Stack { frames: frames.flatten().and_then(|header| header.frames), file }
                    }));
                }
                _ => pictures.entry(address).or_default().entry(pattern).or_default().extend(files),
            }
        }
        for (address, patterns) in pictures {
            let series = contents.choose_frames(patterns);
            contents.series.insert(address, series);
        }
        contents
    }

    /// Leaves out pictures such as `preview.png` and `frame0001 - Copy.bmp`, where most names
    /// follow one pattern, and second copies of a frame in another format.
    fn choose_frames(&mut self, patterns: BTreeMap<String, Vec<StoredFile>>) -> Vec<StoredFile> {
        let total: usize = patterns.values().map(Vec::len).sum();
        let most = patterns.values().map(Vec::len).max().unwrap_or(0);
        let several = patterns.len() > 1;
        let mut frames = Vec::new();
        for (pattern, files) in patterns {
            let odd =
                files.len() < most && (!pattern.contains('#') || files.len() <= most.div_ceil(10));
            if several && odd && 2 * most > total {
                self.pass_over(&files, "not named like the frames around it");
            } else {
                frames.extend(files);
            }
        }
        frames.sort_by_cached_key(|file| Natural(file.stem().into_owned(), Kind::of(file.path())));
        frames.dedup_by(|later, earlier| {
            let copy = later.stem() == earlier.stem();
            if copy {
                self.pass_over(std::slice::from_ref(later), "the same frame in another format");
            }
            copy
        });
        frames
    }

    fn pass_over(&mut self, files: &[StoredFile], reason: &str) {
        self.strays.extend(files.iter().map(|file| PassedOver::new(file.path(), reason)));
    }
}

/// Asks the first readable file of those that are named alike, since there may be 95,000.
fn are_stacks(kind: Kind, files: &[StoredFile]) -> bool {
    let mut first = files.iter().take(8);
    match kind {
        Kind::Video => true,
        Kind::Npy => first
            .find_map(|file| file.read_with(Header::read).ok())
            .is_none_or(|header| header.frames.is_some()),
        Kind::Tiff => {
            first.find_map(|file| tiff_pages::is_stack(file).ok()).unwrap_or(files.len() == 1)
        }
        _ => false,
    }
}

/// Sorts by name, and lossless formats before lossy ones.
#[derive(PartialEq, Eq)]
struct Natural(String, Kind);

impl Ord for Natural {
    fn cmp(&self, other: &Self) -> std::cmp::Ordering {
        natural_order(&self.0, &other.0).then_with(|| (&self.0, self.1).cmp(&(&other.0, other.1)))
    }
}

impl PartialOrd for Natural {
    fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
        Some(self.cmp(other))
    }
}
