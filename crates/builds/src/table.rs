//! Tables of numbers, with whatever delimiter, decimal mark, title and header they were saved.

use std::cell::Cell;
use std::io::{self, Read};

use csv::{ByteRecord, ReaderBuilder};

use crate::error::Cause;

/// In the order that settles a tie: commas and spaces also occur within fields.
const DELIMITERS: [u8; 5] = *b"\t;|, ";
/// How much of the start is looked at to find the dialect.
const HEAD_BYTES: u64 = 16 << 10;
/// Words in a column's name that do not tell it from the others.
const FILLERS: [&str; 10] =
    ["mm", "w", "watt", "pos", "position", "laser", "commanded", "number", "no", "id"];

/// The rows that were looked at, the rest, and an end for the last line.
type Rows<R> = io::Chain<io::Chain<io::Cursor<Vec<u8>>, Lines<R>>, &'static [u8]>;

/// A table whose rows are read one at a time.
pub(crate) struct Table<R> {
    rows: csv::Reader<Rows<R>>,
    record: ByteRecord,
    delimiter: u8,
    /// The lines above the first row of numbers.
    preamble: Vec<String>,
    /// The first row that has the usual number of fields.
    first_row: Vec<String>,
    /// The empty columns on the left.
    margin: usize,
    /// A file has one decimal mark. The other one would group thousands.
    decimal_mark: Cell<Option<u8>>,
}

/// The line that names a table's columns.
pub(crate) struct Header {
    line: usize,
    pub(crate) titles: Vec<String>,
    /// Those of a row of their own, as far as there is one.
    pub(crate) units: Vec<String>,
    /// Whether the numbers follow at once.
    is_last: bool,
}

/// Where a table keeps the columns that were asked for.
pub(crate) struct Columns<const N: usize> {
    pub(crate) at: [Option<usize>; N],
    pub(crate) named: bool,
    /// No row may have more fields.
    pub(crate) width: usize,
}

impl<R: Read> Table<R> {
    /// `text` is UTF-8, except perhaps in its titles.
    pub(crate) fn new(text: R) -> Result<Self, Cause> {
        Self::with_numbers(text, 2)
    }

    /// A table that starts at the first line with `least` numbers.
    pub(crate) fn with_numbers(text: R, least: usize) -> Result<Self, Cause> {
        let mut text = Lines { text, after_return: false };
        let mut head = Vec::new();
        text.by_ref().take(HEAD_BYTES).read_to_end(&mut head)?;
        let lines: Vec<_> = head.split_inclusive(|&byte| byte == b'\n').collect();

        let evidence = |&delimiter: &u8| {
            let counts = lines.iter().take(60).map(|line| numbers_in(line, delimiter));
            let numbers: usize = counts.filter(|&count| count >= least).sum();
            // A table without rows has only its header to go by.
            (numbers, numbers == 0 && delimiter != b' ' && head.contains(&delimiter))
        };
        let delimiter = DELIMITERS.into_iter().rev().max_by_key(evidence).unwrap_or(b',');
        let first = lines.iter().position(|line| numbers_in(line, delimiter) >= least);
        let (above, rows) = lines.split_at(first.unwrap_or(lines.len()));
        let preamble =
            above.iter().map(|line| String::from_utf8_lossy(line).into_owned()).collect();
        let first_rows: Vec<_> = rows.iter().take(8).map(|line| split(line, delimiter)).collect();
        let starts =
            first_rows.iter().filter_map(|row| row.iter().position(|field| !field.is_empty()));
        let margin = starts.min().unwrap_or(0);
        // A spoilt cell may have changed the length of the very first row.
        let alike = |row: &&Vec<String>| first_rows.iter().filter(|r| r.len() == row.len()).count();
        let usual = first_rows.iter().rev().filter(|row| row.len() >= 2).max_by_key(alike);
        let first_row = usual.or(first_rows.first()).cloned().unwrap_or_default();

        let rows = io::Cursor::new(rows.concat()).chain(text).chain(&b"\n"[..]);
        let rows = reader(delimiter).buffer_capacity(1 << 16).from_reader(rows);
        let (record, decimal_mark) = (ByteRecord::new(), Cell::new(None));
        Ok(Self { rows, record, delimiter, preamble, first_row, margin, decimal_mark })
    }

