//! The autoencoder that an architecture describes.

use burn::module::{ModuleMapper, ModuleVisitor, Param, ParamId};
use burn::prelude::*;
use burn::tensor::Gradients;
use burn::tensor::activation::relu;
use meltwatch_kernel::{RECURRENT_KERNEL, Weights};

use crate::NetError;
use crate::conv_lstm::{ConvLstm, ConvLstmConfig};
use crate::spatial::Spatial;

/// The fields are in the order in which [`Weights`] lists their tensors.
#[derive(Module, Debug)]
pub(crate) struct Autoencoder {
    encoder: Vec<Spatial>,
    cells: Option<[ConvLstm; 3]>,
    decoder: Vec<Spatial>,
    window: usize,
    rectified: bool,
}

impl Autoencoder {
    pub(crate) fn new(weights: &Weights, device: &Device) -> Self {
        let architecture = weights.architecture();
        let spatial = |(layer, input)| Spatial::new(layer, input, device);
        let cells = architecture.cells().map(|cells| {
            cells.map(|(input, width)| {
                ConvLstmConfig::new([input.channels, width], input.side, RECURRENT_KERNEL)
                    .init(device)
            })
        });
        let blank = Self {
            encoder: architecture.encoder_layers().map(spatial).collect(),
            cells,
            decoder: architecture.decoder_layers().map(spatial).collect(),
            window: architecture.window,
            rectified: architecture.recurrent.is_some_and(|recurrent| recurrent.rectified),
        };
        blank.map(&mut Load { values: weights.values(), device })
    }

    /// The gradient of `loss` with respect to each parameter, in the order of [`Weights`].
    pub(crate) fn gradient(&self, loss: Tensor<1>) -> Result<Vec<f32>, NetError> {
        let mut gather = Gather { gradients: loss.backward(), parts: Vec::new() };
        self.visit(&mut gather);
        read(Tensor::cat(gather.parts, 0))
    }

    /// Encodes and reconstructs a batch of windows.
    ///
    /// # Shapes
    ///
    /// - frames: `[window * batch, 1, side, side]`, first every window's first frame, and so on
    /// - bottleneck: `[batch, bottleneck_len]`
    /// - logits of the reconstruction: as frames
    pub(crate) fn forward(&self, frames: Tensor<4>) -> (Tensor<2>, Tensor<4>) {
        let apply = |input, layer: &Spatial| layer.forward_rectified(input);
        let rectify = |states: Tensor<4>| if self.rectified { relu(states) } else { states };
        let encoded = self.encoder.iter().fold(frames, apply);
        let (bottleneck, decoded) = match &self.cells {
            None => (encoded.clone(), encoded),
            Some([outer, inner, decoding]) => {
                let run = |cell: &ConvLstm, input| {
                    cell.forward(cell.project(input).chunk(self.window, 0))
                };
                let states = rectify(Tensor::cat(run(outer, encoded), 0));
                let bottleneck = rectify(run(inner, states).swap_remove(self.window - 1));
                let repeated = vec![decoding.project(bottleneck.clone()); self.window];
                (bottleneck, rectify(Tensor::cat(decoding.forward(repeated), 0)))
            }
        };
        let last = self.decoder.len() - 1;
        let logits = self.decoder[last].forward(self.decoder[..last].iter().fold(decoded, apply));
        (bottleneck.permute([0, 2, 3, 1]).flatten(1, 3), logits)
    }
}

/// The values of a tensor, on the host.
pub(crate) fn read<const D: usize>(tensor: Tensor<D>) -> Result<Vec<f32>, NetError> {
    tensor.try_into_vec_as().map_err(|error| NetError::Device(error.to_string()))
}

/// Fills each parameter from the front of `values`.
struct Load<'a> {
    values: &'a [f32],
    device: &'a Device,
}

impl ModuleMapper for Load<'_> {
    fn map_float<const D: usize>(&mut self, param: Param<Tensor<D>>) -> Param<Tensor<D>> {
        let shape = param.lazy_shape();
        let (values, rest) = self.values.split_at(shape.num_elements());
        self.values = rest;
        let tensor = Tensor::from_data(TensorData::new(values.to_vec(), shape), self.device);
        let tensor = if self.device.is_autodiff() { tensor.require_grad() } else { tensor };
        Param::initialized(ParamId::new(), tensor)
    }
}

struct Gather {
    gradients: Gradients,
    parts: Vec<Tensor<1>>,
}

impl ModuleVisitor for Gather {
    fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
        let value = param.val();
        let unused = || Tensor::zeros(value.shape(), &value.device().inner());
        self.parts.push(value.grad(&self.gradients).unwrap_or_else(unused).reshape([-1]));
    }
}
