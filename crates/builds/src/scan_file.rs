//! Files of scan commands, row by row, for those who print them or change their power.

use std::io::Read;
use std::ops::Range;
use std::path::{Path, PathBuf};

use meltwatch_frames::Position;

use crate::commands::TableFile;
use crate::error::{Cause, InFile};
use crate::names::{Address, Kind, is_hidden, mentions, natural_order};
use crate::storage::{self, StoredFile};
use crate::table::{Columns, Row, Table};
use crate::text::utf8;
use crate::triggers::fires;
use crate::{BuildError, Layer};

/// A file is held in memory. This is about twenty million rows.
const MAX_BYTES: u64 = 1 << 30;

/// One row of scan commands.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct ScanRow {
    /// Where the laser points.
    pub position: Position,
    /// Its power.
    pub power_w: f32,
    /// Whether the camera takes a frame. In a table without triggers it always does.
    pub trigger: bool,
    /// The part, where a header names that column.
    pub part: Option<u32>,
}

/// A file of scan commands that can be written again with other powers.
#[derive(Debug)]
pub struct ScanFile {
    /// Its rows, in order.
    pub rows: Vec<ScanRow>,
    /// Its first bytes as they were stored, which tell the encoding.
    start: Vec<u8>,
    /// In UTF-8, without a byte-order mark.
    text: Vec<u8>,
    /// Where each row's power stands in `text`.
    powers: Vec<Range<usize>>,
}

impl ScanFile {
    /// The file at `path`, or the files of commands in that folder, in natural order.
    pub fn find(path: &Path) -> Result<Vec<PathBuf>, BuildError> {
        if !path.metadata().reading(path)?.is_dir() {
            return Ok(vec![path.to_owned()]);
        }
        let (mut files, _) = storage::list(path)?;
        files.retain(|file| Kind::of(file.path()) == Kind::Table && !is_hidden(&file.stem()));
        if files.iter().any(|file| mentions(&file.stem(), &["xypt"])) {
            files.retain(|file| mentions(&file.path().to_string_lossy(), &["xypt"]));
        }
        files.retain(|file| !mentions(&file.stem(), &["daq", "label", "readme", "metadata"]));
        if files.is_empty() {
            return Err("it holds no scan commands (.csv, .tsv, .txt or .xypt)").reading(path);
        }
        files.sort_by(|a, b| natural_order(&a.stem(), &b.stem()));
        Ok(files.iter().map(|file| file.path().to_owned()).collect())
    }

    /// The layer that a file's name gives.
    pub fn layer_of(path: &Path) -> Option<u32> {
        Address::of_file(&path.file_stem()?.to_string_lossy()).layer
    }

    /// Reads a whole file.
    pub fn read(path: &Path) -> Result<Self, BuildError> {
        StoredFile::on_disk(path.to_owned()).read_with(Self::parse)
    }

    fn parse(file: &mut dyn Read) -> Result<Self, Cause> {
        let (mut start, mut text) = (Vec::new(), Vec::new());
        file.take(4).read_to_end(&mut start)?;
        if utf8(&mut start.as_slice().chain(file))?.take(MAX_BYTES).read_to_end(&mut text)? as u64
            == MAX_BYTES
        {
            return Err("it is longer than 1 GiB".into());
        }
        let (mut powers, mut offset) = (Vec::new(), 0);
        let mut lines = text.split_inclusive(|byte| b"\r\n".contains(byte));
        let rows = read_rows(&text[..], |row, column| {
            let found = lines.find_map(|line| {
                offset += line.len();
                let field = find_field(line, row, column)?;
                Some(offset - line.len() + field.start..offset - line.len() + field.end)
            });
            powers
                .push(found.ok_or_else(|| row.bad_field(column, "the power", "is quoted oddly"))?);
            Ok(())
        })?;
        Ok(Self { rows, start, text, powers })
    }

