//! Writes a file of scan commands again, with other powers.

use std::io::Read;
use std::ops::Range;
use std::path::Path;

use crate::BuildError;
use crate::error::Cause;
use crate::names::Address;
use crate::scan::commands::parse_rows;
use crate::scan::path::ScanPath;
use crate::storage::StoredFile;
use crate::table::Row;
use crate::text::utf8;
use crate::workbook;

/// A file is held in memory. This is about twenty million rows.
const MAX_BYTES: u64 = 1 << 30;

/// A file of scan commands that can be written again with other powers.
#[derive(Debug)]
pub struct ScanFile {
    /// What it commands.
    pub path: ScanPath,
    /// Its first bytes as they were stored, which tell the encoding.
    start: Vec<u8>,
    /// In UTF-8, without a byte-order mark.
    text: Vec<u8>,
    /// Where each row's power stands in `text`.
    powers: Vec<Range<usize>>,
}

impl ScanFile {
    /// The layer that a file's name gives.
    pub fn layer_of(path: &Path) -> Option<u32> {
        Address::of_file(&path.file_stem()?.to_string_lossy()).layer
    }

    /// Reads a whole file.
    pub fn read(path: &Path) -> Result<Self, BuildError> {
        let file = StoredFile::on_disk(path.to_owned()).read_with(Self::parse)?;
        file.path.tell_doubts(path);
        Ok(file)
    }

    fn parse(file: &mut dyn Read) -> Result<Self, Cause> {
        let (mut start, mut text) = (Vec::new(), Vec::new());
        file.take(4).read_to_end(&mut start)?;
        if workbook::is_workbook(&start) {
            return Err(
                "a workbook cannot be written again with other powers; save it as CSV".into()
            );
        }
        if utf8(&mut start.as_slice().chain(file))?.take(MAX_BYTES).read_to_end(&mut text)? as u64
            == MAX_BYTES
        {
            return Err("it is longer than 1 GiB".into());
        }
        let (mut powers, mut offset) = (Vec::new(), 0);
        let mut lines = text.split_inclusive(|byte| b"\r\n".contains(byte));
        let path = parse_rows(&text[..], &mut |row, column| {
            let found = lines.find_map(|line| {
                offset += line.len();
                let field = find_field(line, row, column)?;
                Some(offset - line.len() + field.start..offset - line.len() + field.end)
            });
            powers
                .push(found.ok_or_else(|| row.bad_field(column, "the power", "is quoted oddly"))?);
            Ok(())
        })?;
        Ok(Self { path, start, text, powers })
    }

    /// The file with these powers, one for each row. Every other byte stays, and so does the number
    /// of decimals, unless it is too small to give a power within 1 %.
    ///
    /// Powers are rounded towards those that they replace, so that no limit on a change is passed.
    pub fn with_powers(&self, powers_w: &[f32]) -> Vec<u8> {
        let (mut text, mut copied) = (Vec::with_capacity(self.text.len()), 0);
        for ((row, field), &power_w) in self.path.rows.iter().zip(&self.powers).zip(powers_w) {
            if power_w != row.power_w {
                text.extend_from_slice(&self.text[copied..field.start]);
                let unit = self.path.watts_per_unit.unwrap_or(1.0);
                let [old, new] = [row.power_w, power_w].map(|watts| f64::from(watts) / unit);
                let mut number = rounded_like(&self.text[field.clone()], old, new);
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

fn rounded_like(field: &[u8], old: f64, new: f64) -> String {
    let after_mark = field.iter().skip_while(|byte| !b".,".contains(byte)).skip(1);
    let written = after_mark.take_while(|byte| byte.is_ascii_digit()).count();
    let needed = (2.0 - old.log10()).ceil().max(0.0) as usize;
    let decimals = written.max(needed).min(9);
    let scale = 10_f64.powi(decimals as i32);
    let units = if new < old { (new * scale).ceil() } else { (new * scale).floor() };
    format!("{:.decimals$}", units / scale)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rewritten(bytes: &[u8]) -> Vec<u8> {
        let file = ScanFile::parse(&mut &*bytes).unwrap();
        file.with_powers(&Vec::from_iter(file.path.rows.iter().map(|row| row.power_w * 0.8125)))
    }

    #[test]
    fn only_the_power_is_rewritten() {
        let cases = [
            ("195.0, 1, @, 2.000000\n0, 0, 0.000000, 0", "195.000000", "158.437500"),
            ("Layer 3\r\nY;P (W);X\r\n\r\n# 1;195\r\n1;@;2\r\n1;0;3\r\n", "195", "159"),
            ("-1,5;2,25;@;2\r;;;\r3,5;4;0;6", "195,0", "158,5"),
            ("x,y,power (kW)\n1,2,@\n", "0.195", "0.159"),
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