    /// The line above the numbers that has the most titles which are `wanted`, or else the last one
    /// that has several fields.
    pub(crate) fn header(&self, wanted: impl Fn(&str) -> bool) -> Result<Option<Header>, Cause> {
        let fields = |line: &String| match &split(line.as_bytes(), self.delimiter)[..] {
            // A spreadsheet that took the whole line for one cell has put it in quotes.
            [line] => split(line.as_bytes(), self.delimiter),
            // Where names hold spaces too, nothing says which word stands above which number.
            [_, _, ..] if self.delimiter == b' ' && !self.has_word_for_each_number(line) => {
                vec![line.trim().to_owned()]
            }
            fields => fields.to_vec(),
        };
        let lines: Vec<_> = self.preamble.iter().map(fields).collect();
        let evidence = |&at: &usize| {
            (lines[at].iter().filter(|title| wanted(title)).count(), lines[at].len() > 1)
        };
        let found = (0..lines.len()).max_by_key(evidence).filter(|at| evidence(at) > (0, false));
        let Some(at) = found else { return Ok(None) };
        let mut below = lines.iter().zip(1..).skip(at + 1).filter(|(line, _)| !line.is_empty());
        let (is_last, mut units) = (below.clone().next().is_none(), Vec::new());
        // Units may stand between the header and the numbers, but a spoilt row may not.
        while let Some((line, number)) = below.find(|(line, _)| !is_comment(line[0].as_bytes())) {
            let is_number = |field: &String| {
                field.trim_start_matches('-').starts_with(|c: char| c.is_ascii_digit())
            };
            if evidence(&at).0 > 0 && line.iter().any(is_number) {
                return Err(format!("line {number} is no row of numbers").into());
            } else if units.is_empty() {
                units
                    .extend(line.iter().map(|unit| unit.trim_matches(['[', ']', '(', ')']).into()));
            }
        }
        Ok(Some(Header { line: at + 1, titles: lines[at].clone(), units, is_last }))
    }

    fn has_word_for_each_number(&self, line: &str) -> bool {
        !self.has_rows() || split(line.as_bytes(), b' ').len() == self.first_row.len()
    }

    pub(crate) fn has_rows(&self) -> bool {
        !self.first_row.is_empty()
    }

    pub(crate) fn first_row_len(&self) -> usize {
        self.first_row.len()
    }

    /// Finds each column by one of its `names`, or by its place if there is no header. The first
    /// `required` of them must be there.
    pub(crate) fn columns<const N: usize>(
        &self,
        names: [&[&str]; N],
        required: usize,
    ) -> Result<Columns<N>, Cause> {
        let place = |titles: &[String], names: &[&str]| {
            names.iter().find_map(|name| titles.iter().position(|title| key(title) == key(name)))
        };
        let expected =
            || names[..required].iter().map(|names| names[0]).collect::<Vec<_>>().join(", ");
        let header = self.header(|title| place(&[title.to_owned()], &names.concat()).is_some())?;
        if let Some(Header { line, titles, is_last, .. }) = header {
            let at = names.map(|names| place(&titles, names));
            // A word above each number is a header too, and its order cannot be guessed.
            let is_full = titles.len() == self.first_row.len() && !titles.contains(&String::new());
            if at.iter().flatten().count() >= 2 || (is_last && is_full && self.delimiter != b' ') {
                if at[..required].contains(&None) {
                    let (titles, expected) = (titles.join(", "), expected());
                    let cause = format!("names the columns {titles}; needed are {expected}");
                    return Err(format!("line {line} {cause}").into());
                }
                return Ok(Columns { at, named: true, width: titles.len() });
            }
        }
        let has_text = |line: &String| !split(line.as_bytes(), self.delimiter).is_empty();
        if !self.has_rows() && self.preamble.iter().any(has_text) {
            return Err(format!("it has no rows of numbers ({})", expected()).into());
        }
        let at = std::array::from_fn(|column| Some(self.margin + column));
        Ok(Columns { at, named: false, width: self.margin + N })
    }

