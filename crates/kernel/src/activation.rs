//! Vector forms of tanh and the sigmoid.

use pulp::Simd;

/// Lambert's continued fraction for tanh, cut off after nine terms, as a ratio of polynomials in
/// x², highest power first.
const NUMERATOR: [f32; 5] = [1.0, 990.0, 135_135.0, 4_729_725.0, 34_459_425.0];
const DENOMINATOR: [f32; 5] = [45.0, 13_860.0, 945_945.0, 16_216_200.0, 34_459_425.0];
/// Where that ratio reaches 1.
const SATURATION: f32 = 6.297;

/// Within 1e-5 of tanh everywhere.
#[inline(always)]
pub(crate) fn tanh<S: Simd>(simd: S, x: S::f32s) -> S::f32s {
    let x = simd.min_f32s(x, simd.splat_f32s(SATURATION));
    let x = simd.max_f32s(x, simd.splat_f32s(-SATURATION));
    let square = simd.mul_f32s(x, x);
    let numerator = simd.mul_f32s(x, polynomial(simd, NUMERATOR, square));
    simd.div_f32s(numerator, polynomial(simd, DENOMINATOR, square))
}

#[inline(always)]
pub(crate) fn sigmoid<S: Simd>(simd: S, x: S::f32s) -> S::f32s {
    let half = simd.splat_f32s(0.5);
    simd.mul_add_e_f32s(tanh(simd, simd.mul_f32s(x, half)), half, half)
}

#[inline(always)]
fn polynomial<S: Simd>(simd: S, coefficients: [f32; 5], x: S::f32s) -> S::f32s {
    let mut sum = simd.splat_f32s(coefficients[0]);
    for &coefficient in &coefficients[1..] {
        sum = simd.mul_add_e_f32s(sum, x, simd.splat_f32s(coefficient));
    }
    sum
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_follow_the_standard_library() {
        for x in (-4000..=4000).map(|step| step as f32 / 100.0) {
            assert!((tanh(pulp::Scalar, x) - x.tanh()).abs() < 1e-5, "tanh({x})");
            assert!((sigmoid(pulp::Scalar, x) - 1.0 / (1.0 + (-x).exp())).abs() < 1e-5, "σ({x})");
        }
    }
}
