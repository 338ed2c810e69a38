//! How one element of an array is stored.

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Number {
    Unsigned,
    Signed,
    Float,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Dtype {
    pub(crate) number: Number,
    pub(crate) len: usize,
    pub(crate) big_endian: bool,
}

impl Dtype {
    /// Reads NumPy's notation, such as `<u2`.
    pub(crate) fn parse(descr: &str) -> Option<Self> {
        let (number, len) = match descr.trim_start_matches(['<', '>', '|', '=']).as_bytes() {
            [b'u', len @ (b'1' | b'2' | b'4' | b'8')] => (Number::Unsigned, len),
            [b'i', len @ (b'1' | b'2' | b'4' | b'8')] => (Number::Signed, len),
            [b'f', len @ (b'2' | b'4' | b'8')] => (Number::Float, len),
            _ => return None,
        };
        Some(Self { number, len: usize::from(len - b'0'), big_endian: descr.starts_with('>') })
    }

    /// No camera gives floats or long integers, so only the values say what they were made from.
    pub(crate) fn hides_depth(self) -> bool {
        self.number == Number::Float || self.len > 2
    }

    /// The values of the elements in `bytes`.
    pub(crate) fn values(self, bytes: &[u8]) -> impl Iterator<Item = f64> {
        bytes.chunks_exact(self.len).map(move |element| self.value(element))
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
}
