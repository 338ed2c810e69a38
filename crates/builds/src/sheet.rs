//! Tables whose columns are found by the names in their header. The advice reads its tables so.

use std::io::{Cursor, Read};
use std::path::{Path, PathBuf};

use crate::error::InFile;
use crate::table::{Header, Row, Table};
use crate::{BuildError, read_text};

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
}

impl Sheet {
    /// The header is the line above the numbers that has the most names which are `wanted`.
    pub fn open(path: &Path, wanted: impl Fn(&str) -> bool) -> Result<Self, BuildError> {
        let text = read_text(path)?;
        let open = |numbers| Self::new(path, Box::new(Cursor::new(text.clone())), numbers, &wanted);
        // A row may have one number beside a name or a blank, but so may a title above the header.
        match open(1)? {
            sheet if sheet.header.iter().any(|title| wanted(title)) => Ok(sheet),
            sheet => Ok(open(2)
                .ok()
                .filter(|other| other.header.iter().any(|title| wanted(title)))
                .unwrap_or(sheet)),
        }
    }

    /// For UTF-8 of any length, whose rows have at least two numbers.
    pub fn stream(path: &Path, wanted: impl Fn(&str) -> bool) -> Result<Self, BuildError> {
        Self::new(path, Box::new(std::fs::File::open(path).reading(path)?), 2, wanted)
    }

    /// The rows start at the first line with `numbers` numbers.
    fn new(
        path: &Path,
        text: Box<dyn Read>,
        numbers: usize,
        wanted: impl Fn(&str) -> bool,
    ) -> Result<Self, BuildError> {
        let table = Table::with_numbers(text, numbers).reading(path)?;
        let mut header = Vec::new();
        if let Some(Header { titles, units, .. }) = table.header(wanted).reading(path)? {
            header = titles;
            for (title, unit) in header.iter_mut().zip(units).filter(|(_, unit)| !unit.is_empty()) {
                *title += &format!(" [{unit}]");
            }
        }
        Ok(Self { path: path.to_owned(), table, header })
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
