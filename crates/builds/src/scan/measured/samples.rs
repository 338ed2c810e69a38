//! Reads measured channels: NIST's DAQ files, and plain tables whose header names the columns.

use std::io::{self, Read};

use crate::BuildError;
use crate::columns::{Column, Found};
use crate::error::Cause;
use crate::scan::commands::TableFile;
use crate::scan::path::{POWERS_W, ROW_NS};
use crate::table::{Header, SpoiltRows, Table};
use crate::text::utf8;
use crate::units::Quantity;

const MEASURED: &str = "measured meas actual act feedback";
/// Each channel's name in a message, and its column.
const CHANNELS: [(&str, Column); 4] = [
    ("x", Column::new(&["x"], Quantity::Length).beside(MEASURED)),
    ("y", Column::new(&["y"], Quantity::Length).beside(MEASURED)),
    ("the power", Column::new(&["power", "pwr", "p"], Quantity::Power).beside(MEASURED)),
    ("the photodiode", Column::new(&["photodiode", "pd"], Quantity::Any).beside(MEASURED)),
];
/// NIST's files for Overhang X4 have no header. Their columns are X, Y, the position of the
/// focusing lens, and P.
const UNTITLED: [Option<(usize, f64)>; 4] = [Some((0, 1.0)), Some((1, 1.0)), Some((3, 1.0)), None];
/// The lens stays within this many mm, and a laser passes as many W.
const LENS_MM: f64 = 20.0;
const NO_HEADER: &str = "no header names its columns, as x, y, power or photodiode";
/// The metadata and the header must lie within this.
const HEAD_BYTES: u64 = 256 << 10;
/// Five minutes at 100 kHz.
const MAX_ROWS: usize = 30_000_000;

/// The columns of one file. One that the file lacks is empty, and a spoilt cell is NaN.
#[derive(Debug, Default)]
pub(crate) struct Samples {
    pub(super) x_mm: Vec<f32>,
    pub(super) y_mm: Vec<f32>,
    pub(super) power_w: Vec<f32>,
    pub(super) photodiode: Vec<f32>,
    pub(super) rows: usize,
    pub(super) row_ns: f64,
    /// What is wrong with the first spoilt row, and how many more there are.
    pub(super) flaw: Option<String>,
}

/// What the start of a file shows it to hold.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Contents {
    Channels,
    /// Numbers of which nothing says what they are.
    Untitled,
    Prose,
}

impl Contents {
    /// A file that cannot be read counts as channels, so that reading it names the cause.
    pub(crate) fn of(table: &TableFile) -> Self {
        let contents = table.file.read_with(|bytes| {
            let mut head = Vec::new();
            utf8(bytes)?.take(HEAD_BYTES).read_to_end(&mut head)?;
            let text = String::from_utf8_lossy(&head);
            let mut lines = text.trim_start().split(['\r', '\n']);
            Ok(if lines.clone().next().is_some_and(is_row) {
                let start = parse_rows(&head[..], 20);
                if start.is_ok() { Self::Channels } else { Self::Untitled }
            } else if lines.any(is_row) || parse_rows(&head[..], 20).is_ok() {
                Self::Channels
            } else {
                Self::Prose
            })
        });
        contents.unwrap_or(Self::Channels)
    }

    /// Why nothing can be taken from it.
    pub(crate) fn refusal(self) -> Option<&'static str> {
        match self {
            Self::Channels => None,
            Self::Untitled => Some(NO_HEADER),
            Self::Prose => Some("no table of measurements"),
        }
    }
}

impl Samples {
    pub(super) fn read(table: &TableFile) -> Result<Self, BuildError> {
        table.file.read_with(|bytes| parse_rows(utf8(bytes)?, usize::MAX))
    }

    pub(super) fn channels(&self) -> Vec<&'static str> {
        let all =
            [("power", &self.power_w), ("position", &self.x_mm), ("photodiode", &self.photodiode)];
        all.into_iter().filter(|(_, column)| !column.is_empty()).map(|(name, _)| name).collect()
    }
}

