//! The layers that treat each frame on its own.

use burn::module::Param;
use burn::nn::PaddingConfig2d;
use burn::nn::conv::{Conv2d, Conv2dConfig, ConvTranspose2d, ConvTranspose2dConfig};
use burn::nn::pool::{MaxPool2d, MaxPool2dConfig};
use burn::prelude::*;
use burn::tensor::activation::relu;
use meltwatch_kernel::{Layer, Shape};

/// One [`Layer`] with its parameters.
#[derive(Module, Debug)]
pub(crate) enum Spatial {
    Conv(Conv2d),
    ConvTranspose(ConvTranspose2d),
    MaxPool(MaxPool2d),
    Upsample(Upsample),
}

/// Repeats each pixel to a square.
#[derive(Module, Debug)]
pub(crate) struct Upsample {
    factor: usize,
}

impl Spatial {
    pub(crate) fn new(layer: Layer, input: Shape, device: &Device) -> Self {
        match layer {
            Layer::Conv(filter) => {
                let before = filter.padding();
                let after = filter.kernel - filter.stride - before;
                let config =
                    Conv2dConfig::new([input.channels, filter.channels], [filter.kernel; 2])
                        .with_stride([filter.stride; 2])
                        .with_padding(PaddingConfig2d::Explicit(before, before, after, after));
                Self::Conv(config.init(device))
            }
            Layer::ConvTranspose(filter) => {
                let config = ConvTranspose2dConfig::new(
                    [input.channels, filter.channels],
                    [filter.kernel; 2],
                )
                .with_stride([filter.stride; 2])
                .with_padding([filter.padding(); 2]);
                Self::ConvTranspose(config.init(device))
            }
            Layer::MaxPool(factor) => {
                Self::MaxPool(MaxPool2dConfig::new([factor; 2]).with_strides([factor; 2]).init())
            }
            Layer::Upsample(factor) => Self::Upsample(Upsample { factor }),
        }
    }

    /// Applies the layer without its activation.
    ///
    /// # Shapes
    ///
    /// - input: `[channels_in, side_in, side_in, images]`
    /// - output: `[channels_out, side_out, side_out, images]`
    pub(crate) fn forward(&self, input: Tensor<4>) -> Tensor<4> {
        // Kernels that do not overlap are one matrix product, which trains several times as fast.
        let [channels, side, _, images] = input.dims();
        let biased = |output: Tensor<2>, bias: &Option<Param<Tensor<1>>>| match bias {
            Some(bias) => output + bias.val().unsqueeze_dim(1),
            None => output,
        };
        match self {
            Self::Conv(conv) if conv.kernel_size == conv.stride => {
                let ([outputs, _, k, _], side) = (conv.weight.dims(), side / conv.stride[0]);
                let blocks = input.reshape([channels, side, k, side, k, images]);
                let blocks = blocks.permute([0, 2, 4, 1, 3, 5]);
                let blocks = blocks.reshape([channels * k * k, side * side * images]);
                let output = conv.weight.val().flatten::<2>(1, 3).matmul(blocks);
                biased(output, &conv.bias).reshape([outputs, side, side, images])
            }
            Self::ConvTranspose(conv) if conv.kernel_size == conv.stride => {
                let [_, outputs, k, _] = conv.weight.dims();
                let weight = conv.weight.val().flatten::<2>(1, 3).transpose();
                let blocks = weight.matmul(input.flatten(1, 3));
                let blocks = blocks.reshape([outputs, k, k, side, side, images]);
                let output = blocks.permute([0, 3, 1, 4, 2, 5]).flatten(1, 5);
                biased(output, &conv.bias).reshape([outputs, side * k, side * k, images])
            }
            _ => self.forward_images_first(input.permute([3, 0, 1, 2])).permute([1, 2, 3, 0]),
        }
    }

    /// The same in burn's own layout, `[images, channels, side, side]`.
    fn forward_images_first(&self, input: Tensor<4>) -> Tensor<4> {
        let [images, channels, side, _] = input.dims();
        match self {
            Self::Conv(conv) => conv.forward(input),
            Self::ConvTranspose(conv) => {
                // burn crops both edges alike, which leaves an odd pixel below and to the right.
                let (output, side) = (conv.forward(input), side * conv.stride[0]);
                match output.dims()[2] == side {
                    true => output,
                    false => output.narrow(2, 0, side).narrow(3, 0, side),
                }
            }
            Self::MaxPool(pool) => pool.forward(input),
            &Self::Upsample(Upsample { factor }) => input
                .reshape([images * channels, side, 1, side, 1])
                .expand([images * channels, side, factor, side, factor])
                .reshape([images, channels, side * factor, side * factor]),
        }
    }

    /// Applies the layer and, after a convolution, a ReLU.
    pub(crate) fn forward_rectified(&self, input: Tensor<4>) -> Tensor<4> {
        match self {
            Self::Conv(_) | Self::ConvTranspose(_) => relu(self.forward(input)),
            Self::MaxPool(_) | Self::Upsample(_) => self.forward(input),
        }
    }
}
