//! Tables whose columns are found by the names in their header. The advice reads its tables so.

use std::io::{Cursor, Read};
use std::path::{Path, PathBuf};

use crate::BuildError;
use crate::error::InFile;
use crate::storage::StoredFile;
use crate::table::{HashLines, Header, Row, Table};
use crate::text::whole_text;
use crate::workbook;

/// What is wrong with a row, before it is known in which file.
pub type Cause = crate::error::Cause;

/// What people and programs write where nothing was measured.
const BLANKS: [&str; 7] = ["", "-", "na", "n/a", "#n/a", "nan", "null"];
/// What spreadsheets call a row that sums up the others.
const TOTALS: [&str; 6] = ["total", "totals", "grandtotal", "sum", "mean", "average"];

/// The names that a column goes by, the usual one first, and the unit that may follow them.
pub type Names = (&'static [&'static str], &'static str);

pub struct Sheet {
    path: PathBuf,
    table: Table<Box<dyn Read>>,
    /// Empty where the table has none. Units from a row of their own follow in brackets.
    pub header: Vec<String>,
    /// What the file has that could be rows, and what has become of it.
    pub warnings: Vec<String>,
}

impl Sheet {
    /// The header is the line above the numbers that has the most names which are `wanted`.
    /// Of a workbook, the first sheet is read that has as many of them as any.
    pub fn open(path: &Path, wanted: impl Fn(&str) -> bool) -> Result<Self, BuildError> {
        let texts = StoredFile::on_disk(path.to_owned()).read_with(|file| {
            let mut start = Vec::new();
            file.take(4).read_to_end(&mut start)?;
            let mut file = start.as_slice().chain(file);
            Ok(match workbook::is_workbook(&start) {
                true => workbook::sheets(file)?.into_iter().map(|it| (it.name, it.text)).collect(),
                false => vec![(String::new(), whole_text(&mut file)?)],
            })
        })?;
        let opened = texts.iter().map(|(name, text)| (name, Self::of_text(path, text, &wanted)));
        let mut sheets = Vec::from_iter(opened);
        let evidence = |sheet: &Result<Self, _>| {
            // A header was found in a sheet that fails, so it may well be the one that is meant.
            sheet.as_ref().map_or(2, |it| 2 * it.header.iter().filter(|it| wanted(it)).count() + 1)
        };
        let most = sheets.iter().map(|(_, sheet)| evidence(sheet)).max();
        sheets.retain(|(_, sheet)| Some(evidence(sheet)) == most);
        let (name, sheet) = sheets.remove(0);
        let mut sheet = sheet?;
        sheet.warnings.extend(sheets.iter().map(|(other, _)| {
            format!("The sheet {other:?} has such columns too, but only {name:?} is read.")
        }));
        Ok(sheet)
    }

    fn of_text(path: &Path, text: &str, wanted: impl Fn(&str) -> bool) -> Result<Self, BuildError> {
        // `#3` may be the name of a sample, or a run that someone has struck out.
        let HashLines { lines, header, others } = HashLines::find(text, &wanted);
        let hash_from = (lines.len() > others).then_some(header);
        let open = |numbers| {
            let text: Box<dyn Read> = Box::new(Cursor::new(text.to_owned()));
            Self::new(path, Table::with_hash_rows(text, numbers, hash_from).reading(path)?, &wanted)
        };
        let is_headed = |sheet: &Self| sheet.header.iter().any(|title| wanted(title));
        // A row may have one number beside a name or a blank, but so may a title above the header.
        let mut sheet = open(1)?;
        if !is_headed(&sheet) {
            sheet = open(2).ok().filter(is_headed).unwrap_or(sheet);
        }
        if let Some(first) = lines.first().filter(|_| others > 0) {
            let fate = if hash_from.is_some() { "read as rows" } else { "left out as comments" };
            let count = lines.len();
            let warning = format!("Rows that start with # are {fate}: {count}, from line {first}.");
            sheet.warnings.push(warning);
        }
        Ok(sheet)
    }

    /// For UTF-8 of any length, whose rows have at least two numbers.
    pub fn stream(path: &Path, wanted: impl Fn(&str) -> bool) -> Result<Self, BuildError> {
        let file: Box<dyn Read> = Box::new(std::fs::File::open(path).reading(path)?);
        Self::new(path, Table::new(file).reading(path)?, wanted)
    }

    fn new(
        path: &Path,
        table: Table<Box<dyn Read>>,
        wanted: impl Fn(&str) -> bool,
    ) -> Result<Self, BuildError> {
        let mut header = Vec::new();
        if let Some(Header { titles, units, .. }) = table.header(wanted).reading(path)? {
            header = titles;
            for (title, unit) in header.iter_mut().zip(units).filter(|(_, unit)| !unit.is_empty()) {
                *title += &format!(" [{unit}]");
            }
        }
        Ok(Self { path: path.to_owned(), table, header, warnings: Vec::new() })
    }

    /// The one column whose name `fits`, if there is any.
    pub fn find(
        &self,
        name: &str,
        fits: impl Fn(&str) -> bool,
    ) -> Result<Option<usize>, BuildError> {
        let mut found = (0..self.header.len()).filter(|&at| fits(&self.header[at]));
        match (found.next(), found.next()) {
            (Some(first), Some(second)) => Err(self.error(format!(
                "{name} could be the column {:?} or {:?}",
                self.header[first], self.header[second]
            ))),
            (column, _) => Ok(column),
        }
    }

