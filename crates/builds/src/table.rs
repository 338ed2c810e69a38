//! Tables of numbers, with whatever delimiter, decimal mark, title and header they were saved.

use std::cell::Cell;
use std::io::{self, Read};

use csv::{ByteRecord, ReaderBuilder};

use crate::error::Cause;
use crate::text::Lines;
use crate::units;

/// In the order that settles a tie: commas and spaces also occur within fields.
const DELIMITERS: [u8; 5] = *b"\t;|, ";
/// How much of the start is looked at to find the dialect.
const HEAD_BYTES: u64 = 16 << 10;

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
    /// The columns on the left that are empty, or hold pandas' index.
    margin: usize,
    /// Whether a row may start with `#`.
    has_hash_rows: bool,
    /// A file has one decimal mark. The other one would group thousands.
    decimal_mark: Cell<Option<u8>>,
}

/// The line that names a table's columns.
pub(crate) struct Header {
    pub(crate) line: usize,
    pub(crate) titles: Vec<String>,
    /// Those of a row of their own, as far as there is one.
    pub(crate) units: Vec<String>,
    /// The other lines above the numbers.
    pub(crate) notes: Vec<String>,
    /// Whether the numbers follow at once.
    is_last: bool,
}

impl<R: Read> Table<R> {
    /// `text` is UTF-8, except perhaps in its titles.
    pub(crate) fn new(text: R) -> Result<Self, Cause> {
        Self::with_numbers(text, 2)
    }

    /// A table that starts at the first line with `least` numbers.
    pub(crate) fn with_numbers(text: R, least: usize) -> Result<Self, Cause> {
        Self::with_hash_rows(text, least, None)
    }

    /// Likewise. Below the first `hash_from` lines, a row may start with `#`.
    pub(crate) fn with_hash_rows(
        text: R,
        least: usize,
        hash_from: Option<usize>,
    ) -> Result<Self, Cause> {
        let mut text = Lines::new(text);
        let mut head = Vec::new();
        text.by_ref().take(HEAD_BYTES).read_to_end(&mut head)?;
        let lines: Vec<_> = head.split_inclusive(|&byte| byte == b'\n').collect();

        let may_be_row = |at: usize| hash_from.is_some_and(|from| at >= from);
        let bare = lines
            .iter()
            .zip(0..)
            .map(|(&it, at)| if may_be_row(at) { without_hash(it) } else { it });
        let bare = Vec::from_iter(bare);
        let delimiter = find_delimiter(&bare, least);
        let first = bare.iter().position(|line| numbers_in(line, delimiter) >= least);
        let (above, mut rows) = lines.split_at(first.unwrap_or(lines.len()));
        let mut preamble =
            Vec::from_iter(above.iter().map(|line| String::from_utf8_lossy(line).into_owned()));
        let mut index_columns = 0;
        if let [titles, next, ..] = rows
            && let Some(count) = numbered_titles(&split(titles, delimiter))
        {
            index_columns = split(next, delimiter).len().saturating_sub(count).min(1);
            preamble.push(String::new());
            rows = &rows[1..];
        }
        let first_rows: Vec<_> = rows.iter().take(8).map(|line| split(line, delimiter)).collect();
        let starts =
            first_rows.iter().filter_map(|row| row.iter().position(|field| !field.is_empty()));
        let margin = starts.min().unwrap_or(0).max(index_columns);
        // A spoilt cell may have changed the length of the very first row.
        let alike = |row: &&Vec<String>| first_rows.iter().filter(|r| r.len() == row.len()).count();
        let usual = first_rows.iter().rev().filter(|row| row.len() >= 2).max_by_key(alike);
        let first_row = usual.or(first_rows.first()).cloned().unwrap_or_default();

        let rows = io::Cursor::new(rows.concat()).chain(text).chain(&b"\n"[..]);
        let rows = reader(delimiter).buffer_capacity(1 << 16).from_reader(rows);
        let (record, decimal_mark) = (ByteRecord::new(), Cell::new(None));
        let has_hash_rows = hash_from.is_some();
        Ok(Self {
            rows,
            record,
            delimiter,
            preamble,
            first_row,
            margin,
            has_hash_rows,
            decimal_mark,
        })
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
        let is_last = below.clone().next().is_none();
        let uncommented = below.clone().filter(|(line, _)| !is_comment(line[0].as_bytes()));
        let is_number = |field: &String| {
            field.trim_start_matches('-').starts_with(|c: char| c.is_ascii_digit())
        };
        // Units may stand between the header and the numbers, but a spoilt row may not.
        if let Some((_, number)) = uncommented.clone().find(|(line, _)| line.iter().any(is_number))
            && evidence(&at).0 > 0
        {
            return Err(format!("line {number} is no row of numbers").into());
        }
        let titles = lines[at].clone();
        let counts = |line: &[String]| {
            let stated = line.iter().map(|unit| units::bare(unit)).filter(|unit| !unit.is_empty());
            let known = stated.clone().filter(|unit| units::is_unit(unit)).count();
            ((2..=titles.len()).contains(&line.len()) && known > 0).then(|| (known, stated.count()))
        };
        let is_units =
            |line: &&Vec<String>| counts(line).is_some_and(|(known, all)| 2 * known >= all);
        // Above the header, `Units,mm` is metadata.
        let is_all_units =
            |line: &&Vec<String>| counts(line).is_some_and(|(known, all)| known == all);
        // Units that nobody knows are no reason to assume mm, but descriptions say nothing of them.
        let is_no_prose = |line: &&Vec<String>| {
            let mut fields = line.iter().map(|field| units::bare(field));
            fields.clone().all(|it| !it.contains(' '))
                || fields.any(|it| it.split(' ').any(units::is_unit))
        };
        let units = (below.find_map(|(line, _)| Some(line).filter(is_units)))
            .or_else(|| lines[..at].iter().rev().find(|line| !line.is_empty()).filter(is_all_units))
            .or_else(|| uncommented.map(|(line, _)| line).next().filter(is_no_prose));
        let units = units.into_iter().flatten().map(|unit| units::bare(unit).to_owned()).collect();
        let notes = [&self.preamble[..at], &self.preamble[at + 1..]].concat();
        Ok(Some(Header { line: at + 1, titles, units, notes, is_last }))
    }

