//! Frames from an array of any type and order of axes, wherever it is stored.

use std::mem;
use std::ops::Range;
use std::path::{Path, PathBuf};

use bytes::Bytes;
use meltwatch_frames::{FrameFormat, PixelFormat};

use crate::BuildError;
use crate::error::Cause;
use crate::formats::axes::{Axes, Reading, steady_axis};
use crate::formats::dtype::{Dtype, Number};
use crate::formats::source::{LostFrames, Metadata, Source, grey_format, spread, to_grey};
use crate::formats::unwritten::{Lack, run_length};
use crate::options::{Decoding, TimeAxis};

/// Small enough that the frames of a batch are still in the cache when they are used.
const BATCH_BYTES: usize = 256 << 10;
/// Where frames are stored in and among each other, a batch is as long as memory allows.
const MAX_BATCH_BYTES: usize = 32 << 20;
/// More frames than a track has. A camera that gives blank frames gives one among so many.
const LONG_TRACK: u64 = 256;

/// The elements of an array. The last axis of its shape runs fastest.
pub(crate) trait Store: Send {
    fn shape(&self) -> &[u64];

    fn dtype(&self) -> Dtype;

    /// Whether the array's own shape is the reverse of the stored one, as in Fortran.
    fn is_reversed(&self) -> bool {
        false
    }

    /// How many elements are there, if the file may end before the array does.
    fn stored_elements(&self) -> Option<u64> {
        None
    }

    /// The steps along `axis` around `at` that have been written, or why this one has not.
    fn written(&mut self, axis: usize, _at: u64) -> Result<Range<u64>, Lack> {
        Ok(0..self.shape()[axis])
    }

    /// What an element reads as before it is written, if the file is made before its frames come.
    fn fill_value(&self) -> Option<f64> {
        None
    }

    /// How many steps along `axis` cost no more to read than one.
    fn grain(&self, axis: usize) -> Option<u64>;

    /// The whole array, but only `range` along `axis`.
    fn read(&mut self, axis: usize, range: Range<u64>) -> Result<Vec<u8>, Cause>;

    /// The same, in the memory of an earlier read if that spares clearing new memory.
    fn read_over(&mut self, axis: usize, range: Range<u64>, _: Vec<u8>) -> Result<Vec<u8>, Cause> {
        self.read(axis, range)
    }
}

pub(crate) struct Array<S> {
    path: PathBuf,
    store: S,
    /// Places in the stored shape.
    axes: Axes,
    format: FrameFormat,
    /// The channels that make up a grey level.
    channels: Range<usize>,
    /// Grey levels for each unit in the file.
    scale: f64,
    stored_len: u64,
    batch: Bytes,
    batch_frames: Range<u64>,
    /// The batch before it, whose memory the next one takes unless a frame of it is still in use.
    earlier: Bytes,
    pub(crate) metadata: Metadata,
}

impl<S: Store> Array<S> {
    /// `path` is the name to show for frames that cannot be read.
    pub(crate) fn new(path: &Path, store: S, decoding: &Decoding) -> Result<Self, Cause> {
        let mut shape = store.shape().to_vec();
        if store.is_reversed() {
            shape.reverse();
        }
        let mut array = match Reading::of(&shape, decoding.options.time_axis)? {
            Reading::Certain(axes) => Self::with_axes(path, store, axes)?,
            Reading::Either { first, last } => {
                let mut array = Self::with_axes(path, store, first)?;
                match array.find_time_axis() {
                    Some(TimeAxis::Last) => {
                        array = Self::with_axes(path, array.store, last)?;
                        let note = format!("time is read as the last axis of {shape:?}");
                        array.metadata.notes.push(note + "; --time-axis first overrules that");
                    }
                    None if first.oblong(&shape) > 2.0 * last.oblong(&shape) => {
                        return Err(format!(
                            "either end of its shape {shape:?} may be the axis of time; \
                             say which with --time-axis first or last"
                        )
                        .into());
                    }
                    _ => {}
                }
                array
            }
        };
        // Three channels or four are colours, and a second one at the end is alpha.
        let count = array.channels.end;
        if decoding.options.channel.is_some() || (count == 2 && shape.last() != Some(&2)) {
            let channel = decoding.channel(count)?;
            array.channels = channel..channel + 1;
        }
        if array.store.dtype().hides_depth() {
            array.find_depth(decoding.peak)?;
        }
        array.release();
        Ok(array)
    }

