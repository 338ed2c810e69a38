//! Samples as rows of a matrix.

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

/// Sums `term` over pairs of values, in an order that vectorises.
#[inline]
fn sum_pairs(a: &[f32], b: &[f32], term: impl Fn(f32, f32) -> f32) -> f32 {
    let ((a_blocks, a_rest), (b_blocks, b_rest)) = (a.as_chunks::<16>(), b.as_chunks::<16>());
    // The loop is compiled again for the widest vectors that the processor has.
    let sums = pulp::Arch::new().dispatch(
        #[inline(always)]
        || {
            let mut sums = [0.0; 16];
            for (a, b) in a_blocks.iter().zip(b_blocks) {
                for lane in 0..16 {
                    sums[lane] += term(a[lane], b[lane]);
                }
            }
            sums
        },
    );
    sums.into_iter().chain(a_rest.iter().zip(b_rest).map(|(&a, &b)| term(a, b))).sum()
}

pub(crate) fn centred(sample: &[f32], mean: &[f32]) -> Vec<f32> {
    sample.iter().zip(mean).map(|(value, mean)| value - mean).collect()
}

pub(crate) fn dot(a: &[f32], b: &[f32]) -> f32 {
    sum_pairs(a, b, |a, b| a * b)
}

pub(crate) fn distance(a: &[f32], b: &[f32]) -> f32 {
    sum_pairs(a, b, |a, b| (a - b) * (a - b)).sqrt()
}
