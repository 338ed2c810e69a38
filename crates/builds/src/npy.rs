//! Frames from a NumPy `.npy` file.

use std::fs::File;
use std::io::{self, Cursor, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::PathBuf;

use bytes::Bytes;
use meltwatch_frames::{FrameFormat, PixelFormat};

use crate::BuildError;
use crate::error::{Cause, InFile};
use crate::npy_header::{Header, Number};
use crate::source::{Lost, Pixels, Source, grey_format, spread, to_grey};
use crate::storage::{DiskFile, StoredFile};

/// Small enough that the frames of a chunk are still in the cache when they are used.
const CHUNK_BYTES: usize = 256 << 10;
/// In Fortran order a chunk takes one read for each pixel, so chunks are as long as memory allows.
const FORTRAN_CHUNK_BYTES: usize = 32 << 20;

pub(crate) struct NpyStack {
    path: PathBuf,
    array: Array<File>,
    _file: DiskFile,
}

impl NpyStack {
    pub(crate) fn open(stored: &StoredFile) -> Result<Self, BuildError> {
        let (path, file) = (stored.path(), stored.unpacked()?);
        let array = Array::new(File::open(&file).reading(path)?).reading(path)?;
        Ok(Self { path: path.to_owned(), array, _file: file })
    }
}

impl Source for NpyStack {
    fn format(&self) -> FrameFormat {
        self.array.format
    }

    fn len(&self) -> u64 {
        self.array.len
    }

    fn stored_len(&self) -> u64 {
        self.array.stored_len
    }

    fn read(&mut self, index: u64, ahead: bool) -> Result<Bytes, Lost> {
        let (stored, len) = (self.array.stored_len, self.array.len);
        if index >= stored {
            let cause = format!("it is cut off after {stored} of its {len} frames");
            return Err(Lost { frames: len - index, error: BuildError::read(&self.path, cause) });
        }
        let frame = self.array.frame(index, ahead);
        Ok(frame.map_err(|cause| format!("frame {index}: {cause}")).reading(&self.path)?)
    }
}

pub(crate) fn decode_single(bytes: &[u8]) -> Result<Pixels, Cause> {
    let mut array = Array::new(Cursor::new(bytes))?;
    if array.len > 1 {
        return Err("it holds several frames, but the files around it hold one".into());
    }
    Ok(Pixels { format: array.format, data: array.frame(0, false)? })
}

struct Array<R> {
    reader: R,
    header: Header,
    format: FrameFormat,
    /// Grey levels for each unit in the file.
    scale: f64,
    len: u64,
    stored_len: u64,
    /// Samples in a frame.
    samples: usize,
    chunk: Bytes,
    chunk_frames: Range<u64>,
}

impl<R: Read + Seek> Array<R> {
    fn new(mut reader: R) -> Result<Self, Cause> {
        let header = Header::read(&mut reader)?;
        let format = grey_format(header.width, header.height, 8 * header.dtype.len.min(2) as u32)?;
        let samples = (header.width * header.height) as usize * header.channels;
        let len = header.frames.unwrap_or(1);
        let data_len = reader.seek(SeekFrom::End(0))?.saturating_sub(header.data_at);
        let stored_len = len.min(data_len / (samples * header.dtype.len) as u64);
        if len == 0 {
            return Err("it holds no frames".into());
        }
        // In Fortran order the end of the file holds a piece of every frame.
        if stored_len == 0 || (stored_len < len && header.fortran_order) {
            return Err(format!("it is cut off, and none of its {len} frames is whole").into());
        }
        let (chunk, chunk_frames) = (Bytes::new(), 0..0);
        let mut array = Self {
            reader,
            header,
            format,
            scale: 1.0,
            len,
            stored_len,
            samples,
            chunk,
            chunk_frames,
        };
        if array.header.dtype.number == Number::Float || array.header.dtype.len > 2 {
            array.find_depth()?;
        }
        Ok(array)
    }

    /// No camera gives floats or long integers, so the values must say what they were made from.
    fn find_depth(&mut self) -> Result<(), Cause> {
        let dtype = self.header.dtype;
        let mut peak = 0_f64;
        for index in spread(128, self.stored_len) {
            let raw = self.raw_frame(index, false)?;
            let values = raw.chunks_exact(dtype.len).map(|sample| dtype.value(sample));
            peak = values.filter(|value| value.is_finite()).fold(peak, f64::max);
        }
        let (bits, scale) = match peak {
            ..=1.5 if dtype.number == Number::Float => (8, 255.0),
            ..=255.5 => (8, 1.0),
            ..=65535.5 => (16, 1.0),
            _ => return Err(format!("its values reach {peak}, beyond 16 bits").into()),
        };
        self.format = grey_format(self.header.width, self.header.height, bits)?;
        self.scale = scale;
        Ok(())
    }

    fn frame(&mut self, index: u64, ahead: bool) -> Result<Bytes, Cause> {
        let raw = self.raw_frame(index, ahead)?;
        let Header { dtype, channels, channels_first, fortran_order, .. } = self.header;
        let little_endian = dtype.len == 1 || (dtype.len == 2 && !dtype.big_endian);
        if dtype.number == Number::Unsigned && little_endian && channels == 1 && !fortran_order {
            return Ok(raw);
        }

        let (width, height) = (self.format.width() as usize, self.format.height() as usize);
        let (y_step, x_step, channel_step) = match (fortran_order, channels_first) {
            (false, false) => (width * channels, channels, 1),
            (false, true) => (width, 1, width * height),
            (true, false) => (1, height, width * height),
            (true, true) => (channels, height * channels, 1),
        };
        let top = if self.format.pixels() == PixelFormat::Mono8 { 255.0 } else { 65535.0 };
        let mut samples = Vec::with_capacity(self.samples);
        for (y, x) in (0..height).flat_map(|y| (0..width).map(move |x| (y, x))) {
            for channel in 0..channels {
                let at = (y * y_step + x * x_step + channel * channel_step) * dtype.len;
                let value = dtype.value(&raw[at..at + dtype.len]);
                if !value.is_finite() {
                    return Err(format!("the pixel in row {y}, column {x} is {value}").into());
                }
                samples.push((value * self.scale + 0.5).clamp(0.0, top) as u16);
            }
        }
        Ok(to_grey(&samples, channels, self.format))
    }

    /// The samples of one frame, in the file's type and order.
    fn raw_frame(&mut self, index: u64, ahead: bool) -> io::Result<Bytes> {
        let frame_len = self.samples * self.header.dtype.len;
        if !self.chunk_frames.contains(&index) {
            let chunk_len = match (self.header.fortran_order, ahead) {
                (true, _) => FORTRAN_CHUNK_BYTES,
                (false, true) => CHUNK_BYTES,
                (false, false) => 0,
            };
            let count = ((chunk_len / frame_len) as u64).clamp(1, self.stored_len - index);
            self.chunk = self.read_chunk(index, count as usize)?.into();
            self.chunk_frames = index..index + count;
        }
        let start = (index - self.chunk_frames.start) as usize * frame_len;
        Ok(self.chunk.slice(start..start + frame_len))
    }

    fn read_chunk(&mut self, first: u64, count: usize) -> io::Result<Vec<u8>> {
        let sample_len = self.header.dtype.len;
        let frame_len = self.samples * sample_len;
        let mut chunk = vec![0; count * frame_len];
        if !self.header.fortran_order {
            self.reader.seek(SeekFrom::Start(self.header.data_at + first * frame_len as u64))?;
            return self.reader.read_exact(&mut chunk).map(|()| chunk);
        }
        let mut history = vec![0; count * sample_len];
        for sample in 0..self.samples {
            let at = (sample as u64 * self.len + first) * sample_len as u64;
            self.reader.seek(SeekFrom::Start(self.header.data_at + at))?;
            self.reader.read_exact(&mut history)?;
            for (frame, value) in chunk.chunks_exact_mut(frame_len).zip(history.chunks(sample_len))
            {
                frame[sample * sample_len..][..sample_len].copy_from_slice(value);
            }
        }
        Ok(chunk)
    }
}
