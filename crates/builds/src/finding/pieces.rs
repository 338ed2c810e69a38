//! Finds the files and folders that are pieces of one recording, and their order.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use crate::BuildError;
use crate::finding::clip::{Clip, Storage};
use crate::formats::kind::Kind;
use crate::names::{Address, CAMERA_WORDS, SEPARATORS, is_number, last_word, runs};

/// A number after one of these counts pieces, wherever in a path it stands.
const PIECE_WORDS: [&str; 8] =
    ["section", "sect", "sec", "segment", "seg", "chunk", "piece", "split"];
/// So does one after these, but only behind a layer or a part, or behind the first piece's name.
const SUFFIX_WORDS: [&str; 6] = ["", "x", "s", "file", "cont", "vol"];
/// A number after one of these names another recording of the same thing.
const RIVAL_WORDS: [&str; 5] = ["v", "ver", "version", "copy", "pos"];

/// A path, split into what the pieces of a recording share and what counts them.
#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Piece {
    pub(crate) family: String,
    pub(crate) numbers: Vec<u128>,
}

impl Piece {
    /// In and below the name that gives `address`, numbers count pieces unless a word says not.
    pub(crate) fn of(path: &Path, address: Address) -> Self {
        let (mut piece, mut addressed) = (Self::default(), false);
        let mut names = path.iter().map(|name| name.to_string_lossy()).peekable();
        while let Some(name) = names.next() {
            // The file `L1_2` is a piece of layer 1, where a folder of that name is a range.
            let is_last = names.peek().is_none();
            let own = if is_last { Address::of_file(&name) } else { Address::of_folder(&name) };
            addressed |= (own.layer.is_some() && own.layer == address.layer)
                || (own.part.is_some() && own.part == address.part);
            let (name, mut text) = (name.to_lowercase(), "");
            for run in runs(&name) {
                if !is_number(run) {
                    text = run;
                    continue;
                }
                piece.push(std::mem::take(&mut text), run, addressed);
            }
            piece.family.extend([text, "/"]);
        }
        piece
    }

    fn push(&mut self, text: &str, digits: &str, addressed: bool) {
        let word = last_word(text);
        let is_rival = CAMERA_WORDS.contains(&word) || RIVAL_WORDS.contains(&word);
        if !(PIECE_WORDS.contains(&word) || (addressed && !is_rival)) {
            self.family.extend([text, digits]);
            return;
        }
        // The first piece may lack the number, and then also the word before it.
        let mut text = text.trim_end_matches(SEPARATORS);
        if PIECE_WORDS.contains(&word) || SUFFIX_WORDS.contains(&word) {
            text = text[..text.len() - word.len()].trim_end_matches(SEPARATORS);
        }
        self.family.push_str(text);
        self.numbers.push(digits.parse().unwrap_or(u128::MAX));
    }
}

/// The clips of each recording, in order.
pub(crate) fn join(clips: Vec<Clip>) -> Vec<Vec<Clip>> {
    let paths: Vec<_> = clips.iter().map(without_extension).collect();
    let stacks: BTreeSet<_> = paths.iter().zip(&clips).map(|(path, c)| (path, c.kind())).collect();
    let mut families = BTreeMap::<_, Vec<_>>::new();
    for (path, clip) in paths.iter().zip(&clips) {
        // A folder's only picture stands for the folder, as the last of a recording's frames may.
        let kind = if clip.is_picture() { Kind::Other } else { clip.kind() };
        // `run`, `run_1`, `run_2`.
        let first = continued(path).filter(|(first, _)| {
            kind != Kind::Other && clip.address.layer.is_none() && stacks.contains(&(first, kind))
        });
        let mut piece = Piece::of(first.as_ref().map_or(path, |(first, _)| first), clip.address);
        piece.numbers.extend(first.map(|(_, number)| number));
        families.entry((clip.address, kind, piece.family)).or_default().push((piece.numbers, clip));
    }

    let mut recordings = Vec::new();
    for mut pieces in families.into_values() {
        pieces.sort_by(|a, b| a.0.cmp(&b.0));
        // `L1.tif` and `L01.tiff` are two claims to one place.
        let twins = |pair: &[(Vec<u128>, &Clip)]| {
            pair[0].0 == pair[1].0 && pair[0].1.path() != pair[1].1.path()
        };
        if pieces.windows(2).any(twins) {
            recordings.extend(pieces.into_iter().map(|(_, clip)| vec![clip.clone()]));
        } else {
            recordings.push(with_gaps(&pieces));
        }
    }
    recordings
}

/// Marks the places where the count of pieces skips one.
fn with_gaps(pieces: &[(Vec<u128>, &Clip)]) -> Vec<Clip> {
    let mut clips = vec![pieces[0].1.clone()];
    for [(before, earlier), (after, clip)] in pieces.array_windows() {
        let differing = before.iter().zip(after).find(|(before, after)| before != after);
        // The piece after one without a number has the number 1 or 2.
        let (before, after) = differing.unwrap_or((&1, after.get(before.len()).unwrap_or(&1)));
        // Higher numbers are times, or the numbers of first frames.
        if after.saturating_sub(*before) > 1 && *after <= 2 * pieces.len() as u128 + 1 {
            let cause = format!("the piece between it and {} is missing", earlier.name());
            let error = BuildError::read(&clip.path(), cause);
            clips.push(Clip::absent(&clip.path(), clip.address, error));
        }
        clips.push((*clip).clone());
    }
    clips
}

/// The path by which pieces are recognised.
fn without_extension(clip: &Clip) -> PathBuf {
    let path = clip.path();
    match &clip.storage {
        Storage::Picture(_) => path.parent().unwrap_or(&path).to_owned(),
        Storage::Dataset { file, dataset, .. } => {
            file.path().with_extension("").join(&dataset.name)
        }
        _ if clip.kind() == Kind::Other => path,
        _ => {
            let stem = path.with_extension("");
            let is_ome = stem.extension().is_some_and(|inner| inner.eq_ignore_ascii_case("ome"));
            if is_ome { stem.with_extension("") } else { stem }
        }
    }
}

/// The path that `path` would continue, and its own number.
fn continued(path: &Path) -> Option<(PathBuf, u128)> {
    let name = path.file_name()?.to_str()?;
    let text = name.trim_end_matches(|c: char| c.is_ascii_digit());
    let (number, word) = (name[text.len()..].parse().ok()?, last_word(text));
    let has_word = !text.ends_with(SEPARATORS) && SUFFIX_WORDS.contains(&&word.to_lowercase()[..]);
    let text = if has_word { &text[..text.len() - word.len()] } else { text };
    let first = text.strip_suffix(SEPARATORS)?;
    Some((path.with_file_name(first), number))
}
