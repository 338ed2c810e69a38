//! How a camera lays out the pixels of a frame.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::vectors::vectorised;

/// The longest side of a frame, in pixels. Checked before anything is allocated.
pub const MAX_SIDE: u32 = 4096;

/// A monochrome pixel format, named as in GenICam PFNC.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum PixelFormat {
    /// One byte a pixel.
    #[default]
    Mono8,
    /// Ten bits in the low end of two little-endian bytes.
    Mono10,
    /// Twelve bits in the low end of two little-endian bytes.
    Mono12,
    /// Two little-endian bytes. Image files use it for any depth above eight bits.
    Mono16,
    /// Two pixels in three bytes, as one bit stream with the least significant bit first.
    Mono12p,
    /// Two pixels in three bytes: the outer bytes hold the high bits, the middle one both low
    /// nibbles.
    Mono12Packed,
    /// Four pixels in five bytes, as one bit stream with the least significant bit first.
    Mono10p,
    /// Two pixels in three bytes: the outer bytes hold the high bits, and the middle one the low
    /// two of each, in its bits 0–1 and 4–5.
    Mono10Packed,
}

impl PixelFormat {
    const ALL: [Self; 8] = [
        Self::Mono8,
        Self::Mono10,
        Self::Mono10p,
        Self::Mono10Packed,
        Self::Mono12,
        Self::Mono12p,
        Self::Mono12Packed,
        Self::Mono16,
    ];

    /// The most significant bits that a pixel can carry.
    pub fn bits(self) -> u8 {
        match self {
            Self::Mono8 => 8,
            Self::Mono10 | Self::Mono10p | Self::Mono10Packed => 10,
            Self::Mono12 | Self::Mono12p | Self::Mono12Packed => 12,
            Self::Mono16 => 16,
        }
    }

    fn byte_len(self, pixels: usize) -> usize {
        match self {
            Self::Mono8 => pixels,
            Self::Mono10 | Self::Mono12 | Self::Mono16 => 2 * pixels,
            Self::Mono10p => (5 * pixels).div_ceil(4),
            Self::Mono10Packed | Self::Mono12p | Self::Mono12Packed => (3 * pixels).div_ceil(2),
        }
    }

    /// Replaces `levels` with the grey levels in `bytes`.
    #[doc(hidden)]
    pub fn unpack(self, bytes: &[u8], levels: &mut Vec<u16>) {
        // Eight bits are the common case, and overwrite what is there without clearing it first.
        if self != Self::Mono8 {
            levels.clear();
        }
        match self {
            Self::Mono8 => widen(bytes, levels),
            Self::Mono10 | Self::Mono12 | Self::Mono16 => {
                let (words, _) = bytes.as_chunks();
                levels.extend(words.iter().map(|&word| u16::from_le_bytes(word)));
            }
            Self::Mono10p => unpack_fours(bytes, levels),
            Self::Mono10Packed => {
                unpack_pairs(bytes, levels, |[a, b, c]| [a << 2 | b & 3, c << 2 | b >> 4 & 3]);
            }
            Self::Mono12p => {
                unpack_pairs(bytes, levels, |[a, b, c]| [a | (b & 0xf) << 8, c << 4 | b >> 4]);
            }
            Self::Mono12Packed => {
                unpack_pairs(bytes, levels, |[a, b, c]| [a << 4 | b & 0xf, c << 4 | b >> 4]);
            }
        }
    }
}

fn widen(bytes: &[u8], levels: &mut Vec<u16>) {
    levels.resize(bytes.len(), 0);
    vectorised(
        #[inline(always)]
        || levels.iter_mut().zip(bytes).for_each(|(level, &byte)| *level = byte.into()),
    );
}

/// `pair` makes two pixels of three bytes. An odd last pixel has only two.
fn unpack_pairs(bytes: &[u8], levels: &mut Vec<u16>, pair: impl Fn([u16; 3]) -> [u16; 2]) {
    let (triples, rest) = bytes.as_chunks::<3>();
    levels.extend(triples.iter().flat_map(|triple| pair(triple.map(u16::from))));
    if let &[a, b] = rest {
        levels.push(pair([a.into(), b.into(), 0])[0]);
    }
}