    fn with_axes(path: &Path, store: S, axes: Axes) -> Result<Self, Cause> {
        let shape = store.shape();
        let axes = if store.is_reversed() { axes.reversed(shape.len()) } else { axes };
        let bits = 8 * store.dtype().len.min(2) as u32;
        let format = grey_format(shape[axes.x], shape[axes.y], bits)?;
        let (len, channels) = (axes.frames(shape), axes.channel.map_or(1, |axis| shape[axis]));
        if len == 0 {
            return Err("it holds no frames".into());
        }
        let frame_elements = shape[axes.x] * shape[axes.y] * channels;
        let stored_len = store.stored_elements().map_or(len, |all| len.min(all / frame_elements));
        // Unless time runs slowest, the end of the file holds a piece of every frame.
        let interleaved = shape[..axes.time.unwrap_or(0)].iter().any(|&length| length > 1);
        if stored_len == 0 || (stored_len < len && interleaved) {
            return Err(format!("it is cut off, and none of its {len} frames is whole").into());
        }
        let mut array = Self {
            path: path.to_owned(),
            store,
            axes,
            format,
            channels: 0..channels as usize,
            scale: 1.0,
            stored_len,
            batch: Bytes::new(),
            batch_frames: 0..0,
            earlier: Bytes::new(),
            metadata: Metadata::default(),
        };
        array.find_end()?;
        Ok(array)
    }

    /// Takes off the frames at the end for which room was made, but which never came.
    fn find_end(&mut self) -> Result<(), Cause> {
        let (Some(fill), dtype) = (self.store.fill_value(), self.store.dtype()) else {
            return Ok(());
        };
        let len = self.stored_len;
        let end = len - run_length(len, |back| self.lack(len - 1 - back).is_some());
        if let Some(lack) = self.lack(0).filter(|_| end == 0) {
            return Err(format!("none of its {len} frames can be read: {lack}").into());
        }
        // Within a chunk, or without chunks, only the values tell.
        let mut is_blank = |index| {
            let is_fill = |value: f64| value.total_cmp(&fill).is_eq();
            self.raw_frame(index, false).is_ok_and(|raw| dtype.values(&raw).all(is_fill))
        };
        let filmed = end - run_length(end, |back| is_blank(end - 1 - back));
        let mut before = filmed.saturating_sub(LONG_TRACK)..filmed;
        let is_unwritten = (1..end).contains(&filmed) && !before.any(is_blank);
        self.stored_len = if is_unwritten { filmed } else { end };
        Ok(())
    }

    fn lack(&mut self, index: u64) -> Option<Lack> {
        self.store.written(self.axes.time?, index).err()
    }

    /// Looks at a grid of values, with time taken for the first axis.
    fn find_time_axis(&mut self) -> Option<TimeAxis> {
        let ([y_step, x_step, _], dtype) = (self.steps(), self.store.dtype());
        let rows: Vec<_> = spread(96, self.format.height().into()).collect();
        let columns: Vec<_> = spread(96, self.format.width().into()).collect();
        let grid = rows.iter().flat_map(|&y| columns.iter().map(move |&x| (y, x)));
        let places: Vec<_> = grid.map(|(y, x)| y as usize * y_step + x as usize * x_step).collect();
        let planes = spread(48, self.stored_len).filter_map(|index| {
            let raw = self.raw_frame(index, false).ok()?;
            let values = places.iter().map(|at| dtype.value(&raw[at * dtype.len..][..dtype.len]));
            Some(values.map(|value| if value.is_finite() { value } else { 0.0 }).collect())
        });
        steady_axis(&planes.collect::<Vec<_>>(), columns.len())
    }

    /// `others` is the highest value in the arrays around this one.
    fn find_depth(&mut self, others: f64) -> Result<(), Cause> {
        let (dtype, mut peak) = (self.store.dtype(), 0_f64);
        for index in spread(128, self.stored_len) {
            let raw = self.raw_frame(index, false).unwrap_or_default();
            peak = dtype.values(&raw).filter(|value| value.is_finite()).fold(peak, f64::max);
        }
        let (bits, scale) = match peak.max(others) {
            ..=1.5 if dtype.number == Number::Float => (8, 255.0),
            ..=255.5 => (8, 1.0),
            ..=65535.5 => (16, 1.0),
            _ => return Err(format!("its values reach {peak}, beyond 16 bits").into()),
        };
        self.format = grey_format(self.format.width().into(), self.format.height().into(), bits)?;
        (self.scale, self.metadata.peak) = (scale, Some(peak));
        Ok(())
    }

    /// The elements from one row, column and channel of a raw frame to the next.
    fn steps(&self) -> [usize; 3] {
        let step = |axis: usize| {
            let faster = self.store.shape().iter().enumerate().skip(axis + 1);
            let lengths = faster.filter(|&(other, _)| Some(other) != self.axes.time);
            lengths.map(|(_, &length)| length as usize).product()
        };
        [step(self.axes.y), step(self.axes.x), self.axes.channel.map_or(0, step)]
    }