    /// Such a line is a header whatever its words are, and their order cannot be guessed.
    pub(crate) fn has_title_for_each_number(&self, header: &Header) -> bool {
        let Header { titles, is_last, .. } = header;
        let is_full = titles.len() == self.first_row.len()
            && titles.iter().skip(self.margin.max(1)).all(|title| !title.is_empty());
        *is_last && is_full && self.delimiter != b' '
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

    pub(crate) fn margin(&self) -> usize {
        self.margin
    }

    pub(crate) fn preamble(&self) -> &[String] {
        &self.preamble
    }

    pub(crate) fn has_text(&self) -> bool {
        self.preamble.iter().any(|line| !split(line.as_bytes(), self.delimiter).is_empty())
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
            let has_number =
                || self.record.iter().any(|it| parse_number(it.trim_ascii()).is_some());
            let is_row = || self.has_hash_rows && has_number();
            if first.is_none_or(|field| (is_comment(field) && !is_row()) || field == END_OF_FILE) {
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
        let index = match self.record.len() - width {
            1 => "; if its first column is an index without a title, give it one or delete it",
            _ => "",
        };
        Err(self.error(format!("it has {} fields, not {width}{hint}{index}", self.record.len())))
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

/// The lines below a text's header that start with `#`, but have the shape of rows.
pub(crate) struct HashLines {
    /// Their numbers, from 1.
    pub(crate) lines: Vec<usize>,
    /// The header's number, or 0.
    pub(crate) header: usize,
    /// How many lines have that shape without a `#`.
    pub(crate) others: usize,
}

impl HashLines {
    pub(crate) fn find(text: &str, wanted: impl Fn(&str) -> bool) -> Self {
        let lines = Vec::from_iter(text.lines().map(str::as_bytes));
        let bare = Vec::from_iter(lines.iter().map(|line| without_hash(line)));
        let delimiter = find_delimiter(&bare, 1);
        let has_number = |at: usize| numbers_in(bare[at], delimiter) > 0;
        let titled = (0..lines.len().min(200)).rev().filter(|&at| !has_number(at)).map(|at| {
            let titles = split(lines[at], delimiter);
            (titles.iter().filter(|title| wanted(title)).count(), titles.len(), at + 1)
        });
        let header = titled.filter(|it| it.0 > 0).max_by_key(|it| it.0);
        let (_, width, header) = header.unwrap_or_default();
        // A workbook's row ends with its last value.
        let is_wide = |at: usize| {
            bare[at].split(|&byte| byte == delimiter).count() >= width.div_ceil(2).max(2)
        };
        let rows = (header..lines.len()).filter(|&at| has_number(at) && is_wide(at));
        let has_hash = |&at: &usize| {
            let is_blank = |byte: &&u8| **byte == delimiter || b" \"".contains(byte);
            let start = lines[at].iter().take_while(is_blank).count();
            lines[at][start..].split(|&byte| byte == delimiter).next().is_some_and(is_comment)
        };
        let (lines, others): (Vec<_>, Vec<_>) = rows.partition(has_hash);
        Self { lines: lines.into_iter().map(|at| at + 1).collect(), header, others: others.len() }
    }
}

/// The one with which the first lines have the most numbers.
fn find_delimiter(lines: &[&[u8]], least: usize) -> u8 {
    let evidence = |&delimiter: &u8| {
        let counts = lines.iter().take(60).map(|line| numbers_in(line, delimiter));
        let numbers: usize = counts.filter(|&count| count >= least).sum();
        // A table without rows has only its header to go by.
        let occurs = || lines.iter().any(|line| line.contains(&delimiter));
        (numbers, numbers == 0 && delimiter != b' ' && occurs())
    };
    DELIMITERS.into_iter().rev().max_by_key(evidence).unwrap_or(b',')
}

/// How many titles a line has, if they are `0,1,2…`, as pandas numbers the columns of an array.
fn numbered_titles(fields: &[String]) -> Option<usize> {
    let titles = &fields[usize::from(fields.first()?.is_empty())..];
    let counts = titles.iter().enumerate().all(|(at, title)| *title == at.to_string());
    (counts && fields.len() > 2).then_some(titles.len())
}

fn without_hash(line: &[u8]) -> &[u8] {
    line.trim_ascii_start().strip_prefix(b"#").unwrap_or(line)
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
