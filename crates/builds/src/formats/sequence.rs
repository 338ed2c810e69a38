//! Puts the pictures of a folder in the order of time, and finds the frames that they lack.

use std::collections::BTreeMap;

use crate::formats::source::spread;
use crate::names::{CAMERA_WORDS, last_word};
use crate::numbers::{Written, plain, split, values};
use crate::storage::StoredFile;
use meltwatch_frames::quantile;

/// Fewer files than this may have been copied in a telling order by chance.
const LEAST_DATED: usize = 16;

/// The pictures of one recording.
#[derive(Debug, Default)]
pub(crate) struct Sequence {
    pub(crate) files: Vec<StoredFile>,
    /// The index of each file's frame.
    pub(crate) indices: Vec<u64>,
    /// What the user should know about the order.
    pub(crate) notes: Vec<String>,
}

impl Sequence {
    /// `files` are in natural order.
    pub(crate) fn new(files: Vec<StoredFile>) -> Self {
        let stems: Vec<_> = files.iter().map(|file| file.stem().into_owned()).collect();
        let names: Vec<_> = stems.iter().map(|stem| split(stem).0).collect();
        let mut by_lead = BTreeMap::<_, Vec<_>>::new();
        for (at, numbers) in names.iter().enumerate() {
            let lead = numbers.first().map(|number| plain(number.lead).to_lowercase());
            by_lead.entry(lead).or_default().push(at);
        }
        let mut groups: Vec<_> = by_lead.into_values().collect();
        groups.sort();

        let mut sequence = Self::default();
        if let [first, second, ..] = &groups[..] {
            sequence.notes.push(format!(
                "the pictures are named in {} ways, and those like {} are read before those like {}",
                groups.len(),
                stems[first[0]],
                stems[second[0]]
            ));
        }
        for group in groups {
            let files: Vec<_> = group.iter().map(|&at| &files[at]).collect();
            sequence.append(&files, &group.iter().map(|&at| &names[at][..]).collect::<Vec<_>>());
        }
        sequence
    }

    /// The frames that were recorded, lost ones included.
    pub(crate) fn len(&self) -> u64 {
        self.indices.last().map_or(0, |last| last + 1)
    }

    fn append(&mut self, files: &[&StoredFile], names: &[&[Written]]) {
        // One column for each number in the names that is not always the same.
        let (mut columns, mut dashed) = (Vec::new(), false);
        for place in 0..names.iter().map(|numbers| numbers.len()).min().unwrap_or(0) {
            let written: Vec<_> = names.iter().map(|numbers| numbers[place]).collect();
            let word = last_word(written[0].lead).to_lowercase();
            for column in values(&written, place == 0) {
                if column.iter().any(|&value| value != column[0]) {
                    if CAMERA_WORDS.contains(&&word[..]) && names[0].len() > 1 {
                        self.notes.push(format!(
                            "the number after {word:?} varies; give each camera its own folder"
                        ));
                    }
                    dashed |= columns.is_empty() && written.iter().all(Written::has_dash);
                    columns.push(column);
                }
            }
        }
        let mut order: Vec<_> = (0..files.len()).collect();
        let key = |at: usize| columns.iter().map(move |column: &Vec<i128>| column[at]);
        order.sort_by(|&a, &b| key(a).cmp(key(b)));
        let twins = order.windows(2).find(|pair| key(pair[0]).eq(key(pair[1])));
        if let Some(&[a, b]) = twins.filter(|_| !columns.is_empty()) {
            let (a, b) = (files[a].stem(), files[b].stem());
            self.notes.push(format!("{a} and {b} have the same number, and both are read"));
        }

        if let Some(leading) = columns.first_mut() {
            let backwards: Vec<_> = order.iter().rev().copied().collect();
            // Frames that all lie before the trigger have a minus that looks like a separator.
            if dashed && leading[order[0]] > 0 && written_in_order(files, &backwards) {
                order = backwards;
                columns.iter_mut().flatten().for_each(|value| *value = -*value);
                let first = files[order[0]].stem();
                self.notes.push(format!("{first} was written first, so its number is negative"));
            } else if let Some(wrap) = find_wrap(files, &order, leading) {
                order[..wrap.at].iter().for_each(|&at| leading[at] += wrap.period);
                let (after, before) =
                    (files[order[0]].stem(), files[order[files.len() - 1]].stem());
                self.notes.push(format!("the counter starts again, so {after} follows {before}"));
                order.rotate_left(wrap.at);
            }
        }

        let mut index = self.len();
        self.indices.push(index);
        for step in steps(&columns, &order) {
            index += step;
            self.indices.push(index);
        }
        self.files.extend(order.into_iter().map(|at| files[at].clone()));
    }
}

/// The first `at` files by number were taken last, when the counter had gone round once.
struct Wrap {
    at: usize,
    period: i128,
}

