//! The autoencoder that an architecture describes.

use burn::module::{Initializer, ModuleMapper, ModuleVisitor, Param, ParamId};
use burn::prelude::*;
use burn::tensor::Gradients;
use burn::tensor::activation::{relu, sigmoid};
use meltwatch_kernel::{CONTEXT, Context, RECURRENT_KERNEL, Weights};

use crate::NetError;
use crate::classifier::Classifier;
use crate::conv_lstm::{ConvLstm, ConvLstmConfig};
use crate::spatial::Spatial;
use crate::whitening::Whitener;

/// The fields are in the order in which [`Weights`] lists their tensors.
#[derive(Module, Debug)]
pub(crate) struct Autoencoder {
    encoder: Vec<Spatial>,
    cells: Option<[ConvLstm; 3]>,
    decoder: Vec<Spatial>,
    /// From a frame's modes and context, and from the modes' steps, to the first cell's gates.
    context: Option<[Param<Tensor<2>>; 2]>,
    classifier: Option<Classifier>,
    whitener: Option<Whitener>,
    side: usize,
    window: usize,
    rebuilt: usize,
    rectified: bool,
}

/// What the first half of the network makes of a batch of windows.
pub(crate) struct Encoded {
    /// The pictures that are to be rebuilt, as the network reads them: `[pixels, batch]`.
    pub(crate) frames: Vec<Tensor<2>>,
    /// `[channels, side, side, batch]`
    pub(crate) bottleneck: Tensor<4>,
}

impl Encoded {
    /// The bottleneck as `[batch, bottleneck_len]`.
    pub(crate) fn vectors(&self) -> Tensor<2> {
        self.bottleneck.clone().permute([3, 1, 2, 0]).flatten(1, 3)
    }
}

impl Autoencoder {
    pub(crate) fn new(weights: &Weights, device: &Device) -> Self {
        let architecture = weights.architecture();
        let spatial = |(layer, input)| Spatial::new(layer, input, device);
        let cells = architecture.cells().map(|cells| {
            cells.map(|(input, width)| {
                ConvLstmConfig::new(
                    [input.channels, width],
                    input.side,
                    [architecture.input_kernel(), RECURRENT_KERNEL],
                )
                .init(device)
            })
        });
        let (classifier, bottleneck) = (architecture.classifier, architecture.bottleneck());
        let blank = Self {
            encoder: architecture.encoder_layers().map(spatial).collect(),
            cells,
            decoder: architecture.decoder_layers().map(spatial).collect(),
            context: classifier.zip(architecture.recurrent).map(|(classifier, recurrent)| {
                let gates = 4 * recurrent.outer * bottleneck.side.pow(2);
                [classifier.modes + CONTEXT + 1, classifier.modes]
                    .map(|numbers| Initializer::Zeros.init([gates, numbers], device))
            }),
            classifier: classifier.map(|shape| Classifier::new(bottleneck, shape.hidden, device)),
            whitener: weights.whitening().map(|whitening| Whitener::new(whitening, device)),
            side: architecture.side,
            window: architecture.window,
            rebuilt: architecture.rebuilt(),
            rectified: architecture.recurrent.is_some_and(|recurrent| recurrent.rectified),
        };
        blank.map(&mut Load { values: weights.values(), device })
    }

    /// The gradient of `loss` with respect to each trained parameter, in the order of [`Weights`].
    pub(crate) fn gradient(&self, loss: Tensor<1>) -> Result<Vec<f32>, NetError> {
        let mut gather = Gather { gradients: loss.backward(), parts: Vec::new() };
        self.visit(&mut gather);
        read(Tensor::cat(gather.parts, 0))
    }