/// Stops after `limit` rows.
fn parse_rows(mut text: impl Read, limit: usize) -> Result<Samples, Cause> {
    let mut head = Vec::new();
    text.by_ref().take(HEAD_BYTES).read_to_end(&mut head)?;
    let end = if head.contains(&b'\n') { b'\n' } else { b'\r' };
    let lines: Vec<_> = head.split_inclusive(|&byte| byte == end).collect();
    let texts: Vec<_> = lines.iter().map(|line| String::from_utf8_lossy(line)).collect();
    let is_untitled = texts.iter().find(|it| !it.trim().is_empty()).is_some_and(|it| is_row(it));
    let above = |is_data| (0..lines.len()).find(|&at| is_header(&texts[at..], is_data));
    // Metadata mixes words and numbers too, so rows that do are the second choice.
    let header = (is_untitled.then_some(0))
        .or_else(|| above(is_row as fn(&str) -> bool))
        .or_else(|| above(is_half_numbers));
    let header = header.ok_or("no line above its numbers names x, y, power or photodiode")?;
    let row_ns = texts[..header].iter().find_map(|line| stated_row_ns(line)).unwrap_or(ROW_NS);

    // The metadata may hold numbers too. Empty lines in its place keep the lines' numbers.
    let may_give_units = |at: usize| header - at <= 20 && !lines[at].iter().any(u8::is_ascii_digit);
    let is_kept = |at: usize| at >= header || may_give_units(at);
    let kept = (0..lines.len()).map(|at| if is_kept(at) { lines[at] } else { b"\n" });
    let start = Vec::from_iter(kept).concat();
    let mut table = Table::with_numbers(io::Cursor::new(start).chain(text), 1)?;
    let header = table.header(is_channel)?;
    let (places, width) = match &header {
        Some(header) => (locate(header)?, header.titles.len()),
        None if is_untitled && table.first_row_len() == 4 => (UNTITLED, 4),
        None => return Err(NO_HEADER.into()),
    };

    let mut columns: [Vec<f32>; 4] = Default::default();
    let (mut rows, mut spoilt) = (0, SpoiltRows::default());
    while rows < limit
        && let Some(row) = table.next_row(usize::MAX)?
    {
        if row.field(0).starts_with(b"---") {
            break;
        } else if rows == MAX_ROWS {
            return Err(format!("it has more than {MAX_ROWS} rows").into());
        } else if is_untitled && row.number(2, "").is_ok_and(|lens| lens.abs() > LENS_MM) {
            return Err(NO_HEADER.into());
        }
        let mut flaw = row.check_width(width).err();
        let is_shifted = flaw.is_some();
        for ((column, place), (name, ..)) in columns.iter_mut().zip(places).zip(CHANNELS) {
            let Some((place, scale)) = place else { continue };
            let number = row.number(place, name).and_then(|number| match number.abs() < 1e30 {
                true => Ok((number * scale) as f32),
                false => Err(row.bad_field(place, name, "is too large")),
            });
            let number = number.map_err(|cause| _ = flaw.get_or_insert(cause));
            column.push(number.ok().filter(|_| !is_shifted).unwrap_or(f32::NAN));
        }
        rows += 1;
        spoilt.push(flaw);
    }
    let too_many = 10 * spoilt.count > rows;
    let flaw = spoilt.finish(too_many)?;
    let [x_mm, y_mm, power_w, photodiode] = columns;
    if is_untitled && rows < limit && !power_w.iter().any(|&watts| f64::from(watts) > LENS_MM) {
        return Err(NO_HEADER.into());
    }
    if 100 * power_w.iter().filter(|&watts| watts > POWERS_W.end()).count() > rows {
        let found = header.and_then(|header| CHANNELS[2].1.locate(&header).ok()?);
        let unit = found.map(|it| it.unit).filter(|it| !it.is_empty()).unwrap_or("W".into());
        return Err(format!("if the power is in {unit:?}, it is more than any machine has").into());
    }
    Ok(Samples { x_mm, y_mm, power_w, photodiode, rows, row_ns, flaw })
}

/// The place of each channel, and what turns it into mm or W.
fn locate(header: &Header) -> Result<[Option<(usize, f64)>; 4], Cause> {
    let mut places = [None; 4];
    for (place, (_, column)) in places.iter_mut().zip(CHANNELS) {
        if let Some(Found { at, scale, .. }) = column.locate(header)? {
            *place = Some((at, scale?));
        }
    }
    match places {
        [None, None, None, None] => Err("its header names no x, y, power or photodiode".into()),
        [x, y, ..] if x.is_some() != y.is_some() => {
            Err("its header names only one of x and y".into())
        }
        _ => Ok(places),
    }
}

fn is_channel(title: &str) -> bool {
    CHANNELS.iter().any(|(_, column)| column.is_titled(title))
}

/// Whether the first of `lines` names a channel, with at most the units between it and numbers.
fn is_header(lines: &[impl AsRef<str>], is_data: fn(&str) -> bool) -> bool {
    let first = lines[0].as_ref();
    let names_channel = || first.split(['\t', ';', '|', ',', ' ']).any(is_channel);
    let below = lines[1..].iter().map(AsRef::as_ref).filter(|line| !line.trim().is_empty());
    let has_value = first.split(['\t', ';', '|', ',', ' ', ':', '=']).any(is_row);
    !has_value && !first.starts_with("---") && names_channel() && below.take(2).any(is_data)
}

fn is_half_numbers(line: &str) -> bool {
    let fields = line.split(['\t', ';', '|', ',']);
    2 * fields.clone().filter(|field| is_row(field)).count() >= fields.count()
}

fn is_row(line: &str) -> bool {
    line.contains(|c: char| c.is_ascii_digit())
        && line
            .chars()
            .all(|c| c.is_ascii_digit() || c.is_whitespace() || "+-−.,;|\"eE".contains(c))
}

/// From a line of metadata such as `Sample rate (Hz) 100000`.
fn stated_row_ns(line: &str) -> Option<f64> {
    let line = line.to_lowercase();
    let line = Some(line).filter(|line| line.contains("sampl") && line.contains("rate"))?;
    let mut words = line.split(|c: char| !c.is_ascii_digit() && c != '.');
    let rate: f64 = words.find_map(|word| word.parse().ok())?;
    let rate_hz = if line.contains("khz") || line.contains("ks/s") { 1e3 * rate } else { rate };
    (1e3..=1e7).contains(&rate_hz).then(|| 1e9 / rate_hz)
}
