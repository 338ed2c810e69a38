//! `.frames`: one layer of a camera's stream, as the service records it.
//!
//! A header of 256 bytes, which is JSON, is followed by a record for each frame: 56 bytes that describe it,
//! then its pixels as the camera sent them. All records have one size and stand for themselves, so a file
//! opens whenever its writing has stopped. A layer that has ended has its totals in the header, and what
//! was commanded in it, as JSON, after the records.

pub(crate) mod reader;
pub(crate) mod writer;

use meltwatch_frames::{Frame, FrameFormat, FrameInfo, PixelFormat, Position, SensorReadings};
use serde::{Deserialize, Serialize};

use crate::error::Cause;
use crate::excerpt::little_endian;

const VERSION: u32 = 1;
const HEADER_BYTES: u64 = 256;
const DESCRIPTION_BYTES: usize = 56;
/// The last four bytes of a description. Space that a crash has left unwritten lacks them.
const SIGNATURE: [u8; 4] = *b"MWFR";

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
struct Header {
    meltwatch_frames: u32,
    width: u32,
    height: u32,
    pixel_format: PixelFormat,
    /// `None` until the layer has ended.
    totals: Option<Totals>,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
struct Totals {
    records: u64,
    /// The layer's frames, with those that were not recorded.
    frames: u64,
}

impl Header {
    fn parse(bytes: &[u8]) -> Result<(Self, FrameFormat), Cause> {
        let damaged = |error| format!("its header is damaged: {error}");
        let fields: serde_json::Value = serde_json::from_slice(bytes).map_err(damaged)?;
        if let Some(version) = fields["meltwatch_frames"].as_u64().filter(|&it| it > VERSION.into())
        {
            return Err(
                format!("it is of format {version}, which a later meltwatch has written").into()
            );
        }
        let header: Self = serde_json::from_value(fields).map_err(damaged)?;
        Ok((header, FrameFormat::new(header.width, header.height, header.pixel_format)?))
    }

    fn to_bytes(format: FrameFormat, totals: Option<Totals>) -> Vec<u8> {
        let (width, height, pixel_format) = (format.width(), format.height(), format.pixels());
        let header = Self { meltwatch_frames: VERSION, width, height, pixel_format, totals };
        let text = serde_json::to_string(&header).expect("it has only numbers and a name");
        format!("{text:width$}\n", width = HEADER_BYTES as usize - 1).into_bytes()
    }
}

/// Where the record with this `number` begins.
fn record_at(format: FrameFormat, number: u64) -> u64 {
    number
        .saturating_mul((DESCRIPTION_BYTES + format.byte_len()) as u64)
        .saturating_add(HEADER_BYTES)
}

/// The whole records that a file of so many `bytes` has room for.
fn records_in(format: FrameFormat, bytes: u64) -> u64 {
    bytes.saturating_sub(HEADER_BYTES) / (DESCRIPTION_BYTES + format.byte_len()) as u64
}

/// Little-endian: the index and the time in 8 bytes each, then in 4 bytes each the part, whether there is a time
/// (1) and a part (2), and x, y and power as commanded, the same as measured, and the photodiode, with NaN for none.
fn describe(Frame { info, measured, .. }: &Frame) -> [u8; DESCRIPTION_BYTES] {
    let has = u32::from(info.time_ns.is_some()) | u32::from(info.part.is_some()) << 1;
    let [x, y, measured_x, measured_y] =
        [(info.position, 0), (info.position, 1), (measured.position, 0), (measured.position, 1)]
            .map(|(at, axis)| at.map(|at| [at.x_mm, at.y_mm][axis]));
    let reals = [x, y, info.power_w, measured_x, measured_y, measured.power_w, measured.photodiode];
    let long = [info.index, info.time_ns.unwrap_or(0)].map(u64::to_le_bytes);
    let short = [info.part.unwrap_or(0), has].map(u32::to_le_bytes);
    let reals = reals.map(|value| value.unwrap_or(f32::NAN).to_le_bytes());
    let mut bytes = [0; DESCRIPTION_BYTES];
    let fields = [long.as_flattened(), short.as_flattened(), reals.as_flattened(), &SIGNATURE];
    bytes.iter_mut().zip(fields.into_iter().flatten()).for_each(|(to, from)| *to = *from);
    bytes
}

/// Reads what [`describe`] has written. The layer is left at 0.
fn described(record: &[u8]) -> Option<(FrameInfo, SensorReadings)> {
    record.get(..DESCRIPTION_BYTES).filter(|bytes| bytes.ends_with(&SIGNATURE))?;
    let real = |at: usize| {
        Some(f32::from_bits(little_endian(record, 24 + 4 * at, 4) as u32))
            .filter(|it| it.is_finite())
    };
    let position = |at: usize| Some(Position { x_mm: real(at)?, y_mm: real(at + 1)? });
    let has = |flag: u64| little_endian(record, 20, 4) & flag != 0;
    let info = FrameInfo {
        layer: 0,
        index: little_endian(record, 0, 8),
        time_ns: has(1).then(|| little_endian(record, 8, 8)),
        part: has(2).then(|| little_endian(record, 16, 4) as u32),
        position: position(0),
        power_w: real(2),
    };
    let mut measured = SensorReadings::default();
    (measured.position, measured.power_w, measured.photodiode) = (position(3), real(5), real(6));
    Some((info, measured))
}