    /// Encodes a batch of windows, whose `contexts` come one window after another.
    ///
    /// # Shapes
    ///
    /// - levels, from 0 to 255: `[batch, window * pixels]`
    pub(crate) fn encode(&self, levels: Tensor<2>, contexts: &[Context]) -> Encoded {
        let ([batch, _], device, side) = (levels.dims(), levels.device(), self.side);
        // One step's frames stay in the CPU's cache. All steps at once take a GPU the fewest dispatches.
        let together = if device.is_autodiff() { 1 } else { self.window };
        let groups = self.window / together;
        // With the batch innermost, every copy and every product runs over long rows.
        let steps = |values: Tensor<2>| {
            let len = values.dims()[1] / self.window;
            let values = values.reshape([batch, groups, together, len]).permute([1, 3, 2, 0]);
            let values: Tensor<1> = values.flatten(0, 3);
            values.reshape([groups * len, together * batch]).chunk(groups, 0)
        };
        let contexts =
            TensorData::new(contexts.as_flattened().to_vec(), [batch, self.window * CONTEXT]);
        let mut modes = None;
        let read = |(levels, context): (Tensor<2>, Tensor<2>)| match &self.whitener {
            Some(whitener) => whitener.forward(levels, context, batch, &mut modes),
            None => (levels / 255.0, context),
        };
        let inputs = steps(levels).into_iter().zip(steps(Tensor::from_data(contexts, &device)));
        let (frames, numbers): (Vec<_>, Vec<_>) = inputs.map(read).unzip();
        let encode = |frame: &Tensor<2>| {
            let frame = frame.clone().reshape([1, side, side, together * batch]);
            self.encoder.iter().fold(frame, |input, layer| layer.forward_rectified(input))
        };
        let mut maps = by_step(frames.iter().map(encode).collect(), together);
        let (mut frames, numbers) = (by_step(frames, together), by_step(numbers, together));
        if let Some([outer, inner, _]) = &self.cells {
            let weight = self.context.as_ref().map(|[a, b]| Tensor::cat(vec![a.val(), b.val()], 1));
            let states = outer.forward(maps, |step, gates| match &weight {
                Some(weight) => gates + weight.clone().matmul(numbers[step].clone()),
                None => gates,
            });
            maps = self.rectify(inner.forward(self.rectify(states), |_, gates| gates));
        }
        frames.drain(..self.window - self.rebuilt);
        Encoded { frames, bottleneck: maps.swap_remove(self.window - 1) }
    }

    /// The classifier's evidence as `[batch, evidence_len]`, if there is a classifier.
    pub(crate) fn classify(&self, encoded: &Encoded) -> Option<Tensor<2>> {
        self.classifier.as_ref().map(|classifier| classifier.forward(encoded.vectors()))
    }

    /// The decoder's output at each step, before [`Autoencoder::activate`].
    ///
    /// # Shapes
    ///
    /// - bottleneck: `[channels, side, side, batch]`
    /// - output, at each step: `[pixels, batch]`
    pub(crate) fn decode(&self, bottleneck: Tensor<4>) -> Vec<Tensor<2>> {
        let mut maps = vec![bottleneck; self.rebuilt];
        if let Some([.., cell]) = &self.cells {
            maps = self.rectify(cell.forward(maps, |_, gates| gates));
        }
        let last = self.decoder.len() - 1;
        let decode = |map| {
            let map = self.decoder[..last].iter().fold(map, |map, it| it.forward_rectified(map));
            self.decoder[last].forward(map).flatten(0, 2)
        };
        maps.into_iter().map(decode).collect()
    }

    /// From the decoder's output to the reconstruction.
    pub(crate) fn activate(&self, output: Tensor<2>) -> Tensor<2> {
        if self.whitener.is_some() { output } else { sigmoid(output) }
    }

    fn rectify(&self, states: Vec<Tensor<4>>) -> Vec<Tensor<4>> {
        if self.rectified { states.into_iter().map(relu).collect() } else { states }
    }
}

/// Takes apart `groups`, each of which has so many `steps` along its last axis.
fn by_step<const D: usize>(groups: Vec<Tensor<D>>, steps: usize) -> Vec<Tensor<D>> {
    match steps {
        1 => groups,
        _ => groups.into_iter().flat_map(|group| group.chunk(steps, D - 1)).collect(),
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
