//! Writes rows into a Parquet file, one group of rows at a time.

use std::fs::File;
use std::sync::Arc;

use parquet::basic::Compression;
use parquet::data_type::{ByteArray, ByteArrayType, DataType, FloatType, Int64Type};
use parquet::errors::Result;
use parquet::file::properties::WriterProperties;
use parquet::file::writer::{SerializedColumnWriter, SerializedFileWriter};
use parquet::schema::parser::parse_message_type;

use super::column::{Cell, Column};

/// Bounds the memory: about 20 MB for the table of windows.
const GROUP_ROWS: usize = 1 << 16;

pub(super) struct ParquetFile<T> {
    writer: SerializedFileWriter<File>,
    columns: Vec<Pending<T>>,
    rows: usize,
}

/// How to get a column's cell of a row, and the cells that are not yet written.
enum Pending<T> {
    Whole(fn(&T) -> Option<u64>, Vec<Option<i64>>),
    Real(fn(&T) -> Option<f32>, Vec<Option<f32>>),
    Text(fn(&T) -> String, Vec<Option<ByteArray>>),
}

impl<T> ParquetFile<T> {
    pub(super) fn new(file: File, columns: &[Column<T>]) -> Result<Self> {
        let describe = |(name, cell): &Column<T>| match *cell {
            Cell::Whole(get) => {
                (format!("optional int64 {name};"), Pending::Whole(get, Vec::new()))
            }
            Cell::Real(get) => (format!("optional float {name};"), Pending::Real(get, Vec::new())),
            Cell::Text(get) => {
                (format!("optional binary {name} (STRING);"), Pending::Text(get, Vec::new()))
            }
        };
        let (fields, columns): (String, _) = columns.iter().map(describe).unzip();
        let schema = parse_message_type(&format!("message table {{ {fields} }}"))?;
        let properties = WriterProperties::builder().set_compression(Compression::SNAPPY).build();
        let writer = SerializedFileWriter::new(file, Arc::new(schema), Arc::new(properties))?;
        Ok(Self { writer, columns, rows: 0 })
    }

    pub(super) fn push(&mut self, row: &T) -> Result<()> {
        for column in &mut self.columns {
            match column {
                Pending::Whole(get, cells) => cells.push(get(row).map(u64::cast_signed)),
                Pending::Real(get, cells) => cells.push(get(row)),
                Pending::Text(get, cells) => cells.push(Some(get(row).into_bytes().into())),
            }
        }
        self.rows += 1;
        if self.rows == GROUP_ROWS { self.write_group() } else { Ok(()) }
    }

    pub(super) fn finish(mut self) -> Result<()> {
        if self.rows > 0 {
            self.write_group()?;
        }
        self.writer.close().map(drop)
    }

    fn write_group(&mut self) -> Result<()> {
        let mut group = self.writer.next_row_group()?;
        for column in &mut self.columns {
            let writer = group.next_column()?.expect("the schema has a field for each column");
            match column {
                Pending::Whole(_, cells) => write::<Int64Type>(writer, cells),
                Pending::Real(_, cells) => write::<FloatType>(writer, cells),
                Pending::Text(_, cells) => write::<ByteArrayType>(writer, cells),
            }?;
        }
        self.rows = 0;
        group.close().map(drop)
    }
}

/// Empties `cells`. Parquet stores only the values, and apart from them which cells have one.
fn write<D: DataType>(
    mut writer: SerializedColumnWriter,
    cells: &mut Vec<Option<D::T>>,
) -> Result<()> {
    let present: Vec<_> = cells.iter().map(|cell| i16::from(cell.is_some())).collect();
    let values: Vec<_> = cells.drain(..).flatten().collect();
    writer.typed::<D>().write_batch(&values, Some(&present), None)?;
    writer.close()
}