    /// The file with these powers, one for each row. Every other byte stays, and so does the number
    /// of decimals, unless it is too small to give a power within 1 %.
    ///
    /// Powers are rounded towards those that they replace, so that no limit on a change is passed.
    pub fn with_powers(&self, powers_w: &[f32]) -> Vec<u8> {
        let (mut text, mut copied) = (Vec::with_capacity(self.text.len()), 0);
        for ((row, field), &power_w) in self.rows.iter().zip(&self.powers).zip(powers_w) {
            if power_w != row.power_w {
                text.extend_from_slice(&self.text[copied..field.start]);
                let mut number = rounded_like(&self.text[field.clone()], row.power_w, power_w);
                if self.has_decimal_comma(field) {
                    number = number.replace('.', ",");
                }
                text.extend_from_slice(number.as_bytes());
                copied = field.end;
            }
        }
        text.extend_from_slice(&self.text[copied..]);
        self.encode(text)
    }

    /// A number without a mark takes that of its row: commas are marks where they do not delimit.
    fn has_decimal_comma(&self, field: &Range<usize>) -> bool {
        let before = self.text[..field.end].rsplit(|byte| b"\r\n".contains(byte)).next();
        let before = before.unwrap_or_default();
        self.text[field.clone()].contains(&b',')
            || (!before.contains(&b'.')
                && before.contains(&b',')
                && before.iter().any(|byte| b";\t|".contains(byte)))
    }

    fn encode(&self, text: Vec<u8>) -> Vec<u8> {
        let (mark, to_bytes): (_, fn(u16) -> [u8; 2]) = match self.start[..] {
            [0xef, 0xbb, 0xbf, ..] => return [&self.start[..3], &text].concat(),
            [0xff, 0xfe, ..] => (Some(0xfeff), u16::to_le_bytes),
            [0xfe, 0xff, ..] => (Some(0xfeff), u16::to_be_bytes),
            [_, 0, _, 0] => (None, u16::to_le_bytes),
            [0, _, 0, _] => (None, u16::to_be_bytes),
            _ => return text,
        };
        let text = String::from_utf8_lossy(&text);
        mark.into_iter().chain(text.encode_utf16()).flat_map(to_bytes).collect()
    }
}

impl Layer {
    /// Every row of its scan commands, file after file. Empty if it has none.
    #[doc(hidden)]
    pub fn scan_rows(&self) -> Result<Vec<ScanRow>, BuildError> {
        let mut rows = Vec::new();
        for table in self.scan_tables() {
            if table.group.is_some() {
                return Err("the advice needs scan commands as text").reading(&table.path());
            }
            rows.extend(table.file.read_with(|file| read_rows(utf8(file)?, |_, _| Ok(())))?);
        }
        Ok(rows)
    }

    /// The files that hold them.
    #[doc(hidden)]
    pub fn scan_paths(&self) -> Vec<PathBuf> {
        self.scan_tables().into_iter().map(TableFile::path).collect()
    }

    /// Several recordings may share one table.
    fn scan_tables(&self) -> Vec<&TableFile> {
        let mut tables = Vec::from_iter(self.recordings().iter().flat_map(|part| &part.tables));
        tables.dedup_by_key(|table| table.path());
        tables
    }
}