fn find_wrap(files: &[&StoredFile], order: &[usize], column: &[i128]) -> Option<Wrap> {
    let steps: Vec<_> = order.windows(2).map(|pair| column[pair[1]] - column[pair[0]]).collect();
    let (at, &hole) = (1..).zip(&steps).max_by_key(|&(_, step)| step)?;
    let usual = quantile(steps, 0.5).max(1);
    if hole <= 16 * usual {
        return None;
    }
    let (least, most) = (column[order[0]], column[order[order.len() - 1]]);
    let span = most - least;
    // The numbers have to reach both ends of a counter, signed or not, but for a few lost frames.
    let periods = [8, 10, 12, 14, 15, 16, 20, 24, 31, 32, 48, 64].map(|bits| 1_i128 << bits);
    let period =
        periods.into_iter().chain((2..=12).map(|digits| 10_i128.pow(digits))).find(|&period| {
            let start = if least < 0 { -period / 2 } else { 0 };
            least >= start
                && most < start + period + i128::from(least > 0)
                && (1..=(hole / 4).min(64 * usual)).contains(&(period - span))
        });
    // A full memory of 1,000 frames with a hole reaches both ends too, but has more frames than hole.
    let certain = period
        .is_some_and(|period| hole > span - hole || (period == 1 << 16 && hole > period / 20));
    let rotated = [&order[at..], &order[..at]].concat();
    // GigE Vision's counter leaves out 0.
    let skips_zero = |period: &i128| least == 1 && most == period - 1;
    let period = period.filter(|period| !skips_zero(period)).unwrap_or(span + usual);
    (certain || written_in_order(files, &rotated)).then_some(Wrap { at, period })
}

/// Whether the dates of the files say that they were written in `order`.
fn written_in_order(files: &[&StoredFile], order: &[usize]) -> bool {
    let last = order.len() as u64 - 1;
    let sample = [0].into_iter().chain(spread(64, last)).chain([last]);
    let dates: Option<Vec<_>> = sample.map(|at| files[order[at as usize]].modified()).collect();
    order.len() >= LEAST_DATED
        && dates.is_some_and(|dates| dates.is_sorted() && dates.first() < dates.last())
}

/// The frames from each file to the next. Where a number in the names counts the frames, one that
/// is left out is a lost frame. Numbers with holes all over are times, or a selection.
fn steps(columns: &[Vec<i128>], order: &[usize]) -> Vec<u64> {
    let count = order.len() as i128;
    let rises = |column: &Vec<i128>| -> Vec<i128> {
        order.windows(2).map(|pair| column[pair[1]] - column[pair[0]]).collect()
    };
    let singles = |rises: &Vec<i128>| rises.iter().filter(|&&rise| rise == 1).count() as i128;
    let counter = columns.iter().map(rises).max_by_key(singles).filter(|rises| {
        // A counter may start again with each section.
        let span = rises.iter().fold(0_i128, |span, &rise| span.saturating_add(rise.max(1)));
        let singles = singles(rises);
        (2 * singles >= count - 1 && span < count + count / 10)
            || (10 * singles >= 9 * count && span < 100 * count)
    });
    match counter {
        Some(rises) => rises.into_iter().map(|rise| rise.max(1) as u64).collect(),
        None => vec![1; order.len() - 1],
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::names::natural_order;

    /// Names the frames `taken`, and expects them back in that order with these indices.
    fn check(
        taken: impl Iterator<Item = i64> + Clone,
        counted: bool,
        name: impl Fn(i64) -> String,
    ) {
        let names: Vec<_> = taken.clone().map(&name).collect();
        let mut sorted = names.clone();
        sorted.sort_by(|a, b| natural_order(a, b));
        let files = sorted.iter().map(|name| StoredFile::on_disk(format!("{name}.png").into()));
        let sequence = Sequence::new(files.collect());
        let found: Vec<_> = sequence.files.iter().map(|file| file.stem().into_owned()).collect();
        assert_eq!(found, names);
        let indices =
            taken.zip(0..).map(|(frame, place)| if counted { frame as u64 } else { place });
        assert_eq!(sequence.indices, indices.collect::<Vec<_>>(), "{}", names[0]);
    }

    #[test]
    fn every_counter_gives_the_order_and_the_lost_frames() {
        let spellings: [fn(i64) -> String; 14] = [
            |i| format!("frame-{i}"),
            |i| format!("frame-{:04}", i + 1),
            |i| format!("Img{:06}", i - 250),
            |i| format!("Img{:+05}", i - 250),
            |i| format!("cam2_{}", i - 1000),
            |i| format!("{}", i - 599),
            |i| format!("2024-05-17_f{}_gain2", i - 3),
            |i| format!("f{:05}", (65_300 + i) % 65_536),
            |i| format!("f{}", (65_300 + i) % 65_535 + 1),
            |i| format!("IMG_{:04}", (9_950 + i) % 9_999 + 1),
            |i| format!("f{}", (32_700 + i) as i16),
            |i| format!("f{}_t{}", (i64::from(u32::MAX) - 70 + i) as u32, 7 * i),
            |i| format!("s{}_{:03}", i / 250, i % 250),
            |i| format!("cam1.{}", i + 1),
        ];
        for name in spellings {
            check((0..600).filter(|frame| ![40, 41, 420].contains(frame)), true, name);
        }
    }

    #[test]
    fn every_time_gives_the_order() {
        let spellings: [fn(i64) -> String; 8] = [
            |i| format!("t_{}", (120_000 + i) as f64 / 1e4),
            |i| format!("t_{:?}s", (99_700 + i) as f64 / 1e4),
            |i| format!("t{}ms", (i - 300) as f64 / 20.0).replace('.', ","),
            |i| format!("{:.5}", (i - 300) as f64 / 2e4),
            |i| format!("t_{:?}", (i - 3) as f64 / 2e4),
            |i| format!("{:e}", (i + 1) as f64 / 2e4),
            |i| format!("10.15.{}", (119_700 + 2 * i + 1) as f64 / 1e4),
            |i| format!("us{}", (i64::from(u32::MAX) - 20_000 + 100 * i) as u32),
        ];
        for name in spellings {
            check(0..600, false, name);
        }
    }

    #[test]
    fn a_hole_in_a_full_memory_is_no_wrap() {
        check((0..400).chain(500..1000), true, |i| format!("f{i}"));
    }
}
