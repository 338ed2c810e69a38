//! A column of a table, whatever the format of its file.

/// The type of a column, and how to get its cell of a row.
pub(crate) enum Cell<T> {
    Whole(fn(&T) -> Option<u64>),
    Real(fn(&T) -> Option<f32>),
    Text(fn(&T) -> String),
}

pub(super) type Column<T> = (&'static str, Cell<T>);