    pub fn optional(&self, names: Names) -> Result<Option<usize>, BuildError> {
        self.find(names.0[0], |title| is_named(title, names))
    }

    pub fn required(&self, names: Names) -> Result<usize, BuildError> {
        self.optional(names)?.ok_or_else(|| self.lacks(names.0[0]))
    }

    /// The error for a column that is not there.
    pub fn lacks(&self, name: &str) -> BuildError {
        self.error(match &self.header[..] {
            [] => format!("it needs a header that names the column {name}"),
            header => format!("it has no column {name}, only {}", header.join(", ")),
        })
    }

    pub fn error(&self, cause: impl Into<Cause>) -> BuildError {
        BuildError::read(&self.path, cause)
    }

    /// What `read` makes of each row.
    pub fn rows<T>(
        &mut self,
        mut read: impl FnMut(&mut Cells) -> Result<T, Cause>,
    ) -> Result<Vec<T>, BuildError> {
        let mut marks = vec![NumberStyle::default(); self.header.len()];
        let mut read_all = || {
            let mut rows = Vec::new();
            while let Some(row) = self.table.next_row(self.header.len())? {
                let mut cells = Cells { row, header: &self.header, marks: &mut marks };
                if TOTALS.contains(&key(&cells.text(0)).as_str()) {
                    return Err(cells.row.error("it sums up other rows; delete it".into()));
                }
                rows.push(read(&mut cells)?);
            }
            Ok::<_, Cause>(rows)
        };
        let rows = read_all().map_err(|cause| self.error(cause))?;
        if let Some(at) = marks.iter().position(NumberStyle::may_group_thousands) {
            let name = &self.header[at];
            return Err(self.error(format!("{name} seems to group thousands; write digits only")));
        }
        if rows.is_empty() { Err(self.error("it has no rows of numbers")) } else { Ok(rows) }
    }
}

/// How a column's numbers are written. Among 600 and 900, `1.200` is unlikely to mean 1.2.
#[derive(Clone, Default)]
struct NumberStyle {
    largest_whole: f64,
    largest_with_three_decimals: f64,
    has_other_decimals: bool,
}

impl NumberStyle {
    fn note(&mut self, field: &[u8], size: f64) {
        match field.iter().rev().position(|byte| b".,".contains(byte)) {
            None => self.largest_whole = self.largest_whole.max(size),
            Some(3) if (1.0..1000.0).contains(&size) => {
                self.largest_with_three_decimals = self.largest_with_three_decimals.max(size);
            }
            Some(_) => self.has_other_decimals = true,
        }
    }

    fn may_group_thousands(&self) -> bool {
        let marked = self.largest_with_three_decimals;
        !self.has_other_decimals && marked > 0.0 && self.largest_whole > 10.0 * marked
    }
}

/// One row. Its errors name the line and the column.
pub struct Cells<'a> {
    row: Row<'a>,
    header: &'a [String],
    marks: &'a mut [NumberStyle],
}

impl Cells<'_> {
    pub fn text(&self, column: usize) -> String {
        String::from_utf8_lossy(self.row.field(column)).trim().to_owned()
    }

    pub fn number(&mut self, column: usize) -> Result<f64, Cause> {
        let number = self.row.number(column, &self.header[column])?;
        if number.abs() > 1e30 {
            return Err(self.refuse(column, "is too large to be a measurement"));
        }
        self.marks[column].note(self.row.field(column), number.abs());
        Ok(number)
    }

    pub fn number_or_blank(&mut self, column: usize) -> Result<Option<f64>, Cause> {
        let is_blank = |blank: &&str| self.row.field(column).eq_ignore_ascii_case(blank.as_bytes());
        if BLANKS.iter().any(is_blank) { Ok(None) } else { self.number(column).map(Some) }
    }

    pub fn whole_number(&self, column: usize) -> Result<u32, Cause> {
        self.row.whole_number(column, &self.header[column])
    }

    /// A name in one spelling: `Corner` is `corner`, and `7.0` is `7`.
    pub fn label(&self, column: usize) -> String {
        let text = self.text(column).to_lowercase();
        let text = Vec::from_iter(text.split_whitespace()).join(" ");
        match text.split_once(['.', ',']) {
            Some((whole, zeros)) if whole.parse::<u64>().is_ok() && zeros.parse() == Ok(0_u64) => {
                whole.into()
            }
            _ => text,
        }
    }

    pub fn error(&self, cause: String) -> Cause {
        self.row.error(cause)
    }

    pub fn refuse(&self, column: usize, cause: &str) -> Cause {
        self.row.bad_field(column, &self.header[column], cause)
    }
}

/// Whether a column's title is one of these names, in no other unit.
pub fn is_named(title: &str, (names, unit): Names) -> bool {
    let title = key(title);
    names.iter().map(|name| key(name)).any(|name| title == name || title == name + unit)
}

/// `times` for `Time (s)` and for `time_s`.
pub fn key(name: &str) -> String {
    name.to_lowercase().chars().filter(|c| c.is_alphanumeric()).collect()
}
