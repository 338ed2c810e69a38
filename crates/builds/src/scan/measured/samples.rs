//! Reads measured channels: NIST's DAQ files, and plain tables whose header names the columns.

use std::io::{self, Read};

use crate::BuildError;
use crate::error::Cause;
use crate::scan::commands::TableFile;
use crate::scan::path::ROW_NS;
use crate::table::{Header, SpoiltRows, Table, key};
use crate::text::utf8;

/// Each channel's name, its unit if only one will do, and the names that its column may have.
const CHANNELS: [(&str, Option<&str>, &[&str]); 4] = [
    ("x", Some("mm"), &["x"]),
    ("y", Some("mm"), &["y"]),
    ("the power", Some("W"), &["power", "p"]),
    ("the photodiode", None, &["photodiode", "pd", "photodiodev", "pdv"]),
];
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

impl Samples {
    pub(super) fn read(table: &TableFile) -> Result<Self, BuildError> {
        table.file.read_with(|bytes| parse(utf8(bytes)?))
    }

    /// Whether the file begins with numbers, so that nothing says what they are.
    pub(crate) fn lacks_header(table: &TableFile) -> bool {
        let starts_with_numbers = table.file.read_with(|bytes| {
            let mut head = Vec::new();
            utf8(bytes)?.take(256).read_to_end(&mut head)?;
            Ok(String::from_utf8_lossy(&head).trim_start().lines().next().is_some_and(is_row))
        });
        starts_with_numbers.unwrap_or(false)
    }

    pub(super) fn channels(&self) -> Vec<&'static str> {
        let all =
            [("power", &self.power_w), ("position", &self.x_mm), ("photodiode", &self.photodiode)];
        all.into_iter().filter(|(_, column)| !column.is_empty()).map(|(name, _)| name).collect()
    }
}

fn parse(mut text: impl Read) -> Result<Samples, Cause> {
    let mut head = Vec::new();
    text.by_ref().take(HEAD_BYTES).read_to_end(&mut head)?;
    let end = if head.contains(&b'\n') { b'\n' } else { b'\r' };
    let lines: Vec<_> = head.split_inclusive(|&byte| byte == end).collect();
    let texts: Vec<_> = lines.iter().map(|line| String::from_utf8_lossy(line)).collect();
    let above = |is_data| (0..lines.len()).find(|&at| is_header(&texts[at..], is_data));
    // Metadata mixes words and numbers too, so rows that do are the second choice.
    let header = above(is_row as fn(&str) -> bool).or_else(|| above(is_half_numbers));
    let header = header.ok_or("no line above its numbers names x, y, power or photodiode")?;
    let row_ns = texts[..header].iter().find_map(|line| stated_row_ns(line)).unwrap_or(ROW_NS);

    // The metadata may hold numbers too. Empty lines in its place keep the lines' numbers.
    let start = [vec![b'\n'; header], lines[header..].concat()].concat();
    let mut table = Table::with_numbers(io::Cursor::new(start).chain(text), 1)?;
    let header = table.header(|title| channel_of(title).is_some())?.ok_or("it has no header")?;
    let (places, width) = (locate(&header)?, header.titles.len());

    let mut columns: [Vec<f32>; 4] = Default::default();
    let (mut rows, mut spoilt) = (0, SpoiltRows::default());
    while let Some(row) = table.next_row(usize::MAX)? {
        if row.field(0).starts_with(b"---") {
            break;
        } else if rows == MAX_ROWS {
            return Err(format!("it has more than {MAX_ROWS} rows").into());
        }
        let mut flaw = row.check_width(width).err();
        let is_shifted = flaw.is_some();
        for ((column, place), (name, ..)) in columns.iter_mut().zip(places).zip(CHANNELS) {
            let Some(place) = place else { continue };
            let number = row.number(place, name).and_then(|number| match number.abs() < 1e30 {
                true => Ok(number as f32),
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
    Ok(Samples { x_mm, y_mm, power_w, photodiode, rows, row_ns, flaw })
}

/// The place of each channel.
fn locate(Header { titles, units, .. }: &Header) -> Result<[Option<usize>; 4], Cause> {
    let mut places = [None; 4];
    for (place, name) in titles.iter().enumerate() {
        let Some(channel) = channel_of(name) else { continue };
        let (what, unit, _) = CHANNELS[channel];
        if places[channel].replace(place).is_some() {
            return Err(format!("its header names {what} twice").into());
        }
        if let Some((unit, stated)) = unit.zip(units.get(place).filter(|stated| !stated.is_empty()))
            && stated != unit
        {
            return Err(format!("{what} is in {stated:?}, and must be in {unit}").into());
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

fn channel_of(name: &str) -> Option<usize> {
    let name = key(name).replace("measured", "");
    CHANNELS.iter().position(|(.., names)| names.contains(&name.as_str()))
}

/// Whether the first of `lines` names a channel, with at most the units between it and numbers.
fn is_header(lines: &[impl AsRef<str>], is_data: fn(&str) -> bool) -> bool {
    let first = lines[0].as_ref();
    let names_channel = || first.split(['\t', ';', '|', ',', ' ']).any(|w| channel_of(w).is_some());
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
