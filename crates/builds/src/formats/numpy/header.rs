//! The header of a NumPy `.npy` file.
//!
//! Crates for the format read typed elements in order. Frames need raw bytes from anywhere in a
//! file that may be cut off, which leaves only this header to parse.

use std::io::Read;

use crate::error::Cause;
use crate::formats::dtype::Dtype;

pub(crate) const MAGIC: &[u8] = b"\x93NUMPY";

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Header {
    pub(crate) dtype: Dtype,
    pub(crate) fortran_order: bool,
    pub(crate) shape: Vec<u64>,
    pub(crate) data_at: u64,
}

impl Header {
    pub(crate) fn read(file: &mut dyn Read) -> Result<Self, Cause> {
        let mut take = |len: usize| {
            let mut bytes = vec![0; len];
            file.read_exact(&mut bytes).map(|()| bytes).map_err(|_| "its header is cut off")
        };
        let length_len = match take(MAGIC.len() + 2)?.strip_prefix(MAGIC) {
            Some([1, _]) => 2,
            Some([2 | 3, _]) => 4,
            _ => return Err("it is no .npy file".into()),
        };
        let len = take(length_len)?.iter().rfold(0, |len, &byte| len << 8 | usize::from(byte));
        if len > 0xffff {
            return Err(format!("its header claims to be {len} bytes long").into());
        }
        let text = take(len)?;
        Self::parse(&String::from_utf8_lossy(&text), (MAGIC.len() + 2 + length_len + len) as u64)
    }

    /// `text` is a Python dictionary with three known keys.
    fn parse(text: &str, data_at: u64) -> Result<Self, Cause> {
        let text = text.replace(char::is_whitespace, "").replace('"', "'");
        let value = |key: &str, end: [char; 2]| {
            let value = text.split_once(key).and_then(|(_, rest)| rest.split(end).next());
            value.ok_or("its header does not describe a plain array")
        };
        let descr = value("'descr':'", ['\'', '\''])?;
        let dtype = Dtype::parse(descr)
            .ok_or_else(|| format!("its elements are {descr:?}, which are no grey levels"))?;
        let fortran_order = match value("'fortran_order':", [',', '}'])? {
            "True" => true,
            "False" => false,
            other => return Err(format!("its fortran_order is {other:?}").into()),
        };
        let shape = value("'shape':(", [')', ')'])?;
        let lengths =
            shape.split_terminator(',').map(|length| length.trim_end_matches('L').parse());
        let lengths: Result<_, _> = lengths.collect();
        let shape = lengths.map_err(|_| format!("its shape is ({shape})"))?;
        Ok(Self { dtype, fortran_order, shape, data_at })
    }
}
