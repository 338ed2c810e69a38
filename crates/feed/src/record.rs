//! The record that may precede each frame.

use std::str::FromStr;

use anyhow::{Context, ensure};
use meltwatch_frames::{FrameInfo, Position};

use crate::counter::CounterRange;

const MAX_RECORD_BYTES: usize = 1 << 16;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Field {
    /// Counts from 0 within each layer.
    Index,
    /// Runs on through the layers.
    Counter,
    TimeNs,
    TimeUs,
    Layer,
    Part,
    X,
    Y,
    Power,
}

const FIELDS: [(&str, Field); 9] = [
    ("index", Field::Index),
    ("counter", Field::Counter),
    ("time_ns", Field::TimeNs),
    ("time_us", Field::TimeUs),
    ("layer", Field::Layer),
    ("part", Field::Part),
    ("x_mm", Field::X),
    ("y_mm", Field::Y),
    ("power_w", Field::Power),
];

#[derive(Debug, Clone, Copy)]
struct Slot {
    field: Field,
    offset: usize,
    bytes: usize,
    is_big_endian: bool,
}

/// What precedes each frame, parsed from text such as `counter:u16,time_ns:u64`. The default is no record at all.
#[derive(Debug, Clone, Default)]
pub struct RecordLayout {
    slots: Vec<Slot>,
    pub(crate) bytes: usize,
}

/// What one record says.
#[derive(Debug, PartialEq)]
pub(crate) struct Record {
    pub(crate) layer: Option<u32>,
    /// The index or the counter, as it stands.
    pub(crate) count: Option<u64>,
    /// Without its layer and index.
    pub(crate) info: FrameInfo,
}

impl RecordLayout {
    pub(crate) fn has(&self, field: Field) -> bool {
        self.slot(field).is_some()
    }

    pub(crate) fn has_time(&self) -> bool {
        self.has(Field::TimeNs) || self.has(Field::TimeUs)
    }

    /// All that the type of the index or the counter can hold.
    pub(crate) fn counter_range(&self) -> Option<CounterRange> {
        let slot = self.slot(Field::Index).or(self.slot(Field::Counter))?;
        Some(CounterRange { first: 0, last: u64::MAX >> (64 - 8 * slot.bytes) })
    }

    pub(crate) fn read(&self, record: &[u8]) -> anyhow::Result<Record> {
        let whole = |field| self.slot(field).map(|slot| slot.bits(record));
        let small = |field, name| {
            let number = whole(field).map(u32::try_from).transpose();
            number.with_context(|| format!("its {name} is {}", whole(field).unwrap_or_default()))
        };
        let [x_mm, y_mm, power_w] = [Field::X, Field::Y, Field::Power].map(|field| {
            self.slot(field).map(|slot| match slot.bytes {
                4 => f32::from_bits(slot.bits(record) as u32),
                _ => f64::from_bits(slot.bits(record)) as f32,
            })
        });
        let is_finite = [x_mm, y_mm, power_w].into_iter().flatten().all(f32::is_finite);
        ensure!(is_finite, "its position or power is not a number");
        let info = FrameInfo {
            time_ns: whole(Field::TimeNs)
                .or(whole(Field::TimeUs).map(|us| us.saturating_mul(1000))),
            part: small(Field::Part, "part")?,
            position: x_mm.zip(y_mm).map(|(x_mm, y_mm)| Position { x_mm, y_mm }),
            power_w,
            ..FrameInfo::default()
        };
        let count = whole(Field::Index).or(whole(Field::Counter));
        Ok(Record { layer: small(Field::Layer, "layer")?, count, info })
    }

    fn slot(&self, field: Field) -> Option<Slot> {
        self.slots.iter().copied().find(|slot| slot.field == field)
    }

