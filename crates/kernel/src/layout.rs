//! How feature maps lie in memory: channels last, and padded to whole vectors.

use std::ops::{Deref, DerefMut};

use pulp::Simd;

use crate::Shape;

/// Values in a cache line, which is also the widest vector.
pub(crate) const LINE: usize = 16;

/// `channels`, rounded up to whole vectors of any instruction set.
pub(crate) fn padded(channels: usize) -> usize {
    channels.next_multiple_of(LINE)
}

/// A feature map in memory.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Grid {
    pub(crate) side: usize,
    pub(crate) channels: usize,
    /// Values from one pixel to the next. Those beyond `channels` are zero.
    pub(crate) stride: usize,
}

impl Grid {
    pub(crate) fn padded(Shape { side, channels }: Shape) -> Self {
        Self { side, channels, stride: padded(channels) }
    }

    /// Few channels take only half a line, so that two pixels share the widest vector.
    pub(crate) fn packed(shape: Shape) -> Self {
        let stride = if shape.channels <= LINE / 2 { LINE / 2 } else { padded(shape.channels) };
        Self { stride, ..Self::padded(shape) }
    }

    /// A grey frame, one value a pixel.
    pub(crate) fn frame(side: usize) -> Self {
        Self { side, channels: 1, stride: 1 }
    }

    pub(crate) fn len(self) -> usize {
        self.side * self.side * self.stride
    }

    pub(crate) fn offset(self, y: usize, x: usize) -> usize {
        (y * self.side + x) * self.stride
    }
}

/// Zeroed values that start on a cache line, so that no vector load straddles two.
#[derive(Debug)]
pub(crate) struct Aligned {
    values: Vec<f32>,
    start: usize,
}

impl Aligned {
    pub(crate) fn zeros(len: usize) -> Self {
        let mut values = vec![0.0; len + LINE];
        let start = values.as_ptr().addr().wrapping_neg() / size_of::<f32>() % LINE;
        values.truncate(start + len);
        Self { values, start }
    }

    pub(crate) fn from_fn(len: usize, value: impl Fn(usize) -> f32) -> Self {
        let mut aligned = Self::zeros(len);
        for (at, slot) in aligned.iter_mut().enumerate() {
            *slot = value(at);
        }
        aligned
    }
}

impl Deref for Aligned {
    type Target = [f32];

    #[inline(always)]
    fn deref(&self) -> &[f32] {
        &self.values[self.start..]
    }
}

impl DerefMut for Aligned {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [f32] {
        &mut self.values[self.start..]
    }
}

/// The whole vectors in `values`.
#[inline(always)]
pub(crate) fn vectors<S: Simd>(values: &[f32]) -> &[S::f32s] {
    S::as_simd_f32s(values).0
}

/// The whole vectors in `values`.
#[inline(always)]
pub(crate) fn vectors_mut<S: Simd>(values: &mut [f32]) -> &mut [S::f32s] {
    S::as_mut_simd_f32s(values).0
}
