//! Vector forms of tanh and the sigmoid.

use pulp::Simd;

/// The ratio of polynomials in x² that, times x, is nearest to tanh up to [`SATURATION`]. The highest
/// power is first.
const NUMERATOR: [f32; 4] = [0.027_607_808, 15.995_666, 864.221_7, 7_024.922_4];
const DENOMINATOR: [f32; 4] = [1.0, 148.030_72, 3_205.768_3, 7_024.952_6];
const SATURATION: f32 = 7.0;

/// Within 2e-6 of tanh everywhere.
#[inline(always)]
pub(crate) fn tanh<S: Simd>(simd: S, x: S::f32s) -> S::f32s {
    stretched_tanh(simd, x, 1.0)
}

#[inline(always)]
pub(crate) fn sigmoid<S: Simd>(simd: S, x: S::f32s) -> S::f32s {
    simd.add_f32s(stretched_tanh(simd, x, 2.0), simd.splat_f32s(0.5))
}

/// tanh(x / `width`) / `width`. The compiler works the width into the coefficients.
#[inline(always)]
fn stretched_tanh<S: Simd>(simd: S, x: S::f32s, width: f32) -> S::f32s {
    let x = simd.min_f32s(x, simd.splat_f32s(width * SATURATION));
    let x = simd.max_f32s(x, simd.splat_f32s(-width * SATURATION));
    let (square, step) = (simd.mul_f32s(x, x), width * width);
    let numerator = simd.mul_f32s(x, polynomial(simd, NUMERATOR, [1.0 / step, step], square));
    simd.div_f32s(numerator, polynomial(simd, DENOMINATOR, [1.0, step], square))
}

/// The first coefficient is multiplied by `factor`, and each next one by a `step` more.
#[inline(always)]
fn polynomial<S: Simd>(
    simd: S,
    coefficients: [f32; 4],
    [mut factor, step]: [f32; 2],
    x: S::f32s,
) -> S::f32s {
    let mut sum = simd.splat_f32s(factor * coefficients[0]);
    for &coefficient in &coefficients[1..] {
        factor *= step;
        sum = simd.mul_add_e_f32s(sum, x, simd.splat_f32s(factor * coefficient));
    }
    sum
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_follow_the_standard_library() {
        for x in (-4000..=4000).map(|step| step as f32 / 100.0) {
            assert!((tanh(pulp::Scalar, x) - x.tanh()).abs() < 2e-6, "tanh({x})");
            assert!((sigmoid(pulp::Scalar, x) - 1.0 / (1.0 + (-x).exp())).abs() < 2e-6, "σ({x})");
        }
    }
}
