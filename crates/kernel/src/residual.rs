//! Sums a reconstruction's residual as it is made, so that no window's worth is ever stored.

use pulp::{Scalar, Simd, WithSimd};

use crate::Isa;

/// Standard deviations up to which a pixel's residual is no excess.
pub const EXCESS_FROM: f32 = 2.0;
/// Standard deviations at which a residual is clipped before it is averaged over a window, so
/// that a spark in one frame counts for less than a faint spot in all of them.
pub const CLIP_AT: f32 = 4.0;

/// What is normal at each pixel of a picture.
#[derive(Debug, Clone, PartialEq)]
pub struct PixelScale {
    /// The mean.
    pub mean: Vec<f32>,
    /// One over the spread.
    pub weight: Vec<f32>,
}

/// The sums over one frame's residual.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct ResidualSums {
    /// Of its squares.
    pub squares: f32,
    /// Of the squares of how far each standardised pixel lies beyond [`EXCESS_FROM`].
    pub excess: f32,
}

impl PixelScale {
    /// Sums the residual of one frame, and adds it to `map`, standardised and clipped at
    /// [`CLIP_AT`].
    pub fn sum(
        &self,
        isa: Isa,
        frame: &[f32],
        reconstruction: &[f32],
        map: &mut [f32],
    ) -> ResidualSums {
        isa.run(Sum { inputs: [frame, reconstruction, &self.mean, &self.weight], map })
    }
}

struct Sum<'a> {
    inputs: [&'a [f32]; 4],
    map: &'a mut [f32],
}

impl WithSimd for Sum<'_> {
    type Output = ResidualSums;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> ResidualSums {
        let (inputs, (map, map_rest)) =
            (self.inputs.map(S::as_simd_f32s), S::as_mut_simd_f32s(self.map));
        let [squares, excess] = sum(simd, inputs.map(|(vectors, _)| vectors), map);
        let rest = sum(Scalar, inputs.map(|(_, rest)| rest), map_rest);
        ResidualSums { squares: squares + rest[0], excess: excess + rest[1] }
    }
}

#[inline(always)]
fn sum<S: Simd>(
    simd: S,
    [frame, reconstruction, mean, weight]: [&[S::f32s]; 4],
    map: &mut [S::f32s],
) -> [f32; 2] {
    let zero = simd.splat_f32s(0.0);
    let (mut squares, mut excess) = (zero, zero);
    let pixels = frame.iter().zip(reconstruction).zip(mean.iter().zip(weight));
    for (map, ((&value, &expected), (&mean, &weight))) in map.iter_mut().zip(pixels) {
        let residual = simd.sub_f32s(value, expected);
        let z = simd.mul_f32s(simd.sub_f32s(residual, mean), weight);
        let beyond =
            simd.max_f32s(simd.sub_f32s(simd.abs_f32s(z), simd.splat_f32s(EXCESS_FROM)), zero);
        let clipped =
            simd.max_f32s(simd.min_f32s(z, simd.splat_f32s(CLIP_AT)), simd.splat_f32s(-CLIP_AT));
        squares = simd.mul_add_e_f32s(residual, residual, squares);
        excess = simd.mul_add_e_f32s(beyond, beyond, excess);
        *map = simd.add_f32s(*map, clipped);
    }
    [simd.reduce_sum_f32s(squares), simd.reduce_sum_f32s(excess)]
}
