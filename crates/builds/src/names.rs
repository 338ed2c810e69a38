//! What names say: the order of files, and their layer and part.

use std::cmp::Ordering;

/// Files and folders that operating systems leave behind, some with the extensions of frames.
pub(crate) fn is_hidden(name: &str) -> bool {
    (name.starts_with('.') && name != ".") || name == "__MACOSX"
}

/// The layer, part and laser settings that a name, or the folders above it, give.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Address {
    pub(crate) layer: Option<u32>,
    pub(crate) part: Option<u32>,
    pub(crate) settings: Option<Settings>,
}

/// `P200_V0250`. It tells the recordings of a layer apart as a part does, but is no part.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Settings {
    pub(crate) power: u32,
    pub(crate) speed: Option<u32>,
}

/// No laser is set below this many watts or mm/s, but parts and versions are numbered so.
const LEAST_SETTING: u32 = 20;
/// From here on, a `P` is a power even without a speed or a unit.
const LEAST_LONE_POWER: u32 = 100;

impl Address {
    pub(crate) fn of_file(stem: &str) -> Self {
        Self::of(stem, |_| true)
    }

    /// Folders and zip files may be named for a range, as `Layer001to050` is, which is no address.
    pub(crate) fn of_folder(name: &str) -> Self {
        Self::of(name, |found| !found.starts_range)
    }

    fn of(name: &str, counts: impl Fn(&Numbered) -> bool) -> Self {
        let runs: Vec<&str> = runs(name).collect();
        let speed = numbered(&runs, "v", "speed")
            .map(|found| found.number)
            .find(|&speed| speed >= LEAST_SETTING);
        let is_power = |found: &Numbered| {
            let unit = found.after.split(SEPARATORS).next().unwrap_or_default();
            let least = if speed.is_some() { LEAST_SETTING } else { LEAST_LONE_POWER };
            found.by_letter && (found.number >= least || unit.eq_ignore_ascii_case("w"))
        };
        let single = |found: Option<Numbered>| found.filter(&counts).map(|found| found.number);
        let power = single(numbered(&runs, "p", "part").find(is_power));
        Self {
            layer: single(numbered(&runs, "l", "layer").next()),
            part: single(numbered(&runs, "p", "part").find(|found| !is_power(found))),
            settings: power.map(|power| Settings { power, speed }),
        }
    }

    /// Fills what this address leaves open from the folder that it lies in.
    pub(crate) fn within(self, outer: Self) -> Self {
        Self {
            layer: self.layer.or(outer.layer),
            part: self.part.or(outer.part),
            settings: self.settings.or(outer.settings),
        }
    }
}

/// A number that a letter or a word in a name announces.
struct Numbered<'a> {
    number: u32,
    by_letter: bool,
    starts_range: bool,
    after: &'a str,
}

/// The numbers after `letter` or `word` in the `runs` of a name.
fn numbered<'a>(
    runs: &'a [&str],
    letter: &'a str,
    word: &'a str,
) -> impl Iterator<Item = Numbered<'a>> {
    (1..runs.len()).filter_map(move |at| {
        let (before, digits) = (runs[at - 1], runs[at]);
        let number = digits.parse().ok()?;
        let lower = before.to_ascii_lowercase();
        let by_letter = lower.strip_suffix(letter).is_some_and(|rest| {
            let starts_word = rest.chars().last().map_or(at == 1, |c| !c.is_alphabetic());
            // Random names are full of an `l` before a digit; `camL0002` is meant.
            starts_word || (before.ends_with(char::is_uppercase) && digits.len() >= 3)
        });
        if !by_letter && !lower.trim_end_matches(SEPARATORS).ends_with(word) {
            return None;
        }
        let starts_range = runs.get(at + 1..at + 3).is_some_and(|next| {
            let link = next[0].to_ascii_lowercase().replace(SEPARATORS, "");
            let repeated = link.strip_prefix("to").unwrap_or(&link);
            let links = ["", letter, word].contains(&repeated);
            let alike = next[1].len() == digits.len() || next[0] == "-" || !link.is_empty();
            links && alike && next[1].parse().is_ok_and(|last: u32| last > number)
        });
        let after = runs.get(at + 1).copied().unwrap_or_default();
        Some(Numbered { number, by_letter, starts_range, after })
    })
}

pub(crate) const SEPARATORS: [char; 7] = [' ', '_', '-', '.', '=', '+', '@'];

