//! The array in a NumPy `.npy` file.

use std::io::{Cursor, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::Path;

use crate::BuildError;
use crate::error::{Cause, InFile};
use crate::excerpt::Excerpt;
use crate::formats::array::{Array, Store};
use crate::formats::dtype::Dtype;
use crate::formats::numpy::header::Header;
use crate::formats::source::{Pixels, Source};
use crate::options::Decoding;
use crate::storage::StoredFile;

pub(crate) fn open(
    file: &StoredFile,
    decoding: &Decoding,
) -> Result<Array<Npy<Excerpt>>, BuildError> {
    let store = Npy::new(file.seekable()?).reading(file.path())?;
    Array::new(file.path(), store, decoding).reading(file.path())
}

pub(crate) fn decode_single(bytes: &[u8], decoding: &Decoding) -> Result<Pixels, Cause> {
    let mut array = in_memory(bytes, decoding)?;
    if array.len() > 1 {
        return Err("it holds several frames, but the files around it hold one".into());
    }
    Ok(Pixels { format: array.format(), data: array.frame(0, false)?, lossy: false })
}

/// The highest value in a file of floats or long integers.
pub(crate) fn peak(bytes: &[u8], decoding: &Decoding) -> Option<f64> {
    in_memory(bytes, decoding).ok()?.metadata.peak
}

fn in_memory<'a>(
    bytes: &'a [u8],
    decoding: &Decoding,
) -> Result<Array<Npy<Cursor<&'a [u8]>>>, Cause> {
    Array::new(Path::new(""), Npy::new(Cursor::new(bytes))?, decoding)
}

pub(crate) struct Npy<R> {
    reader: R,
    /// Its shape is in the stored order.
    header: Header,
    data_len: u64,
}

impl<R: Read + Seek> Npy<R> {
    fn new(mut reader: R) -> Result<Self, Cause> {
        let mut header = Header::read(&mut reader)?;
        if header.fortran_order {
            header.shape.reverse();
        }
        let data_len = reader.seek(SeekFrom::End(0))?.saturating_sub(header.data_at);
        Ok(Self { reader, header, data_len })
    }
}

impl<R: Read + Seek + Send> Store for Npy<R> {
    fn shape(&self) -> &[u64] {
        &self.header.shape
    }

    fn dtype(&self) -> Dtype {
        self.header.dtype
    }

    fn is_reversed(&self) -> bool {
        self.header.fortran_order
    }

    fn stored_elements(&self) -> Option<u64> {
        Some(self.data_len / self.header.dtype.len as u64)
    }

    fn grain(&self, axis: usize) -> Option<u64> {
        // Each step along a slower axis takes a read of its own, however few frames it is for.
        self.shape()[..axis].iter().any(|&length| length > 1).then_some(self.shape()[axis])
    }

    fn read(&mut self, axis: usize, range: Range<u64>) -> Result<Vec<u8>, Cause> {
        self.read_over(axis, range, Vec::new())
    }

    fn read_over(
        &mut self,
        axis: usize,
        range: Range<u64>,
        mut bytes: Vec<u8>,
    ) -> Result<Vec<u8>, Cause> {
        let Header { shape, dtype, data_at, .. } = &self.header;
        let runs: u64 = shape[..axis].iter().product();
        let step = shape[axis + 1..].iter().product::<u64>() * dtype.len as u64;
        let run_len = ((range.end - range.start) * step) as usize;
        bytes.resize(runs as usize * run_len, 0);
        for (run, bytes) in (0..).zip(bytes.chunks_exact_mut(run_len)) {
            self.reader
                .seek(SeekFrom::Start(data_at + (run * shape[axis] + range.start) * step))?;
            self.reader.read_exact(bytes)?;
        }
        Ok(bytes)
    }
}