    pub(crate) fn frame(&mut self, index: u64, ahead: bool) -> Result<Bytes, Cause> {
        let (raw, dtype) = (self.raw_frame(index, ahead)?, self.store.dtype());
        let [y_step, x_step, channel_step] = self.steps();
        let little_endian = dtype.len == 1 || (dtype.len == 2 && !dtype.big_endian);
        let in_order = x_step == 1 && raw.len() == self.format.byte_len();
        if dtype.number == Number::Unsigned && little_endian && in_order {
            return Ok(raw);
        }

        let (width, height) = (self.format.width() as usize, self.format.height() as usize);
        let top = if self.format.pixels() == PixelFormat::Mono8 { 255.0 } else { 65535.0 };
        let mut samples = Vec::with_capacity(width * height * self.channels.len());
        for (y, x) in (0..height).flat_map(|y| (0..width).map(move |x| (y, x))) {
            for channel in self.channels.clone() {
                let at = (y * y_step + x * x_step + channel * channel_step) * dtype.len;
                let value = dtype.value(&raw[at..at + dtype.len]);
                // Filters overshoot a little. Far more means that the depth was misjudged.
                if !value.is_finite() || value * self.scale > 1.5 * top {
                    return Err(format!("the pixel in row {y}, column {x} is {value}").into());
                }
                samples.push((value * self.scale + 0.5).clamp(0.0, top) as u16);
            }
        }
        Ok(to_grey(&samples, self.channels.len(), self.format))
    }

    /// The elements of one frame, in the file's type and order.
    fn raw_frame(&mut self, index: u64, ahead: bool) -> Result<Bytes, Cause> {
        let Some(axis) = self.axes.time else {
            return Ok(self.store.read(0, 0..self.store.shape()[0])?.into());
        };
        // A batch has the shape (runs, frames, bytes in a run).
        let product = |lengths: &[u64]| lengths.iter().product::<u64>() as usize;
        let runs = product(&self.store.shape()[..axis]);
        let run_len = product(&self.store.shape()[axis + 1..]) * self.store.dtype().len;
        if !self.batch_frames.contains(&index) {
            let within = |bytes: usize| (bytes / (runs * run_len)).max(1) as u64;
            let (first, count) = match self.store.grain(axis) {
                Some(grain) => {
                    let (start, count) = (index - index % grain, within(MAX_BATCH_BYTES));
                    let first = index - (index - start) % count;
                    (first, count.min(grain - (first - start)))
                }
                None => (index, if ahead { within(BATCH_BYTES) } else { 1 }),
            };
            let written = self.store.written(axis, index).map_err(|lack| lack.to_string())?;
            let (first, end) = (first.max(written.start), (first + count).min(written.end));
            // A batch that fails stays empty, and its frames are lost together.
            let latest = Some(mem::take(&mut self.batch)).filter(|it| it.len() <= BATCH_BYTES);
            let spare = mem::replace(&mut self.earlier, latest.unwrap_or_default()).try_into_mut();
            self.batch_frames = first..end.min(self.stored_len);
            self.batch = self
                .store
                .read_over(axis, self.batch_frames.clone(), spare.unwrap_or_default().into())?
                .into();
        }
        let count = (self.batch_frames.end - self.batch_frames.start) as usize;
        if self.batch.len() != runs * count * run_len {
            return Err("it is stored together with a damaged frame".into());
        }
        let start = (index - self.batch_frames.start) as usize * run_len;
        // A slice keeps its whole batch in memory, so frames of a large one are copied.
        if runs == 1 && (count == 1 || self.batch.len() <= BATCH_BYTES) {
            return Ok(self.batch.slice(start..start + run_len));
        }
        let mut frame = Vec::with_capacity(runs * run_len);
        for run in self.batch[start..].chunks(count * run_len) {
            match run_len {
                1 => frame.push(run[0]),
                _ => frame.extend_from_slice(&run[..run_len]),
            }
        }
        Ok(frame.into())
    }
}

impl<S: Store> Source for Array<S> {
    fn format(&self) -> FrameFormat {
        self.format
    }

    fn len(&self) -> u64 {
        self.axes.frames(self.store.shape())
    }

    fn stored_len(&self) -> u64 {
        self.stored_len
    }

    fn read(&mut self, index: u64, ahead: bool) -> Result<Bytes, LostFrames> {
        let lack = (!self.batch_frames.contains(&index)).then(|| self.lack(index)).flatten();
        if let Some(lack) = lack.filter(|it| index < self.stored_len || *it != Lack::Unwritten) {
            let rest = self.len() - index;
            let is_alike = |ahead| self.lack(index + ahead).as_ref() == Some(&lack);
            let frames = run_length(rest, is_alike);
            let cause = format!("frames {index} to {}: {lack}", index + frames - 1);
            return Err(LostFrames { frames, error: BuildError::read(&self.path, cause) });
        }
        if index >= self.stored_len {
            return Err(LostFrames::cut_off(&self.path, index, self.stored_len, self.len()));
        }
        self.frame(index, ahead).map_err(|cause| {
            let batch_failed = self.batch.is_empty() && self.batch_frames.contains(&index);
            LostFrames {
                frames: if batch_failed { self.batch_frames.end - index } else { 1 },
                error: BuildError::read(&self.path, format!("frame {index}: {cause}")),
            }
        })
    }

    fn release(&mut self) {
        (self.batch, self.earlier, self.batch_frames) = (Bytes::new(), Bytes::new(), 0..0);
    }

    fn metadata(&self) -> Metadata {
        self.metadata.clone()
    }
}