    /// Adds a field and says how many bytes it takes.
    fn add(&mut self, name: &str, kind: &str) -> Result<usize, String> {
        let Some(&(_, field)) = FIELDS.iter().find(|(known, _)| *known == name) else {
            let names = FIELDS.map(|(name, _)| name).join(", ");
            return Err(format!("there is no field `{name}`; there are {names} and skip"));
        };
        if self.has(field) {
            return Err(format!("`{name}` is there twice"));
        }
        let is_real = matches!(field, Field::X | Field::Y | Field::Power);
        let bytes = match (kind.trim_end_matches("be").trim_end_matches("le"), is_real) {
            ("u8", false) => 1,
            ("u16", false) => 2,
            ("u32", false) | ("f32", true) => 4,
            ("u64", false) | ("f64", true) => 8,
            (_, false) => return Err(format!("`{name}` is a u8, u16, u32 or u64, not `{kind}`")),
            (_, true) => return Err(format!("`{name}` is an f32 or f64, not `{kind}`")),
        };
        let is_big_endian = kind.ends_with("be");
        self.slots.push(Slot { field, offset: self.bytes, bytes, is_big_endian });
        Ok(bytes)
    }
}

impl Slot {
    fn bits(self, record: &[u8]) -> u64 {
        let bytes = record[self.offset..][..self.bytes].iter();
        let shift_in = |bits, &byte| bits << 8 | u64::from(byte);
        if self.is_big_endian { bytes.fold(0, shift_in) } else { bytes.rfold(0, shift_in) }
    }
}

impl FromStr for RecordLayout {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut layout = Self::default();
        for item in text.to_lowercase().split(',') {
            let bytes = match item.split_once(':').map(|(name, kind)| (name.trim(), kind.trim())) {
                Some(("skip", count)) => {
                    let count = count.parse::<u16>();
                    count
                        .map_err(|_| format!("`{item}` needs a number of bytes up to 65535"))?
                        .into()
                }
                Some((name, kind)) => layout.add(name, kind)?,
                None => return Err(format!("`{item}` needs a type, as in counter:u16")),
            };
            layout.bytes += bytes;
        }
        let both = |one, other| layout.has(one) && layout.has(other);
        let trouble = match () {
            () if both(Field::Index, Field::Counter) => "give `index` or `counter`, not both",
            () if both(Field::TimeNs, Field::TimeUs) => "give `time_ns` or `time_us`, not both",
            () if layout.has(Field::X) != layout.has(Field::Y) => "give both `x_mm` and `y_mm`",
            () if layout.bytes > MAX_RECORD_BYTES => "a record has at most 64 KiB",
            () => return Ok(layout),
        };
        Err(trouble.to_owned())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fields_are_read_in_either_byte_order() {
        let layout: RecordLayout =
            "Counter:u16be, skip:3, time_us:u32le,layer:u8,x_mm:f32,y_mm:f64be".parse().unwrap();
        let (x, y) = (1.5_f32.to_le_bytes(), (-2.25_f64).to_be_bytes());
        let bytes = [&[1, 2, 9, 9, 9, 5, 1, 0, 0, 7], &x[..], &y].concat();
        let position = Some(Position { x_mm: 1.5, y_mm: -2.25 });
        let info = FrameInfo { time_ns: Some(261_000), position, ..FrameInfo::default() };
        assert_eq!(layout.bytes, bytes.len());
        assert_eq!(layout.read(&bytes).unwrap(), Record { layer: Some(7), count: Some(258), info });
    }

    #[test]
    fn a_mistake_is_named() {
        for (text, cause) in [
            ("frame:u16", "no field `frame`"),
            ("counter", "needs a type"),
            ("counter:f32", "not `f32`"),
            ("power_w:u16", "not `u16`"),
            ("layer:u8,layer:u8", "twice"),
            ("index:u8,counter:u8", "not both"),
            ("x_mm:f32", "give both"),
            ("skip:-1", "number of bytes"),
        ] {
            let message = text.parse::<RecordLayout>().unwrap_err();
            assert!(message.contains(cause), "{text}: {message}");
        }
    }
}
