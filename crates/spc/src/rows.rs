//! Samples as rows of a matrix.

use pulp::{Arch, Simd, WithSimd};

use crate::SpcError;

/// Finite samples of equal length, one after another.
#[derive(Debug, Clone, Copy)]
pub struct Rows<'a> {
    values: &'a [f32],
    width: usize,
}

impl<'a> Rows<'a> {
    /// Refuses values that are not finite or do not make whole rows.
    pub fn new(values: &'a [f32], width: usize) -> Result<Self, SpcError> {
        if width == 0 || !values.len().is_multiple_of(width) {
            return Err(SpcError::Ragged { len: values.len(), width });
        }
        if !values.iter().all(|value| value.is_finite()) {
            return Err(SpcError::NotFinite);
        }
        Ok(Self { values, width })
    }

    pub(crate) fn count(self) -> usize {
        self.values.len() / self.width
    }

    pub(crate) fn width(self) -> usize {
        self.width
    }

    pub(crate) fn row(self, index: usize) -> &'a [f32] {
        &self.values[index * self.width..][..self.width]
    }

    pub(crate) fn iter(self) -> impl Iterator<Item = &'a [f32]> {
        self.values.chunks_exact(self.width)
    }
}

pub(crate) fn centred(sample: &[f32], mean: &[f32]) -> Vec<f32> {
    sample.iter().zip(mean).map(|(value, mean)| value - mean).collect()
}

/// In the processor's widest vectors, since every window's T² is made of these.
pub fn dot(a: &[f32], b: &[f32]) -> f32 {
    struct Dot<'a>(&'a [f32], &'a [f32]);
    impl WithSimd for Dot<'_> {
        type Output = f32;
        #[inline(always)]
        fn with_simd<S: Simd>(self, simd: S) -> f32 {
            let ((a, a_rest), (b, b_rest)) = (S::as_simd_f32s(self.0), S::as_simd_f32s(self.1));
            let rest =
                simd.mul_f32s(simd.partial_load_f32s(a_rest), simd.partial_load_f32s(b_rest));
            // Two sums take turns, or each addition would wait for the one before.
            let mut sums = (rest, simd.splat_f32s(0.0));
            for (&a, &b) in a.iter().zip(b) {
                sums = (sums.1, simd.mul_add_e_f32s(a, b, sums.0));
            }
            simd.reduce_sum_f32s(simd.add_f32s(sums.0, sums.1))
        }
    }
    Arch::new().dispatch(Dot(a, b))
}

/// Summed in an order that vectorises.
pub(crate) fn distance(a: &[f32], b: &[f32]) -> f32 {
    let ((a_blocks, a_rest), (b_blocks, b_rest)) = (a.as_chunks::<16>(), b.as_chunks::<16>());
    let mut sums = [0.0; 16];
    for (a, b) in a_blocks.iter().zip(b_blocks) {
        for lane in 0..16 {
            sums[lane] += (a[lane] - b[lane]).powi(2);
        }
    }
    let rest = a_rest.iter().zip(b_rest).map(|(a, b)| (a - b).powi(2));
    sums.into_iter().chain(rest).sum::<f32>().sqrt()
}