    /// The next row that is neither empty nor a comment.
    pub(crate) fn next_row(&mut self, width: usize) -> Result<Option<Row<'_>>, Cause> {
        while self.rows.read_byte_record(&mut self.record)? {
            // A record's own position lies before the empty lines above it.
            let line = self.preamble.len() as u64 + self.rows.position().line() - 1;
            if self.delimiter == b' ' {
                self.record = self.record.iter().filter(|field| !field.is_empty()).collect();
            }
            let first = self.record.iter().map(<[u8]>::trim_ascii).find(|field| !field.is_empty());
            if first.is_none_or(|field| is_comment(field) || field == END_OF_FILE) {
                continue;
            }
            let (record, delimiter) = (&self.record, self.delimiter);
            let row = Row { record, line, delimiter, decimal_mark: &self.decimal_mark };
            row.check_width(width)?;
            return Ok(Some(row));
        }
        Ok(None)
    }
}

/// DOS programs end a file with Ctrl-Z.
const END_OF_FILE: &[u8] = b"\x1a";

pub(crate) struct Row<'a> {
    record: &'a ByteRecord,
    line: u64,
    delimiter: u8,
    decimal_mark: &'a Cell<Option<u8>>,
}

impl Row<'_> {
    /// Refuses a row with more than `width` fields.
    pub(crate) fn check_width(&self, width: usize) -> Result<(), Cause> {
        if (width..self.record.len()).all(|column| self.field(column).is_empty()) {
            return Ok(());
        }
        let hint = match self.delimiter {
            b',' => "; if its numbers have decimal commas, separate them with semicolons",
            _ => "",
        };
        Err(self.error(format!("it has {} fields, not {width}{hint}", self.record.len())))
    }

    /// Empty where the row is too short.
    pub(crate) fn field(&self, column: usize) -> &[u8] {
        self.record.get(column).map_or(&[], <[u8]>::trim_ascii)
    }

    pub(crate) fn number(&self, column: usize, name: &str) -> Result<f64, Cause> {
        let field = self.field(column);
        let number =
            parse_number(field).ok_or_else(|| self.bad_field(column, name, "is no number"))?;
        let mark = field.iter().copied().find(|byte| b".,".contains(byte));
        self.decimal_mark.set(self.decimal_mark.get().or(mark));
        if mark.is_some() && mark != self.decimal_mark.get() {
            let cause = "has another decimal mark than the numbers before it; group no thousands";
            return Err(self.bad_field(column, name, cause));
        }
        Ok(number)
    }

    pub(crate) fn whole_number<T: TryFrom<u64>>(
        &self,
        column: usize,
        name: &str,
    ) -> Result<T, Cause> {
        if let [b'1'..=b'9', .., b'.' | b',', _, _, _] = self.field(column) {
            let cause = "may have decimals or grouped thousands; write digits only";
            return Err(self.bad_field(column, name, cause));
        }
        let number = self.number(column, name)?;
        let whole = (number as u64 as f64 == number).then(|| T::try_from(number as u64).ok());
        whole.flatten().ok_or_else(|| self.bad_field(column, name, "is no whole number from 0 up"))
    }

    pub(crate) fn bad_field(&self, column: usize, name: &str, cause: &str) -> Cause {
        let field = self.field(column);
        if field.is_empty() {
            return self.error(format!("{name} is missing"));
        }
        self.error(format!(
            "{name} {:?} {cause}",
            String::from_utf8_lossy(&field[..field.len().min(40)])
        ))
    }

    pub(crate) fn error(&self, cause: String) -> Cause {
        format!("line {}: {cause}", self.line).into()
    }
}

