//! Finds a table's columns by their titles, and the unit of each.

use std::io::Read;

use crate::error::Cause;
use crate::table::{Header, Table};
use crate::units::{self, Quantity};

/// Words in the title of a length or a power that do not tell it from the others.
const FILLERS: &str = "laser position pos coordinate coord axis galvo scanner scan beam value";
/// Likewise for a number or a name.
const COUNT_FILLERS: &str = "laser commanded number num nr no id signal";

/// A column to look for.
#[derive(Clone, Copy)]
pub(crate) struct Column {
    /// The usual one first. An earlier name wins over a later one.
    names: &'static [&'static str],
    quantity: Quantity,
    /// More words that may stand around a name, with spaces between them.
    fillers: &'static str,
}

/// A title that names a column.
struct Naming {
    /// Lower is better: the name's place in the list, and whether other words stand around it.
    rank: (usize, bool),
    unit: String,
}

impl Column {
    pub(crate) const fn new(names: &'static [&'static str], quantity: Quantity) -> Self {
        Self { names, quantity, fillers: "" }
    }

    pub(crate) const fn beside(self, fillers: &'static str) -> Self {
        Self { fillers, ..self }
    }

    pub(crate) fn is_titled(&self, title: &str) -> bool {
        self.naming(title).is_some()
    }

    /// Where words end is ignored, so that `LaserPower`, `laserpower` and `Laser power` are alike.
    fn naming(&self, title: &str) -> Option<Naming> {
        let (before, rest) = title.split_once(['(', '[', '{']).unwrap_or((title, ""));
        let (inside, after) = rest.split_once([')', ']', '}']).unwrap_or((rest, ""));
        let is_filler = self.without_fillers(&letters(inside)).contains(&"");
        let bracketed = if is_filler { "" } else { units::bare(inside) };
        let title = letters(&[before, after].concat());
        let is_unit = |end: &&str| {
            self.quantity.scale(end).is_some() && self.quantity != Quantity::Any
                || end.is_empty()
                || units::is_uncalibrated(end)
        };
        self.names.iter().enumerate().find_map(|(place, name)| {
            let name = letters(name);
            let starts = self.without_fillers(&title);
            let ends = starts.iter().filter_map(|start| start.strip_prefix(&name));
            let ends = ends.flat_map(|end| self.without_fillers(end));
            let end =
                ends.flat_map(|end| [end, end.strip_prefix("in").unwrap_or(end)]).find(is_unit)?;
            let unit = if bracketed.is_empty() { end } else { bracketed };
            let rank = (place, title.len() > name.len() + end.len());
            Some(Naming { rank, unit: unit.into() })
        })
    }

    /// `text`, and what is left of it after each of the first few fillers at its start.
    fn without_fillers<'a>(&self, text: &'a str) -> Vec<&'a str> {
        let usual = if self.quantity == Quantity::Count { COUNT_FILLERS } else { FILLERS };
        let fillers = || usual.split(' ').chain(self.fillers.split_whitespace());
        let mut rests = vec![text];
        for at in 0..8 {
            let Some(&rest) = rests.get(at) else { break };
            rests.extend(fillers().filter_map(|filler| rest.strip_prefix(filler)));
        }
        rests
    }

    /// Its place under `header`, with what turns its values into mm or W, or why nothing does.
    pub(crate) fn locate(&self, header: &Header) -> Result<Option<Found>, String> {
        let found = header.titles.iter().enumerate().filter_map(|(at, title)| {
            let Naming { rank, unit } = self.naming(title)?;
            let in_row = header.units.get(at).map_or("", |unit| unit);
            let stated = [&unit[..], in_row].into_iter().find(|unit| !unit.is_empty());
            let stated = stated.map_or_else(|| self.stated_unit(&header.notes), String::from);
            let mut scale = self.quantity.scale_of(title, &stated);
            if units::is_unit(in_row)
                && self.quantity.scale_of(title, in_row).ok() != scale.clone().ok()
            {
                scale = Err(format!("{title} is in {stated:?} by its title, but {in_row:?} too"));
            }
            // `P (bar)` and `t (s)` are other things, but `P (%)` is the power.
            let is_letter = self.names[rank.0].len() == 1 && self.quantity != Quantity::Length;
            let is_other = is_letter && scale.is_err() && !units::is_uncalibrated(&stated);
            (!is_other).then_some(((scale.is_err(), rank), Found { at, unit: stated, scale }))
        });
        let mut found = Vec::from_iter(found);
        found.sort_by_key(|(rank, _)| *rank);
        match &found[..] {
            [(best, first), (next, second), ..]
                if best == next && self.quantity != Quantity::Count =>
            {
                let [first, second] = [first, second].map(|it| &header.titles[it.at]);
                Err(format!("its header names {} twice: {first}, {second}", self.names[0]))
            }
            _ => Ok(found.into_iter().next().map(|(_, found)| found)),
        }
    }

    fn stated_unit(&self, notes: &[String]) -> String {
        notes.iter().rev().find_map(|line| self.quantity.stated_in(line)).unwrap_or_default()
    }
}

