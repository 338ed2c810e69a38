//! The commands of a binary CLI file.

use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom};

use crate::error::Cause;
use crate::excerpt::Excerpt;

/// What the header says of them.
#[derive(Clone, Copy, Default)]
pub(super) struct BinaryForm {
    /// Whether each binary item begins at a multiple of four bytes.
    pub(super) is_aligned: bool,
    /// Whether short coordinates are, against the specification.
    pub(super) is_signed: bool,
}

/// A polyline or some hatches.
pub(super) struct Record {
    pub(super) part: u32,
    pub(super) is_hatch: bool,
    /// Its points, or its hatches.
    pub(super) count: u64,
}

pub(super) enum Item {
    /// With its height in the file's unit.
    Layer(f64),
    Record(Record),
}

/// The binary geometry.
pub(super) struct Items {
    bytes: BufReader<Excerpt>,
    /// How much has been read.
    pub(super) at: u64,
    form: BinaryForm,
    /// Whether the latest command is of the long form.
    is_long: bool,
}

impl Items {
    pub(super) fn new(bytes: BufReader<Excerpt>, form: BinaryForm) -> Self {
        Self { bytes, at: 0, form, is_long: false }
    }

    fn take<const N: usize>(&mut self) -> Result<[u8; N], Cause> {
        let mut bytes = [0; N];
        self.bytes.read_exact(&mut bytes).map_err(|_| "it is cut off within a record")?;
        self.at += N as u64;
        Ok(bytes)
    }

    fn short(&mut self) -> Result<u32, Cause> {
        let value = u16::from_le_bytes(self.take()?);
        self.form.is_aligned.then(|| self.take::<2>()).transpose()?;
        Ok(value.into())
    }

    fn whole(&mut self) -> Result<u32, Cause> {
        if self.is_long { Ok(u32::from_le_bytes(self.take()?)) } else { self.short() }
    }

    pub(super) fn point(&mut self) -> Result<[f64; 2], Cause> {
        let mut coordinate = || {
            Ok::<f64, Cause>(match (self.is_long, self.form.is_signed) {
                (true, _) => f32::from_le_bytes(self.take()?).into(),
                (false, true) => i16::from_le_bytes(self.take()?).into(),
                (false, false) => u16::from_le_bytes(self.take()?).into(),
            })
        };
        Ok([coordinate()?, coordinate()?])
    }

    /// Reads the next command, up to its points.
    pub(super) fn command(&mut self) -> Result<Item, Cause> {
        let code = self.short()?;
        self.is_long = matches!(code, 127 | 130 | 132);
        match code {
            127 => Ok(Item::Layer(f32::from_le_bytes(self.take()?).into())),
            128 => Ok(Item::Layer(self.short()?.into())),
            129..=132 => {
                let (part, is_hatch) = (self.whole()?, code > 130);
                let count = if is_hatch {
                    self.whole()?
                } else {
                    self.whole().and_then(|_way| self.whole())?
                };
                Ok(Item::Record(Record { part, is_hatch, count: count.into() }))
            }
            _ => Err(format!("{code} is no command of a binary CLI file").into()),
        }
    }

    pub(super) fn skip(&mut self, record: &Record) -> io::Result<()> {
        let len = (4 * record.count) << (u8::from(self.is_long) + u8::from(record.is_hatch));
        self.at += len;
        match len as usize <= self.bytes.buffer().len() {
            true => self.bytes.consume(len as usize),
            false => _ = self.bytes.seek(SeekFrom::Start(self.at))?,
        }
        Ok(())
    }
}
