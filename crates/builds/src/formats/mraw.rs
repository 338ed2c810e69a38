//! Frames from a Photron `.mraw` file, which a `.cih` or `.cihx` file describes.

use std::io::Read;
use std::path::PathBuf;

use bytes::Bytes;
use meltwatch_frames::FrameFormat;

use crate::BuildError;
use crate::error::{Cause, InFile};
use crate::excerpt::Excerpt;
use crate::formats::clock::Clock;
use crate::formats::source::{
    LostFrames, MAX_FRAMES, Metadata, Source, grey_format, to_grey, unpack_bits, words,
};
use crate::storage::StoredFile;
use crate::text::utf8;

const MAX_HEADER_BYTES: u64 = 64 << 20;

/// A value's key in a `.cih` file, and the path of its element in a `.cihx` file.
type Key = (&'static str, &'static [&'static str]);
const WIDTH: Key = ("Image Width", &["imageDataInfo", "resolution", "width"]);
const HEIGHT: Key = ("Image Height", &["imageDataInfo", "resolution", "height"]);
const BITS: Key = ("Color Bit", &["imageDataInfo", "colorInfo", "bit"]);
const FRAMES: Key = ("Total Frame", &["frameInfo", "totalFrame"]);
const STEP: Key = ("Save Step", &["frameInfo", "skipFrame"]);
const RATE: Key = ("Record Rate(fps)", &["recordInfo", "recordRate"]);

struct Header {
    format: FrameFormat,
    /// In one sample.
    bits: usize,
    channels: usize,
    frames: u64,
    clock: Option<Clock>,
}

impl Header {
    fn read(file: &mut dyn Read) -> Result<Self, Cause> {
        let mut bytes = Vec::new();
        file.take(MAX_HEADER_BYTES).read_to_end(&mut bytes)?;
        // A `.cihx` file has binary data before its XML, which could pass for any encoding.
        let mut text = String::from_utf8_lossy(&bytes).into_owned();
        if !text.contains("<cih>") {
            let mut decoded = Vec::new();
            utf8(&mut &bytes[..])?.read_to_end(&mut decoded)?;
            text = String::from_utf8_lossy(&decoded).into_owned();
        }
        let whole = |key: Key| -> Result<u64, Cause> {
            let value = value(&text, key).ok_or_else(|| format!("it gives no {}", key.0))?;
            Ok(value.parse().map_err(|_| format!("its {} {value:?} is no whole number", key.0))?)
        };
        let (bits, channels) = match whole(BITS)? as usize {
            bits @ (8 | 12 | 16) => (bits, 1),
            bits @ (24 | 36 | 48) => (bits / 3, 3),
            bits => return Err(format!("its Color Bit is {bits}; save it with 8, 12 or 16").into()),
        };
        let format = grey_format(whole(WIDTH)?, whole(HEIGHT)?, bits as u32)?;
        let frames = whole(FRAMES)?;
        if !(1..MAX_FRAMES).contains(&frames) {
            return Err(format!("it claims {frames} frames").into());
        }
        let rate = value(&text, RATE).and_then(|hz| hz.replace(',', ".").parse::<f64>().ok());
        let step = whole(STEP).unwrap_or(1).max(1);
        let clock = rate.and_then(|hz| Clock::rate(hz / step as f64));
        Ok(Self { format, bits, channels, frames, clock })
    }

    fn samples(&self) -> usize {
        (self.format.width() * self.format.height()) as usize * self.channels
    }
}

fn value(text: &str, (name, path): Key) -> Option<&str> {
    let value = match text.split_once("<cih>") {
        Some((_, xml)) => path.iter().try_fold(xml, |xml, element| {
            let (_, inside) = xml.split_once(&format!("<{element}>"))?;
            Some(inside.split_once(&format!("</{element}>"))?.0)
        }),
        None => text.split(['\r', '\n']).find_map(|line| {
            let (key, value) = line.split_once(':')?;
            key.trim().eq_ignore_ascii_case(name).then_some(value)
        }),
    };
    value.map(str::trim)
}

pub(crate) struct Mraw {
    path: PathBuf,
    file: Excerpt,
    header: Header,
    frame_len: u64,
}

impl Mraw {
    pub(crate) fn open(stored: &StoredFile, header: &StoredFile) -> Result<Self, BuildError> {
        let (path, header) = (stored.path().to_owned(), header.read_with(Header::read)?);
        let frame_bits = (header.samples() * header.bits) as u64;
        if !frame_bits.is_multiple_of(8) {
            return Err("its frames end within a byte; save it with 16 bits").reading(&path);
        }
        let mraw = Self { path, file: stored.seekable()?, header, frame_len: frame_bits / 8 };
        let (found, expected) = (mraw.file.len(), mraw.len() * mraw.frame_len);
        // Only the length shows that the header is that of other frames.
        if found < mraw.frame_len || found >= expected + mraw.frame_len {
            let cause = format!("it has {found} bytes, but its header describes {expected}");
            return Err(cause).reading(&mraw.path);
        }
        Ok(mraw)
    }
}

impl Source for Mraw {
    fn format(&self) -> FrameFormat {
        self.header.format
    }

    fn len(&self) -> u64 {
        self.header.frames
    }

    fn stored_len(&self) -> u64 {
        self.file.len() / self.frame_len
    }

    fn read(&mut self, index: u64, _ahead: bool) -> Result<Bytes, LostFrames> {
        if index >= self.stored_len() {
            return Err(LostFrames::cut_off(&self.path, index, self.stored_len(), self.len()));
        }
        let bytes =
            self.file.bytes_at(index * self.frame_len, self.frame_len).reading(&self.path)?;
        let Header { format, bits, channels, .. } = self.header;
        Ok(match (bits, channels) {
            (8 | 16, 1) => bytes.into(),
            (8, _) => to_grey(&bytes, channels, format),
            (16, _) => to_grey(&words(&bytes, u16::from_le_bytes), channels, format),
            _ => {
                let mut samples = Vec::new();
                unpack_bits(&bytes, self.header.samples(), bits, &mut samples);
                to_grey(&samples, channels, format)
            }
        })
    }

    fn metadata(&self) -> Metadata {
        Metadata { clock: self.header.clock.clone(), ..Metadata::default() }
    }
}