/// Shows `visit` each row as it is written, with the column of its power.
fn read_rows(
    text: impl Read,
    mut visit: impl FnMut(&Row<'_>, usize) -> Result<(), Cause>,
) -> Result<Vec<ScanRow>, Cause> {
    let mut table = Table::new(text)?;
    let names: [&[&str]; 5] =
        [&["x"], &["y"], &["power", "p"], &["trigger", "trig", "t"], &["part"]];
    let Columns { at, named, width } = table.columns(names, 3)?;
    let width = if named { width } else { table.first_row_len().min(width - 1) };
    let [Some(x), Some(y), Some(power), trigger, part] = at.map(|at| at.filter(|&at| at < width))
    else {
        return Err("it needs rows of x, y and power".into());
    };
    // A `t` before the position is the time.
    let trigger = trigger.filter(|&trigger| trigger > x);

    let mut rows = Vec::new();
    while let Some(row) = table.next_row(width)? {
        let number = |column, name| match row.number(column, name)? as f32 {
            number if number.abs() < 1e6 => Ok(number),
            _ => Err(row.bad_field(column, name, "is too large")),
        };
        let position = Position { x_mm: number(x, "x")?, y_mm: number(y, "y")? };
        let power_w = number(power, "the power")?;
        if power_w < 0.0 {
            return Err(row.bad_field(power, "the power", "is negative"));
        }
        let trigger = trigger.map(|trigger| row.number(trigger, "the trigger")).transpose()?;
        let trigger = trigger.is_none_or(fires);
        let part = part.filter(|&part| !row.field(part).is_empty());
        let part = part.map(|part| row.whole_number(part, "the part")).transpose()?;
        visit(&row, power)?;
        rows.push(ScanRow { position, power_w, trigger, part });
    }
    if rows.is_empty() { Err("it has no rows of numbers (x, y, power)".into()) } else { Ok(rows) }
}

/// Where a field of `row` stands in `line`, if that is the line which the row was read from.
fn find_field(line: &[u8], row: &Row<'_>, column: usize) -> Option<Range<usize>> {
    let mut found = 0..0;
    for field in (0..=column).map(|column| row.field(column)) {
        let mut start = found.end;
        while !line[start..].starts_with(field) {
            line.get(start).filter(|byte| b" \t,;|\"".contains(byte))?;
            start += 1;
        }
        found = start..start + field.len();
    }
    Some(found)
}

fn rounded_like(field: &[u8], old: f32, new: f32) -> String {
    let after_mark = field.iter().skip_while(|byte| !b".,".contains(byte)).skip(1);
    let written = after_mark.take_while(|byte| byte.is_ascii_digit()).count();
    let needed = (2.0 - old.log10()).ceil().max(0.0) as usize;
    let decimals = written.max(needed).min(9);
    let (scale, new) = (10_f64.powi(decimals as i32), f64::from(new));
    let units = if new < f64::from(old) { (new * scale).ceil() } else { (new * scale).floor() };
    format!("{:.decimals$}", units / scale)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rewritten(bytes: &[u8]) -> Vec<u8> {
        let file = ScanFile::parse(&mut &*bytes).unwrap();
        file.with_powers(&Vec::from_iter(file.rows.iter().map(|row| row.power_w * 0.8125)))
    }

    #[test]
    fn only_the_power_is_rewritten() {
        let cases = [
            ("195.0, 1, @, 2.000000\n0, 0, 0.000000, 0", "195.000000", "158.437500"),
            ("Layer 3\r\nY;P (W);X\r\n\r\n# 1;195\r\n1;@;2\r\n1;0;3\r\n", "195", "159"),
            ("-1,5;2,25;@;2\r;;;\r3,5;4;0;6", "195,0", "158,5"),
            ("-1,5\t2,25\t@\n", "50", "40,7"),
            ("\"-1,5\",\"2,25\",\"@\",2\n", "195,00", "158,44"),
            ("  -1.5e0   2.25  @  2\n", "1.95e+02", "158.44"),
        ];
        for (text, old, new) in cases {
            let found = String::from_utf8(rewritten(text.replace('@', old).as_bytes())).unwrap();
            assert_eq!(found, text.replace('@', new));
        }
    }

    #[test]
    fn the_encoding_stays() {
        for mark in ["", "\u{feff}"] {
            let [old, new] = [160, 130].map(|watts| format!("{mark}# µ\nx,y,power\n1,2,{watts}\n"));
            assert_eq!(rewritten(old.as_bytes()), new.as_bytes());
            for order in [u16::to_le_bytes, u16::to_be_bytes] {
                let encode = |text: &str| Vec::from_iter(text.encode_utf16().flat_map(order));
                assert_eq!(rewritten(&encode(&old)), encode(&new));
            }
        }
    }

    #[test]
    fn commands_without_a_usable_power_are_refused() {
        let cases = [
            ("1,2\n", "x, y and power"),
            ("x,y,part\n1,2,3\n", "needed are x, y, power"),
            ("x,y,power\n", "no rows"),
            ("1,2,195,2\n1,2,-5,0\n", "line 2: the power \"-5\" is negative"),
        ];
        for (text, cause) in cases {
            let error = ScanFile::parse(&mut text.as_bytes()).unwrap_err().to_string();
            assert!(error.contains(cause), "{text}: {error}");
        }
    }
}