fn unpack_fours(bytes: &[u8], levels: &mut Vec<u16>) {
    let four = |group: &[u8]| {
        let bits = group.iter().rfold(0, |bits, &byte| bits << 8 | u64::from(byte));
        [0, 10, 20, 30].map(|shift| (bits >> shift) as u16 & 0x3ff)
    };
    let (groups, rest) = bytes.as_chunks::<5>();
    levels.extend(groups.iter().flat_map(|group| four(group)));
    levels.extend(&four(rest)[..rest.len().saturating_sub(1)]);
}

impl fmt::Display for PixelFormat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self, f)
    }
}

impl FromStr for PixelFormat {
    type Err = String;

    /// Reads a PFNC name, in any letter case.
    fn from_str(name: &str) -> Result<Self, String> {
        let names = Self::ALL.map(|format| format.to_string().to_lowercase());
        let found = names.iter().position(|known| known.eq_ignore_ascii_case(name));
        found.map(|at| Self::ALL[at]).ok_or_else(|| format!("the formats are {}", names.join(", ")))
    }
}

/// The size and pixel format of a frame: rows from the top, without padding.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct FrameFormat {
    pub(crate) width: u32,
    pub(crate) height: u32,
    pub(crate) pixels: PixelFormat,
}

impl FrameFormat {
    /// Pixels in a row.
    pub fn width(self) -> u32 {
        self.width
    }

    /// Rows in a frame.
    pub fn height(self) -> u32 {
        self.height
    }

    /// How each pixel is stored.
    pub fn pixels(self) -> PixelFormat {
        self.pixels
    }

    /// Bytes in a frame.
    pub fn byte_len(self) -> usize {
        self.pixels.byte_len(self.width as usize * self.height as usize)
    }
}

impl fmt::Display for FrameFormat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}×{} {}", self.width, self.height, self.pixels)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_format_unpacks_as_pfnc_lays_it_out() {
        let cases: [(_, &[u8]); 3] = [
            (PixelFormat::Mono12, &[0xbc, 0x0a, 0x23, 0x01, 0x56, 0x04]),
            (PixelFormat::Mono12p, &[0xbc, 0x3a, 0x12, 0x56, 0x04]),
            (PixelFormat::Mono12Packed, &[0xab, 0x3c, 0x12, 0x45, 0x06]),
        ];
        for (format, bytes) in cases {
            let mut levels = Vec::new();
            format.unpack(bytes, &mut levels);
            assert_eq!(levels, [0xabc, 0x123, 0x456], "{format}");
            assert_eq!(format.byte_len(3), bytes.len(), "{format}");
        }
    }

    #[test]
    fn ten_bits_unpack_as_pfnc_lays_them_out_wherever_the_frame_ends() {
        let all = [0x2bd, 0x122, 0x3ff, 0x001, 0x257];
        let cases: [(_, &[u8]); 2] = [
            (PixelFormat::Mono10p, &[0xbd, 0x8a, 0xf4, 0x7f, 0x00, 0x57, 0x02]),
            (PixelFormat::Mono10Packed, &[0xaf, 0x21, 0x48, 0xff, 0x13, 0x00, 0x95, 0x03]),
        ];
        for (format, bytes) in cases {
            for count in 1..=all.len() {
                let mut levels = Vec::new();
                format.unpack(&bytes[..format.byte_len(count)], &mut levels);
                assert_eq!(levels, all[..count], "{format}");
            }
        }
    }

    #[test]
    fn absurd_sizes_are_refused() {
        assert!(FrameFormat::new(0, 10, PixelFormat::Mono8).is_err());
        assert!(FrameFormat::new(10, MAX_SIDE + 1, PixelFormat::Mono8).is_err());
    }
}