/// A number after one of these words tells cameras apart.
pub(crate) const CAMERA_WORDS: [&str; 6] = ["cam", "camera", "c", "ch", "channel", "h"];

/// The letters that end `text`, separators aside.
pub(crate) fn last_word(text: &str) -> &str {
    let text = text.trim_end_matches(SEPARATORS);
    &text[text.trim_end_matches(char::is_alphabetic).len()..]
}

/// Splits `name` where digits start and end.
pub(crate) fn runs(mut name: &str) -> impl Iterator<Item = &str> {
    std::iter::from_fn(move || {
        let digits = name.bytes().next()?.is_ascii_digit();
        let end = name.bytes().position(|byte| byte.is_ascii_digit() != digits);
        let (run, rest) = name.split_at(end.unwrap_or(name.len()));
        name = rest;
        Some(run)
    })
}

pub(crate) fn is_number(run: &str) -> bool {
    run.starts_with(|c: char| c.is_ascii_digit())
}

/// The last number in `name`.
pub(crate) fn last_number(name: &str) -> Option<u64> {
    runs(name).filter(|run| is_number(run)).last()?.parse().ok()
}

/// The last number in `name`, unless it is so large that it is a date or a time.
pub(crate) fn bare_number(name: &str) -> Option<u32> {
    last_number(name).filter(|&number| number <= 99_999).map(|number| number as u32)
}

/// Orders `frame2` before `frame10`, whatever the letter case and padding.
///
/// Crates for this order read `frame03` as a fraction, and so put it before `frame2`.
pub(crate) fn natural_order(left: &str, right: &str) -> Ordering {
    fn folded(run: &str) -> impl Iterator<Item = u8> {
        run.bytes().map(|byte| byte.to_ascii_lowercase())
    }
    let (mut left, mut right) = (runs(left), runs(right));
    loop {
        let order = match (left.next(), right.next()) {
            (Some(a), Some(b)) if is_number(a) && is_number(b) => {
                let (a, b) = (a.trim_start_matches('0'), b.trim_start_matches('0'));
                (a.len(), a).cmp(&(b.len(), b))
            }
            (Some(a), Some(b)) => folded(a).cmp(folded(b)),
            (a, b) => return a.is_some().cmp(&b.is_some()),
        };
        if order.is_ne() {
            return order;
        }
    }
}

/// Whether `name` holds one of the lower-case `words`.
pub(crate) fn mentions(name: &str, words: &[&str]) -> bool {
    let name = name.to_lowercase();
    words.iter().any(|word| name.contains(word))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn layers_and_parts_come_from_names() {
        let cases = [
            ("MIA_L0001", Some(1), None),
            ("T500_3D_Scan_Strategies_fused_layer0002", Some(2), None),
            ("XYPT_Part01_L0250", Some(250), Some(1)),
            ("MPMcameraL0002", Some(2), None),
            ("RHF_MPM_P01", None, Some(1)),
            ("RHF_P55_layer0001", Some(1), Some(55)),
            ("Layer 12", Some(12), None),
            ("l3_20240517", Some(3), None),
            ("Layer001to050", None, None),
            ("MPM_L0001-L0025", None, None),
            ("layer 1-50", None, None),
            ("IN625_trial2_1080p_3", None, None),
            ("tmp8l3x", None, None),
            ("Layer0001_P200_V0250", Some(1), None),
            ("l1_v800_p050", Some(1), None),
            ("L0001_P95W", Some(1), None),
            ("L0001_P285", Some(1), None),
            ("L0001_P200_V0250_Part03", Some(1), Some(3)),
            ("L0001_P03_V0250", Some(1), Some(3)),
            ("RHF_P55_v2", None, Some(55)),
            ("Part200_V0250", None, Some(200)),
        ];
        for (name, layer, part) in cases {
            let address = Address::of_folder(name);
            assert_eq!((address.layer, address.part), (layer, part), "{name}");
        }
        assert_eq!(Address::of_file("L0001-0002").layer, Some(1));
    }

    #[test]
    fn order_is_natural() {
        let sorted = ["a", "frame", "Frame2", "frame03", "frame10", "frame10b", "g1"];
        let mut names = sorted;
        names.reverse();
        names.sort_by(|a, b| natural_order(a, b));
        assert_eq!(names, sorted);
    }
}
