//! Turns the sheets of an xlsx or ods file into text, which is then read as any other table.

use std::fmt::Write;
use std::io::{BufReader, Cursor, Read};
use std::panic::catch_unwind;

use calamine::{Data, Ods, Reader, SheetType, SheetVisible, Xlsx};
use quick_xml::events::{BytesStart, Event};
use zip::ZipArchive;

use crate::error::Cause;

/// A workbook is held in memory, and this bounds it packed, unpacked and as text.
const MAX_BYTES: u64 = 256 << 20;
/// An ods file's sheets are unfolded into rectangles, with 32 bytes for each cell.
const MAX_ODS_CELLS: u64 = 8 << 20;
const TOO_LARGE: &str = "it is too large for a workbook; save the table as CSV";

/// Whether a file with these first four bytes is a zip file, or one of old Excel's.
pub(crate) fn is_workbook(start: &[u8]) -> bool {
    matches!(start, b"PK\x03\x04" | b"\xd0\xcf\x11\xe0")
}

/// A sheet as text, with tabs between its cells.
#[derive(Default)]
pub(crate) struct Worksheet {
    pub(crate) name: String,
    pub(crate) text: String,
    /// The row and the column in which the text ends.
    end: (u32, u32),
    has_numbers: bool,
}

impl Worksheet {
    /// Empty rows stay, so that a line's number is that of its row.
    fn push(&mut self, (row, column): (u32, u32), cell: &Data) -> Result<(), Cause> {
        let text = match cell {
            Data::Empty => return Ok(()),
            // A date is stored as a count of days, which must not pass for a measurement.
            Data::DateTime(date) => format!("date {}", date.as_f64()),
            cell => cell.to_string().replace(['\t', '\r', '\n'], " "),
        };
        if (row, column) < self.end {
            return Err("its cells are out of order".into());
        }
        let tabs = column - if row == self.end.0 { self.end.1 } else { 0 };
        let lines = row - self.end.0;
        if self.text.len() as u64 + u64::from(lines) + u64::from(tabs) > MAX_BYTES {
            return Err(TOO_LARGE.into());
        }
        self.text.extend(["\n".repeat(lines as usize), "\t".repeat(tabs as usize)]);
        match text.starts_with('"') {
            true => write!(self.text, "\"{}\"", text.replace('"', "\"\""))?,
            false => self.text.push_str(&text),
        }
        self.end = (row, column);
        self.has_numbers |= text.trim().replace(',', ".").parse::<f64>().is_ok();
        Ok(())
    }
}

/// The visible sheets that have numbers, or else the first. There is at least one.
pub(crate) fn sheets(file: impl Read) -> Result<Vec<Worksheet>, Cause> {
    let mut bytes = Vec::new();
    file.take(MAX_BYTES).read_to_end(&mut bytes)?;
    if !bytes.starts_with(b"PK") {
        return Err("it is an old or encrypted Excel file; save it as xlsx or CSV".into());
    }
    // The library trusts some of a file's indices, and panics where they are wrong.
    let read = catch_unwind(|| read(&bytes)).unwrap_or_else(|_| Err("it is damaged".into()));
    let mut sheets = read.map_err(|cause| format!("as an xlsx or ods workbook: {cause}"))?;
    match sheets.iter().any(|sheet| sheet.has_numbers) {
        true => sheets.retain(|sheet| sheet.has_numbers),
        false => sheets.truncate(1),
    }
    if sheets.is_empty() { Err("it is a workbook without sheets".into()) } else { Ok(sheets) }
}

/// The text of the one sheet that has numbers.
pub(crate) fn only_sheet(file: impl Read) -> Result<String, Cause> {
    let mut sheets = sheets(file)?;
    if let [first, second, ..] = &sheets[..] {
        let names = format!("{:?} and {:?}", first.name, second.name);
        return Err(format!("its sheets {names} both have numbers; keep only one").into());
    }
    Ok(sheets.swap_remove(0).text)
}

fn read(bytes: &[u8]) -> Result<Vec<Worksheet>, Cause> {
    let mut zip = ZipArchive::new(Cursor::new(bytes))?;
    if zip.decompressed_size().is_some_and(|size| size > MAX_BYTES.into()) {
        return Err(TOO_LARGE.into());
    }
    let visible = |all: &[calamine::Sheet]| {
        let shown = all.iter().filter(|it| it.visible == SheetVisible::Visible);
        let names = shown.filter(|it| it.typ == SheetType::WorkSheet).map(|it| it.name.clone());
        Vec::from_iter(names.map(|name| Worksheet { name, ..Worksheet::default() }))
    };
    if let Ok(content) = zip.by_name("content.xml") {
        check_ods_extent(content.take(MAX_BYTES))?;
        let mut book = Ods::new(Cursor::new(bytes))?;
        let mut sheets = visible(book.sheets_metadata());
        for sheet in &mut sheets {
            let cells = book.worksheet_range(&sheet.name)?;
            let (top, left) = cells.start().unwrap_or_default();
            for (row, column, cell) in cells.used_cells() {
                sheet.push((top + row as u32, left + column as u32), cell)?;
            }
        }
        return Ok(sheets);
    }
    let mut book = Xlsx::new(Cursor::new(bytes))?;
    let mut sheets = visible(book.sheets_metadata());
    for sheet in &mut sheets {
        let mut cells = book.worksheet_cells_reader(&sheet.name)?;
        while let Some(cell) = cells.next_cell()? {
            sheet.push(cell.get_position(), &cell.get_value().clone().into())?;
        }
    }
    Ok(sheets)
}

/// A few bytes can repeat a cell a million times, so the cells are counted before they are unfolded.
fn check_ods_extent(content: impl Read) -> Result<(), Cause> {
    let repeats = |element: &BytesStart, name: &str| {
        let value = element.try_get_attribute(name).ok()??.value;
        str::from_utf8(value.as_ref().as_ref()).ok()?.parse::<u32>().ok().map(u64::from)
    };
    let (mut xml, mut buffer) =
        (quick_xml::Reader::from_reader(BufReader::new(content)), Vec::new());
    let (mut earlier, mut rows, mut columns, mut used) = (0_u64, 0, 0, [0_u64; 2]);
    loop {
        buffer.clear();
        let element = match xml.read_event_into(&mut buffer)? {
            Event::Start(element) | Event::Empty(element) => element,
            Event::Eof => return Ok(()),
            _ => continue,
        };
        match element.name().as_ref() {
            "table:table" => (earlier, rows, used) = (earlier + used[0] * used[1], 0, [0; 2]),
            "table:table-row" => {
                rows += repeats(&element, "table:number-rows-repeated").unwrap_or(1);
                columns = 0;
            }
            "table:table-cell" | "table:covered-table-cell" => {
                columns += repeats(&element, "table:number-columns-repeated").unwrap_or(1);
                if element.try_get_attribute("office:value-type")?.is_some() {
                    used = [rows, used[1].max(columns)];
                }
            }
            _ => {}
        }
        if used[0].saturating_mul(used[1]) > MAX_ODS_CELLS - earlier {
            return Err(TOO_LARGE.into());
        }
    }
}
