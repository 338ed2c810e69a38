//! Text in the encodings that editors and spreadsheets save.

use std::borrow::Cow;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

use encoding_rs::{Decoder, Encoding, UTF_8, UTF_16BE, UTF_16LE};

use crate::BuildError;
use crate::error::Cause;
use crate::storage::StoredFile;
use crate::workbook;

const MAX_TEXT_BYTES: u64 = 256 << 20;

/// The characters with which spreadsheets start a formula.
const FORMULA_STARTS: [char; 4] = ['=', '+', '-', '@'];

/// Reads a file in UTF-8 or UTF-16, with or without a byte-order mark. Lines end in `\n`.
///
/// A legacy code page is refused, since nothing says which one it is.
pub fn read_text(path: &Path) -> Result<String, BuildError> {
    StoredFile::on_disk(path.to_owned()).read_with(whole_text)
}

pub(crate) fn whole_text(file: &mut dyn Read) -> Result<String, Cause> {
    let mut bytes = Vec::new();
    if utf8(file)?.take(MAX_TEXT_BYTES).read_to_end(&mut bytes)? as u64 == MAX_TEXT_BYTES {
        return Err(format!("it is longer than {} MiB", MAX_TEXT_BYTES >> 20).into());
    }
    let text = String::from_utf8(bytes).map_err(|error| {
        let valid = &error.as_bytes()[..error.utf8_error().valid_up_to()];
        let line = 1 + valid.iter().filter(|&&byte| byte == b'\n').count();
        format!("line {line} is neither UTF-8 nor UTF-16; save the file as UTF-8")
    })?;
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

/// Streams `file` as UTF-8 without a byte-order mark. What is not UTF-16 passes unchecked.
/// A workbook gives the cells of its sheet, with tabs between them.
pub(crate) fn utf8<'a>(file: &'a mut dyn Read) -> Result<Box<dyn Read + 'a>, Cause> {
    let mut start = Vec::new();
    file.take(4).read_to_end(&mut start)?;
    if let [0xff, 0xfe, 0, 0] | [0, 0, 0xfe, 0xff] = start[..] {
        return Err("it is UTF-32; save the file as UTF-8".into());
    }
    if workbook::is_workbook(&start) {
        let text = workbook::only_sheet(start.as_slice().chain(file))?;
        return Ok(Box::new(io::Cursor::new(text)));
    }
    let (encoding, mark_len) = encoding_of(&start);
    let bytes = io::Cursor::new(start.split_off(mark_len)).chain(file);
    if encoding == UTF_8 {
        return Ok(Box::new(bytes));
    }
    let decoder = Some(encoding.new_decoder_without_bom_handling());
    Ok(Box::new(Transcoded {
        source: BufReader::new(bytes),
        decoder,
        ready: io::Cursor::default(),
    }))
}

/// Whether a text with these first four bytes is.
pub(crate) fn is_utf16(start: &[u8]) -> bool {
    encoding_of(start).0 != UTF_8
}

/// With the length of its byte-order mark.
fn encoding_of(start: &[u8]) -> (&'static Encoding, usize) {
    match start {
        [1..=0x7f, 0, 1..=0x7f, 0] => (UTF_16LE, 0),
        [0, 1..=0x7f, 0, 1..=0x7f] => (UTF_16BE, 0),
        _ => Encoding::for_bom(start).unwrap_or((UTF_8, 0)),
    }
}

struct Transcoded<R> {
    source: R,
    /// `None` after the end.
    decoder: Option<Decoder>,
    ready: io::Cursor<String>,
}

impl<R: BufRead> Read for Transcoded<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.ready.fill_buf()?.is_empty() {
            let Some(decoder) = &mut self.decoder else { break };
            let bytes = self.source.fill_buf()?;
            let mut text = String::with_capacity(2 * bytes.len() + 16);
            let (_, used, _) = decoder.decode_to_string(bytes, &mut text, bytes.is_empty());
            if bytes.is_empty() {
                self.decoder = None;
            }
            self.source.consume(used);
            self.ready = io::Cursor::new(text);
        }
        self.ready.read(buffer)
    }
}

/// Ends every line in `\n`, by which the CSV reader counts lines.
pub(crate) struct Lines<R> {
    text: R,
    after_return: bool,
}

impl<R> Lines<R> {
    pub(crate) fn new(text: R) -> Self {
        Self { text, after_return: false }
    }
}

impl<R: Read> Read for Lines<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let len = self.text.read(buffer)?;
            if len == 0 || !(self.after_return || buffer[..len].contains(&b'\r')) {
                return Ok(len);
            }
            let mut kept = 0;
            for at in 0..len {
                let byte = buffer[at];
                buffer[kept] = if byte == b'\r' { b'\n' } else { byte };
                kept += usize::from(!(self.after_return && byte == b'\n'));
                self.after_return = byte == b'\r';
            }
            if kept > 0 {
                return Ok(kept);
            }
        }
    }
}

/// Makes `text` safe as a CSV field: an apostrophe goes before whatever a spreadsheet would run as
/// a formula. Quoting is left to the CSV writer.
///
/// ```
/// assert_eq!(meltwatch_builds::csv_text("=1+1"), "'=1+1");
/// assert_eq!(meltwatch_builds::csv_text("twin pool"), "twin pool");
/// ```
pub fn csv_text(text: &str) -> Cow<'_, str> {
    let is_formula = |cell: &str| {
        cell.trim_start_matches(|c: char| c.is_whitespace() || c == '"').starts_with(FORMULA_STARTS)
    };
    if !cells(text).any(is_formula) {
        return text.into();
    }
    cells(text).flat_map(|cell| [if is_formula(cell) { "'" } else { "" }, cell]).collect()
}

/// Undoes [`csv_text`].
pub(crate) fn from_csv_text(text: &str) -> String {
    let unguarded = |cell| str::strip_prefix(cell, '\'').filter(|rest| csv_text(rest) == cell);
    cells(text).map(|cell| unguarded(cell).unwrap_or(cell)).collect()
}

/// A spreadsheet that expects semicolons or tabs starts a new cell inside our field.
fn cells(text: &str) -> impl Iterator<Item = &str> {
    text.split_inclusive([';', '\t', '\r', '\n'])
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(bytes: &[u8]) -> Result<String, BuildError> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, bytes).unwrap();
        read_text(file.path())
    }

    #[test]
    fn every_unicode_encoding_gives_the_same_text() {
        let text = "kind = \"Überhitzung 🔥\"\n".repeat(1000);
        for mark in ["", "\u{feff}"] {
            let saved = format!("{mark}{}", text.replace('\n', "\r\n"));
            assert_eq!(read(saved.as_bytes()).unwrap(), text);
            for order in [u16::to_le_bytes, u16::to_be_bytes] {
                let bytes: Vec<_> = saved.encode_utf16().flat_map(order).collect();
                assert_eq!(read(&bytes).unwrap(), text);
            }
        }
    }

    #[test]
    fn a_code_page_is_refused_with_its_line() {
        let error = read(b"a\n\xdcberhitzung").unwrap_err().to_string();
        assert!(error.contains("line 2") && error.contains("save the file as UTF-8"), "{error}");
    }

    #[test]
    fn no_cell_starts_a_formula() {
        let cases =
            [("@SUM(A1)", "'@SUM(A1)"), (" -2", "' -2"), ("a;=B1", "a;'=B1"), ("'a-b", "'a-b")];
        for (text, safe) in cases {
            assert_eq!(csv_text(text), safe);
            assert_eq!(from_csv_text(safe), text);
        }
    }
}
