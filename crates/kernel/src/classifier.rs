//! The classifier on the bottleneck.

use pulp::{Simd, WithSimd};

use crate::layout::{Aligned, padded, vectors};
use crate::weights::Tensors;
use crate::{CLASSES, Isa, Shape};

/// For each pixel p of the bottleneck b, and each class:
///
/// ```text
/// evidence = output · relu(local · b[p] + global · b + bias[p]) + output bias
/// ```
///
/// Vectors run across the hidden channels, which are padded with zeros.
#[derive(Debug)]
pub(crate) struct Dense {
    isa: Isa,
    channels: usize,
    /// Values from one row of weights to the next.
    stride: usize,
    local: Aligned,
    global: Aligned,
    bias: Aligned,
    output: Aligned,
    output_bias: Vec<f32>,
}

impl Dense {
    pub(crate) fn new(isa: Isa, input: Shape, hidden: usize, tensors: &mut Tensors) -> Self {
        let (pixels, stride) = (input.side.pow(2), padded(hidden));
        let rows = [input.channels, pixels * input.channels, pixels, CLASSES];
        let [local, global, bias, output] = rows.map(|rows| {
            let values = tensors.take(rows * hidden);
            Aligned::from_fn(rows * stride, |at| match at % stride {
                column if column < hidden => values[at / stride * hidden + column],
                _ => 0.0,
            })
        });
        let output_bias = tensors.take(CLASSES).to_vec();
        Self { isa, channels: input.channels, stride, local, global, bias, output, output_bias }
    }

    /// Fills `evidence` for one `bottleneck`.
    pub(crate) fn apply(&self, bottleneck: &[f32], evidence: &mut [f32]) {
        self.isa.run(Pass { dense: self, bottleneck, evidence });
    }
}

struct Pass<'a> {
    dense: &'a Dense,
    bottleneck: &'a [f32],
    evidence: &'a mut [f32],
}

impl WithSimd for Pass<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { dense, bottleneck, evidence } = self;
        let (pixels, width) = (evidence.len() / CLASSES, dense.stride / S::F32_LANES);
        for (evidence, &bias) in evidence.chunks_mut(pixels).zip(&dense.output_bias) {
            evidence.fill(bias);
        }
        let zero = simd.splat_f32s(0.0);
        for column in 0..width {
            let [local, global, bias, output] =
                [&dense.local, &dense.global, &dense.bias, &dense.output]
                    .map(|rows| vectors::<S>(rows)[column..].iter().step_by(width));
            let shared = dot(simd, zero, bottleneck, global);
            for (pixel, (values, &bias)) in bottleneck.chunks(dense.channels).zip(bias).enumerate()
            {
                let hidden = dot(simd, simd.add_f32s(shared, bias), values, local.clone());
                let hidden = simd.max_f32s(hidden, zero);
                for (class, &weight) in output.clone().enumerate() {
                    let product = simd.mul_f32s(hidden, weight);
                    evidence[class * pixels + pixel] += simd.reduce_sum_f32s(product);
                }
            }
        }
    }
}

/// Adds each of `values` times its row to `sum`.
#[inline(always)]
fn dot<'a, S: Simd>(
    simd: S,
    mut sum: S::f32s,
    values: &[f32],
    rows: impl Iterator<Item = &'a S::f32s>,
) -> S::f32s {
    for (&value, &row) in values.iter().zip(rows) {
        sum = simd.mul_add_e_f32s(simd.splat_f32s(value), row, sum);
    }
    sum
}
