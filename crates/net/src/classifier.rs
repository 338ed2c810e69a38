//! The small network on the bottleneck that tells altered windows from sound ones.

use burn::module::{Initializer, Param};
use burn::prelude::*;
use burn::tensor::activation::relu;
use meltwatch_kernel::{CLASSES, Shape};

/// Weighs each pixel of the bottleneck beside the whole of it.
#[derive(Module, Debug)]
pub(crate) struct Classifier {
    local: Param<Tensor<2>>,
    global: Param<Tensor<2>>,
    bias: Param<Tensor<3>>,
    output: Param<Tensor<2>>,
    output_bias: Param<Tensor<1>>,
}

impl Classifier {
    pub(crate) fn new(Shape { side, channels }: Shape, hidden: usize, device: &Device) -> Self {
        let rows = |rows| Initializer::Zeros.init([rows, hidden], device);
        Self {
            local: rows(channels),
            global: rows(side * side * channels),
            bias: Initializer::Zeros.init([1, side * side, hidden], device),
            output: rows(CLASSES),
            output_bias: Initializer::Zeros.init([CLASSES], device),
        }
    }

    /// The logarithm of the odds of each class at each pixel, against a sound window.
    ///
    /// # Shapes
    ///
    /// - bottleneck: `[batch, side * side * channels]`
    /// - output: `[batch, CLASSES * side * side]`
    pub(crate) fn forward(&self, bottleneck: Tensor<2>) -> Tensor<2> {
        let ([batch, len], [_, pixels, hidden]) = (bottleneck.dims(), self.bias.dims());
        let local = bottleneck.clone().reshape([batch * pixels, len / pixels]);
        let local = local.matmul(self.local.val()).reshape([batch, pixels, hidden]);
        let global = bottleneck.matmul(self.global.val()).unsqueeze_dim(1);
        let features: Tensor<2> = relu(local + global + self.bias.val()).flatten(0, 1);
        let evidence =
            features.matmul(self.output.val().transpose()) + self.output_bias.val().unsqueeze();
        evidence.reshape([batch, pixels, CLASSES]).swap_dims(1, 2).flatten(1, 2)
    }
}
