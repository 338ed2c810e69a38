//! The convolutional LSTM of Shi et al. (2015), with peepholes.

use std::iter::repeat_n;

use burn::module::{Initializer, Param};
use burn::prelude::*;

/// Configuration to create a [`ConvLstm`] with [`ConvLstmConfig::init`].
#[derive(Config, Debug)]
pub(crate) struct ConvLstmConfig {
    /// The input and the hidden channels.
    channels: [usize; 2],
    /// The side of the square feature maps. Each of their pixels has its own peepholes.
    side: usize,
    /// The sides of the square kernels over the input and the state, padded on the right and below.
    kernel_sizes: [usize; 2],
}

impl ConvLstmConfig {
    /// Initialises a new cell.
    pub(crate) fn init(&self, device: &Device) -> ConvLstm {
        let ([input, hidden], [j, k]) = (self.channels, self.kernel_sizes);
        ConvLstm {
            from_input: Initializer::Zeros.init([4 * hidden, input, j, j], device),
            bias: Initializer::Zeros.init([4 * hidden, 1], device),
            from_hidden: Initializer::Zeros.init([4 * hidden, hidden, k, k], device),
            peepholes: Initializer::Zeros.init([3, hidden, self.side, self.side], device),
        }
    }
}

/// A ConvLSTM cell. With ∗ for convolution and ⊙ for the element-wise product:
///
/// ```text
/// I = σ(Wxi ∗ X + Whi ∗ H + Wmi ⊙ M + Bi)
/// F = σ(Wxf ∗ X + Whf ∗ H + Wmf ⊙ M + Bf)
/// M′ = F ⊙ M + I ⊙ tanh(Wxm ∗ X + Whm ∗ H + Bm)
/// O = σ(Wxo ∗ X + Who ∗ H + Wmo ⊙ M′ + Bo)
/// H′ = O ⊙ tanh(M′)
/// ```
#[derive(Module, Debug)]
pub(crate) struct ConvLstm {
    /// Wx of the input, forget, candidate and output gates.
    from_input: Param<Tensor<4>>,
    /// B of the same.
    bias: Param<Tensor<2>>,
    /// Wh of the same.
    from_hidden: Param<Tensor<4>>,
    /// Wm of the input, forget and output gates.
    peepholes: Param<Tensor<4>>,
}

impl ConvLstm {
    /// Runs from a zero state and returns the hidden state after each step. `offset` may add to a
    /// step's gates.
    ///
    /// # Shapes
    ///
    /// - input, at each step: `[input_channels, side, side, batch]`
    /// - gates: `[4 * hidden_channels * side * side, batch]`
    /// - output, at each step: `[hidden_channels, side, side, batch]`
    pub(crate) fn forward(
        &self,
        inputs: Vec<Tensor<4>>,
        offset: impl Fn(usize, Tensor<2>) -> Tensor<2>,
    ) -> Vec<Tensor<4>> {
        let ([_, side, _, batch], device) = (inputs[0].dims(), inputs[0].device());
        // Both convolutions are one matrix product over the rows that their kernels reach.
        let (weights, width) =
            ([self.from_input.val(), self.from_hidden.val()], self.from_hidden.dims()[1]);
        let taps = taps(weights.each_ref().map(|weight| weight.dims()), side, &device);
        let weight = Tensor::<2>::cat(weights.map(|weight| weight.flatten(1, 3)).into(), 1);
        let padding = Tensor::zeros([1, batch], &device);
        let [peep_input, peep_forget, peep_output] = split(self.peepholes.val().reshape([-1, 1]));
        let mut hidden = Tensor::zeros([width * side * side, batch], &device);
        let mut memory = hidden.clone();
        let step = |(step, input): (usize, Tensor<4>)| {
            let rows = Tensor::cat(vec![input.flatten(0, 2), hidden.clone(), padding.clone()], 0);
            let rows =
                rows.select(0, taps.clone()).reshape([weight.dims()[1], side * side * batch]);
            let gates = weight.clone().matmul(rows) + self.bias.val();
            let [input, forget, candidate, output] =
                split(offset(step, gates.reshape([4 * width * side * side, batch])));
            let input = sigmoid(input + memory.clone() * peep_input.clone());
            let forget = sigmoid(forget + memory.clone() * peep_forget.clone());
            memory = forget * memory.clone() + input * tanh(candidate);
            hidden = sigmoid(output + memory.clone() * peep_output.clone()) * tanh(memory.clone());
            hidden.clone().reshape([width, side, side, batch])
        };
        inputs.into_iter().enumerate().map(step).collect()
    }
}

/// For each channel, tap and pixel of two convolutions with weights of these `shapes`, the row of their
/// stacked feature maps that it reads. The row after the last stands for the padding.
fn taps(shapes: [[usize; 4]; 2], side: usize, device: &Device) -> Tensor<1, Int> {
    let kernels =
        shapes.into_iter().flat_map(|[_, channels, kernel, _]| repeat_n(kernel, channels));
    let (pixels, mut rows) = (side * side, Vec::new());
    let padding = kernels.clone().count() * pixels;
    for (channel, kernel) in kernels.enumerate() {
        rows.extend((0..kernel * kernel * pixels).map(|at| {
            let (tap, pixel) = (at / pixels, at % pixels);
            let (y, x) = (pixel / side + tap / kernel, pixel % side + tap % kernel);
            (if y < side && x < side { channel * pixels + y * side + x } else { padding }) as i32
        }));
    }
    Tensor::from_data(rows.as_slice(), device)
}

// In training on the CPU, burn's own two are several times as slow: one branches on each value's
// sign, and the other calls a slower function of the C library. In scoring on a GPU, what counts is
// the number of operations, since each is a dispatch.

fn sigmoid(input: Tensor<2>) -> Tensor<2> {
    match input.device().is_autodiff() {
        true => logistic(input, 1.0, 0.0),
        false => (input.neg().exp() + 1.0).recip(),
    }
}

fn tanh(input: Tensor<2>) -> Tensor<2> {
    if input.device().is_autodiff() { logistic(input, 2.0, -1.0) } else { input.tanh() }
}

/// k·σ(k·x) + offset. Its slope is worked out here, and enters as a constant factor.
fn logistic(input: Tensor<2>, k: f32, offset: f32) -> Tensor<2> {
    let plain = input.clone().detach();
    let value = ((plain.clone() * -k).exp() + 1.0).recip();
    let slope = (value.clone() * -(k * k) + k * k) * value.clone();
    let value = if k == 1.0 { value } else { value * k + offset };
    (input - plain) * slope + value
}

fn split<const PARTS: usize>(tensor: Tensor<2>) -> [Tensor<2>; PARTS] {
    let len = tensor.dims()[0] / PARTS;
    std::array::from_fn(|part| tensor.clone().narrow(0, part * len, len))
}
