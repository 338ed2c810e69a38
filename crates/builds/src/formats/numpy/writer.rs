//! Writes a NumPy `.npy` file row by row.

use std::fs::File;
use std::io::{self, BufWriter, Seek, Write};
use std::path::{Path, PathBuf};

use crate::BuildError;
use crate::error::InFile;
use crate::formats::numpy::header::MAGIC;

/// The type of an array's elements. All are little-endian.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ElementType {
    /// NumPy's `uint8`.
    U8,
    /// NumPy's `uint16`.
    U16,
    /// NumPy's `float32`.
    F32,
}

/// Writes an array whose number of rows is not known in advance.
///
/// Until [`finish`](Self::finish) is called, the file says that it has no rows.
#[derive(Debug)]
pub struct NpyWriter {
    path: PathBuf,
    file: BufWriter<File>,
    descr: &'static str,
    row_shape: Vec<usize>,
    row_len: usize,
    rows: u64,
}

impl NpyWriter {
    /// Starts an array of shape `(rows, row_shape…)`; frames have the row shape `[height, width]`.
    pub fn create(
        path: &Path,
        element: ElementType,
        row_shape: &[usize],
    ) -> Result<Self, BuildError> {
        let (descr, element_len) = match element {
            ElementType::U8 => ("|u1", 1),
            ElementType::U16 => ("<u2", 2),
            ElementType::F32 => ("<f4", 4),
        };
        let mut writer = Self {
            path: path.to_owned(),
            file: BufWriter::with_capacity(1 << 18, File::create(path).writing(path)?),
            descr,
            row_shape: row_shape.to_vec(),
            row_len: row_shape.iter().product::<usize>() * element_len,
            rows: 0,
        };
        writer.write_header().writing(path)?;
        Ok(writer)
    }

    /// Appends one row, given as the little-endian bytes of its elements.
    pub fn push(&mut self, row: &[u8]) -> Result<(), BuildError> {
        if row.len() != self.row_len {
            let cause = format!("a row has {} bytes, but {} were given", self.row_len, row.len());
            return Err(cause).writing(&self.path);
        }
        self.file.write_all(row).writing(&self.path)?;
        self.rows += 1;
        Ok(())
    }

    /// Writes the number of rows into the header.
    pub fn finish(mut self) -> Result<(), BuildError> {
        self.write_header().and_then(|()| self.file.flush()).writing(&self.path)
    }

    fn write_header(&mut self) -> io::Result<()> {
        let row_shape: String = self.row_shape.iter().map(|length| format!(" {length},")).collect();
        let describe = |rows: u64| {
            let descr = self.descr;
            format!("{{'descr': '{descr}', 'fortran_order': False, 'shape': ({rows},{row_shape})}}")
        };
        // There is room for any number of rows, and the data starts on a multiple of 64 bytes.
        let prefix_len = MAGIC.len() + 4;
        let width =
            (prefix_len + describe(u64::MAX).len() + 1).next_multiple_of(64) - prefix_len - 1;
        let text = format!("{:width$}\n", describe(self.rows));
        let text_len = u16::try_from(text.len()).map_err(io::Error::other)?;
        self.file.rewind()?;
        self.file.write_all(&[MAGIC, &[1, 0], &text_len.to_le_bytes(), text.as_bytes()].concat())
    }
}