/// Counts the rows of a table that cannot be read whole.
#[derive(Default)]
pub(crate) struct SpoiltRows {
    first: Option<Cause>,
    pub(crate) count: usize,
}

impl SpoiltRows {
    pub(crate) fn push(&mut self, flaw: Option<Cause>) {
        self.count += usize::from(flaw.is_some());
        self.first = self.first.take().or(flaw);
    }

    /// What is wrong with the first, and how many more there are. With `too_many`, the whole file
    /// is misunderstood, and the first is its error.
    pub(crate) fn finish(self, too_many: bool) -> Result<Option<String>, Cause> {
        match (self.first, self.count) {
            (Some(flaw), _) if too_many => Err(flaw),
            (Some(flaw), all @ 2..) => {
                Ok(Some(format!("{flaw}, and {} more rows are spoilt", all - 1)))
            }
            (flaw, _) => Ok(flaw.map(|flaw| flaw.to_string())),
        }
    }
}

fn reader(delimiter: u8) -> ReaderBuilder {
    let mut builder = ReaderBuilder::new();
    builder.delimiter(delimiter).has_headers(false).flexible(true);
    builder
}

/// The fields of one line, without the empty ones at its end.
fn split(line: &[u8], delimiter: u8) -> Vec<String> {
    let mut record = ByteRecord::new();
    let read =
        reader(delimiter).buffer_capacity(256).from_reader(line).read_byte_record(&mut record);
    let fields = record.iter().filter(|_| read.is_ok());
    let fields = fields.map(|field| String::from_utf8_lossy(field).trim().to_owned());
    let mut fields: Vec<_> =
        fields.filter(|field| delimiter != b' ' || !["", "#"].contains(&field.as_str())).collect();
    while fields.pop_if(|field| field.is_empty()).is_some() {}
    fields
}

/// Counts without regard to quotes, which can only hide a delimiter in a number or in text.
fn numbers_in(line: &[u8], delimiter: u8) -> usize {
    if line.split(|&byte| byte == delimiter).next().is_some_and(is_comment) {
        return 0;
    }
    let fields = line.split(|&byte| byte == delimiter);
    let numbers = fields.clone().filter(|field| parse_number(field.trim_ascii()).is_some()).count();
    // A title such as `Layer 3 of 250` must not pass for a row.
    let words = fields.filter(|field| !field.trim_ascii().is_empty()).count() - numbers;
    if delimiter == b' ' && words >= numbers { 0 } else { numbers }
}

/// A spreadsheet's `#DIV/0!` or `#N/A` is a spoilt number, not a comment.
fn is_comment(first_field: &[u8]) -> bool {
    match first_field.trim_ascii() {
        [b'#', b'A'..=b'Z', .., b'!' | b'?'] | b"#N/A" | b"#NV" => false,
        field => field.starts_with(b"#"),
    }
}

fn parse_number(field: &[u8]) -> Option<f64> {
    let text = str::from_utf8(field).ok()?;
    let tidied = || {
        let text = text.trim_matches(|c: char| c.is_whitespace() || c == '"');
        text.replace(',', ".").replace('−', "-").parse().ok()
    };
    text.parse().ok().or_else(tidied).filter(|number: &f64| number.is_finite())
}

/// `firstframe` for `First Frame`, and `x` for `X position (mm)`.
pub(crate) fn key(name: &str) -> String {
    let name = name.to_lowercase();
    name.split(|c: char| !c.is_alphanumeric()).filter(|word| !FILLERS.contains(word)).collect()
}

/// Ends every line in `\n`, by which the CSV reader counts lines.
struct Lines<R> {
    text: R,
    after_return: bool,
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