/// A column's place in a table.
pub(crate) struct Found {
    pub(crate) at: usize,
    pub(crate) unit: String,
    pub(crate) scale: Result<f64, String>,
}

/// Where a table keeps the columns that were asked for.
pub(crate) struct Columns<const N: usize> {
    pub(crate) at: [Option<usize>; N],
    /// What turns the values of each into mm or W.
    pub(crate) scales: [f64; N],
    pub(crate) named: bool,
    /// No row may have more fields.
    pub(crate) width: usize,
    /// Why a column that is there is not read.
    pub(crate) unread: Option<String>,
    /// The titles that were not asked for.
    pub(crate) others: Vec<String>,
}

impl<const N: usize> Columns<N> {
    /// Finds each of the `wanted` by its title, or by its place if there is no header. The first
    /// `required` of them must be there.
    pub(crate) fn find(
        table: &Table<impl Read>,
        wanted: &[Column; N],
        required: usize,
    ) -> Result<Self, Cause> {
        let expected = Vec::from_iter(wanted[..required].iter().map(|it| it.names[0])).join(", ");
        let is_wanted = |title: &str| wanted.iter().any(|column| column.is_titled(title));
        let header = table.header(is_wanted)?.filter(|header| {
            header.titles.iter().filter(|title| is_wanted(title)).count() >= 2
                || table.has_title_for_each_number(header)
        });
        if header.is_none() && !table.has_rows() && table.has_text() {
            return Err(format!("it has no rows of numbers ({expected})").into());
        }
        let (named, margin) = (header.is_some(), table.margin());
        let width = header.as_ref().map_or(margin + N, |header| header.titles.len());
        let (at, scales, others) = ([None; N], [1.0; N], Vec::new());
        let mut columns = Self { at, scales, named, width, unread: None, others };
        for (index, column) in wanted.iter().enumerate() {
            let found = match &header {
                Some(header) => column.locate(header)?,
                None => {
                    let unit = column.stated_unit(table.preamble());
                    let scale = column.quantity.scale_of(column.names[0], &unit);
                    Some(Found { at: margin + index, unit, scale })
                }
            };
            match (found, &header) {
                (Some(Found { at, scale: Ok(scale), .. }), _) => {
                    (columns.at[index], columns.scales[index]) = (Some(at), scale);
                }
                (Some(Found { scale: Err(cause), .. }), _) if index < required => {
                    return Err(cause.into());
                }
                (Some(Found { scale: Err(cause), .. }), _) => columns.unread = Some(cause),
                (None, Some(Header { line, titles, .. })) if index < required => {
                    let cause = format!("names the columns {}", titles.join(", "));
                    return Err(format!("line {line} {cause}; needed are {expected}").into());
                }
                (None, _) => {}
            }
        }
        let titles = header.into_iter().flat_map(|header| header.titles);
        columns.others = titles.filter(|title| !title.is_empty() && !is_wanted(title)).collect();
        Ok(columns)
    }
}

/// `firstframe` for `First Frame`.
fn letters(text: &str) -> String {
    text.to_lowercase().chars().filter(|&c| units::is_in_word(c)).collect()
}
