//! The header of a NumPy `.npy` file, read as that of a stack of frames.

use std::io::Read;

use crate::error::Cause;

pub(crate) const MAGIC: &[u8] = b"\x93NUMPY";

/// Three hours of a 10 kHz camera, in a file that holds one layer.
const MAX_FRAMES: u64 = 100_000_000;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Number {
    Unsigned,
    Signed,
    Float,
}

/// How one sample is stored.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Dtype {
    pub(crate) number: Number,
    pub(crate) len: usize,
    pub(crate) big_endian: bool,
}

impl Dtype {
    fn parse(descr: &str) -> Option<Self> {
        let (number, len) = match descr.trim_start_matches(['<', '>', '|', '=']).as_bytes() {
            [b'u', len @ (b'1' | b'2' | b'4' | b'8')] => (Number::Unsigned, len),
            [b'i', len @ (b'1' | b'2' | b'4' | b'8')] => (Number::Signed, len),
            [b'f', len @ (b'2' | b'4' | b'8')] => (Number::Float, len),
            _ => return None,
        };
        Some(Self { number, len: usize::from(len - b'0'), big_endian: descr.starts_with('>') })
    }

    /// The value of the sample in `bytes`.
    pub(crate) fn value(self, bytes: &[u8]) -> f64 {
        let append = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
        let bits = if self.big_endian {
            bytes.iter().fold(0, append)
        } else {
            bytes.iter().rfold(0, append)
        };
        let unused = 64 - 8 * self.len;
        match (self.number, self.len) {
            (Number::Unsigned, _) => bits as f64,
            (Number::Signed, _) => ((bits << unused) as i64 >> unused) as f64,
            (Number::Float, 2) if bits & 0x7c00 == 0x7c00 => f64::NAN,
            // A half's exponent and fraction, put where a double has them, lack only the bias.
            (Number::Float, 2) => {
                f64::from_bits((bits & 0x8000) << 48 | (bits & 0x7fff) << 42) * 2_f64.powi(1008)
            }
            (Number::Float, 4) => f32::from_bits(bits as u32).into(),
            (Number::Float, _) => f64::from_bits(bits),
        }
    }
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Header {
    pub(crate) dtype: Dtype,
    pub(crate) fortran_order: bool,
    /// `None` for an array that is one frame and has no axis for time.
    pub(crate) frames: Option<u64>,
    pub(crate) height: u64,
    pub(crate) width: u64,
    pub(crate) channels: usize,
    pub(crate) channels_first: bool,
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
        let lengths: Result<Vec<u64>, _> = shape
            .split_terminator(',')
            .map(|length| length.trim_end_matches('L').parse())
            .collect();

        let (frames, height, width, channels, channels_first) = match lengths.as_deref() {
            Ok(&[height, width]) => (None, height, width, 1, false),
            Ok(&[height, width, channels @ 1..=4]) => (None, height, width, channels, false),
            Ok(&[frames, height, width]) => (Some(frames), height, width, 1, false),
            Ok(&[frames, height, width, channels @ 1..=4]) => {
                (Some(frames), height, width, channels, false)
            }
            Ok(&[frames, channels @ 1..=4, height, width]) => {
                (Some(frames), height, width, channels, true)
            }
            _ => return Err(format!("its shape is ({shape}), not (frames, height, width)").into()),
        };
        if let Some(frames @ MAX_FRAMES..) = frames {
            return Err(format!("its header claims {frames} frames").into());
        }
        let channels = channels as usize;
        Ok(Self { dtype, fortran_order, frames, height, width, channels, channels_first, data_at })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn samples_have_the_values_that_numpy_gives_them() {
        let cases: [(_, &[u8], _); 6] = [
            (">u2", &[0x0a, 0xbc], 2748.0),
            ("<i2", &[0xfe, 0xff], -2.0),
            ("<f2", &[0xf8, 0x5b], 255.0),
            ("<f2", &[0x00, 0xb8], -0.5),
            (">f4", &[0x43, 0x48, 0, 0], 200.0),
            ("<i8", &[7, 1, 0, 0, 0, 0, 0, 0], 263.0),
        ];
        for (descr, bytes, value) in cases {
            assert_eq!(Dtype::parse(descr).unwrap().value(bytes), value, "{descr}");
        }
    }

    #[test]
    fn what_is_no_stack_of_frames_is_refused_with_the_cause() {
        let cases = [
            ("|O", "(3, 8, 8)", "no grey levels"),
            ("<u1", "(64,)", "shape is (64,)"),
            ("<u1", "(9000000000000, 8, 8)", "claims 9000000000000 frames"),
        ];
        for (descr, shape, cause) in cases {
            let text = format!("{{'descr': '{descr}', 'fortran_order': False, 'shape': {shape}}}");
            let error = Header::parse(&text, 128).unwrap_err().to_string();
            assert!(error.contains(cause), "{error}");
        }
    }
}
