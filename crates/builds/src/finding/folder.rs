//! Sorts the files of one folder into frames, stacks, tables and strays.

use std::collections::{BTreeMap, BTreeSet};

use crate::PassedOver;
use crate::formats::axes::Reading;
use crate::formats::hints::hint;
use crate::formats::kind::Kind;
use crate::formats::numpy::header::Header;
use crate::formats::sequence::Sequence;
use crate::formats::tiff::tiff_pages;
use crate::names::{Address, is_hidden, is_number, natural_order, runs};
use crate::numbers::pattern;
use crate::storage::StoredFile;

/// More files of one pattern than this, unless they are frames, are notes that go with each frame.
const MAX_ALIKE: usize = 2000;
pub(crate) const MISNAMED: &str = "not named like the frames around it";

#[derive(Debug, Default)]
pub(crate) struct Contents {
    /// Files of one frame each, by the address in their own names.
    pub(crate) series: BTreeMap<Address, Sequence>,
    /// Pictures that may be frames, but have no place among the others.
    pub(crate) misnamed: Vec<StoredFile>,
    /// Files that hold many frames, or datasets.
    pub(crate) stacks: Vec<StoredFile>,
    /// The headers of `.mraw` files.
    pub(crate) headers: Vec<StoredFile>,
    pub(crate) tables: Vec<StoredFile>,
    pub(crate) slicer_files: Vec<StoredFile>,
    pub(crate) zips: Vec<StoredFile>,
    pub(crate) strays: Vec<PassedOver>,
}

impl Contents {
    pub(crate) fn sort(mut files: Vec<StoredFile>) -> Self {
        files.sort_by_cached_key(Natural::of);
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
                    let reason = hint(files[0].path()).unwrap_or("not frames".into());
                    let reason = format!("{reason} ({} more files are like it)", files.len() - 1);
                    contents.strays.push(PassedOver::new(files[0].path(), reason));
                }
                Kind::Other => contents.strays.extend(files.iter().map(|file| {
                    let reason =
                        hint(file.path()).unwrap_or("neither frames nor scan commands".into());
                    PassedOver::new(file.path(), reason)
                })),
                Kind::Table => contents.tables.extend(files),
                Kind::Slicer => contents.slicer_files.extend(files),
                Kind::Zip => contents.zips.extend(files),
                Kind::Cih => contents.headers.extend(files),
                _ if are_stacks(kind, &files) => contents.stacks.extend(files),
                _ => pictures.entry(address).or_default().entry(pattern).or_default().extend(files),
            }
        }
        for (address, patterns) in pictures {
            let frames = contents.choose_frames(patterns);
            contents.series.insert(address, Sequence::new(frames));
        }
        contents
    }

    /// Leaves out pictures such as `preview.png` and `frame0001 - Copy.bmp`, where most names
    /// follow one pattern, and second copies of a frame in another format.
    fn choose_frames(
        &mut self,
        mut patterns: BTreeMap<String, Vec<StoredFile>>,
    ) -> Vec<StoredFile> {
        let total: usize = patterns.values().map(Vec::len).sum();
        let usual = patterns.iter().find(|(_, files)| 2 * files.len() > total);
        let usual = usual.map(|(pattern, _)| pattern.clone()).unwrap_or_default();
        let mut frames = patterns.remove(&usual).unwrap_or_default();
        let most = frames.len();
        let numbered = usual.trim_end_matches(|c| c != '#');
        let numbers = |file: &StoredFile| -> Vec<u64> {
            let stem = file.stem();
            let numbers =
                runs(&stem).filter(|run| is_number(run)).filter_map(|run| run.parse().ok());
            numbers.take(usual.matches('#').count()).collect()
        };
        let taken: BTreeSet<_> = frames.iter().take_while(|_| total > most).map(numbers).collect();

        for (pattern, files) in patterns {
            if most == 0 || (pattern.contains('#') && files.len() > most.div_ceil(10)) {
                frames.extend(files);
                continue;
            }
            let extends_usual = !numbered.is_empty() && pattern.starts_with(numbered);
            for file in files {
                let numbers = Some(numbers(&file)).filter(|_| extends_usual);
                let place = numbers.as_ref();
                if place.is_some_and(|place| taken.contains(place)) {
                    self.strays.push(PassedOver::new(file.path(), MISNAMED));
                } else if taken.first() < place && place < taken.last() {
                    // `frame0100_trigger`, where there is no `frame0100`.
                    frames.push(file);
                } else if pattern.contains('#') || usual.starts_with(&pattern) {
                    self.misnamed.push(file);
                } else {
                    self.strays.push(PassedOver::new(file.path(), MISNAMED));
                }
            }
        }
        frames.sort_by_cached_key(Natural::of);
        frames.dedup_by(|later, earlier| {
            let copy = later.stem() == earlier.stem();
            if copy {
                self.strays.push(PassedOver::new(later.path(), "the same frame in another format"));
            }
            copy
        });
        frames
    }
}

/// Asks the first readable file of those that are named alike, since there may be 95,000.
fn are_stacks(kind: Kind, files: &[StoredFile]) -> bool {
    let mut first = files.iter().take(8);
    match kind {
        Kind::Video | Kind::Npz | Kind::Hdf5 | Kind::Stack(_) | Kind::Mraw => true,
        Kind::Npy => first
            .find_map(|file| Reading::of(&file.read_with(Header::read).ok()?.shape, None).ok())
            .is_none_or(Reading::is_stack),
        Kind::Tiff => {
            first.find_map(|file| tiff_pages::is_stack(file).ok()).unwrap_or(files.len() == 1)
        }
        _ => false,
    }
}

/// Sorts by name, and lossless formats before lossy ones.
#[derive(PartialEq, Eq)]
struct Natural(String, Kind);

impl Natural {
    fn of(file: &StoredFile) -> Self {
        Self(file.stem().into_owned(), Kind::of(file.path()))
    }
}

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
