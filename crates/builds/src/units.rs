//! The units in which files give positions and powers.

/// What a column holds, which decides the units that it may have.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Quantity {
    /// Read in mm.
    Length,
    /// Read in W.
    Power,
    /// A number or a name without a unit.
    Count,
    /// Read in whatever unit it has.
    Any,
}

/// Each unit's spellings in lower case, and how many mm or W it is. A code page's µ is unreadable.
const UNITS: [(Quantity, &str, f64); 11] = [
    (Quantity::Length, "mm millimetre millimeter", 1.0),
    (Quantity::Length, "um µm μm \u{fffd}m micron micrometre micrometer", 1e-3),
    (Quantity::Length, "nm nanometre nanometer", 1e-6),
    (Quantity::Length, "cm centimetre centimeter", 10.0),
    (Quantity::Length, "m metre meter", 1e3),
    (Quantity::Length, "in inch inches", 25.4),
    (Quantity::Length, "mil thou", 0.0254),
    (Quantity::Power, "w watt", 1.0),
    (Quantity::Power, "kw kilowatt", 1e3),
    (Quantity::Power, "mw milliwatt", 1e-3),
    (Quantity::Count, "frame bit bitmask mask flag bool ttl index code text", 1.0),
];
/// Only the machine's calibration turns these into mm or W.
const UNCALIBRATED: &str =
    "% pct percent count cts bit lsb dac digit step tick px pixel v volt mv ma deg rad mrad";
/// The units of other columns, by which a row of units is known.
const OTHERS: &str = "s sec second ms millisecond us µs μs microsecond ns min minute h hz khz \
                      c °c degc k f °f mm/s m/s mm/min mpa bar";
/// What stands in a row of units where there is none.
const NONE: &str = "1 na n/a none float double real int integer number string";

fn is_among(spellings: &str, unit: &str) -> bool {
    let singular = unit.strip_suffix('s').filter(|singular| singular.len() > 2);
    spellings.split(' ').any(|it| it == unit || Some(it) == singular)
}

/// `µm` for `[in µm]`. Empty where the text says that there is no unit.
pub(crate) fn bare(text: &str) -> &str {
    let text = text.trim_matches(|c: char| c.is_whitespace() || "#[](){}-–—=_.".contains(c));
    let text = text.strip_prefix("in ").unwrap_or(text);
    let without_width = text.trim_end_matches(|c: char| c.is_ascii_digit()).to_lowercase();
    if is_among(NONE, text) || is_among(NONE, &without_width) { "" } else { text }
}

pub(crate) fn is_uncalibrated(unit: &str) -> bool {
    is_among(UNCALIBRATED, &unit.to_lowercase())
}

pub(crate) fn is_unit(text: &str) -> bool {
    let unit = text.to_lowercase();
    let mut lists = UNITS.iter().map(|unit| unit.1).chain([UNCALIBRATED, OTHERS]);
    lists.any(|spellings| is_among(spellings, &unit))
}

impl Quantity {
    /// What turns a value in `unit` into mm or W.
    pub(crate) fn scale(self, unit: &str) -> Option<f64> {
        let unit = unit.to_lowercase();
        let known = UNITS.iter().find(|it| it.0 == self && is_among(it.1, &unit));
        known.map(|it| it.2).or((unit.is_empty() || self == Self::Any).then_some(1.0))
    }

    /// The same, or why the column with this `title` cannot be read.
    pub(crate) fn scale_of(self, title: &str, unit: &str) -> Result<f64, String> {
        let usable = match self {
            Self::Length => "mm, µm, m or inches",
            Self::Power => "W or kW",
            // `Trigger (0/1)` is only explained, but `start (ms)` counts no frames.
            Self::Count if !is_unit(unit) || is_uncalibrated(unit) => return Ok(1.0),
            Self::Count | Self::Any => "no unit",
        };
        let cause = || format!("{title} is in {unit:?}, and must be in {usable}");
        self.scale(unit).ok_or_else(cause)
    }

    /// The unit that a line of prose gives it, as `Units: µm, kW` and `X and Y in m` do.
    pub(crate) fn stated_in(self, line: &str) -> Option<String> {
        let subjects = match self {
            Self::Length => "x y xy position coordinate length",
            Self::Power => "p power pwr",
            Self::Count | Self::Any => return None,
        };
        let line = line.to_lowercase();
        let words = line.split(|c| !is_in_word(c)).filter(|word| !word.is_empty());
        let words = Vec::from_iter(words);
        let starts = (0..words.len()).filter(|&at| {
            is_among(subjects, words[at]) || (at == 0 && is_among("unit all", words[at]))
        });
        starts.into_iter().find_map(|start| {
            let is_link = |at: usize| match words[at] {
                "in" => at + 1 < words.len(),
                word => is_among("unit value is are given and", word),
            };
            let mut units = (start + 1..words.len()).filter(|&at| !is_link(at));
            let is_own = |&at: &usize| self.scale(words[at]).is_some();
            let at = match is_among(subjects, words[start]) {
                true => units.next().filter(|at| is_own(at) || is_uncalibrated(words[*at])),
                false => units.take_while(|&at| is_unit(words[at])).find(is_own),
            }?;
            // `Offset X (µm): 30` gives the unit of that number.
            let has_value = words.get(at + 1).is_some_and(|it| it.starts_with(char::is_numeric));
            (!has_value).then(|| words[at].to_owned())
        })
    }
}

pub(crate) fn is_in_word(c: char) -> bool {
    c.is_alphanumeric() || "%\u{fffd}".contains(c)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn prose_gives_a_unit_only_where_it_speaks_of_the_columns() {
        let cases = [
            ("# Units: µm, kW", [Some("µm"), Some("kw")]),
            ("Layer 3, X and Y in metres, power in %", [Some("metres"), Some("%")]),
            ("X (um) Y (um) Power (W) Trigger", [Some("um"), Some("w")]),
            ("Layer thickness in µm", [None, None]),
            ("Offset X (µm): 30; power 0.2 kW", [None, None]),
        ];
        for (line, units) in cases {
            let found = [Quantity::Length, Quantity::Power].map(|it| it.stated_in(line));
            assert_eq!(found.each_ref().map(Option::as_deref), units, "{line}");
        }
    }
}
