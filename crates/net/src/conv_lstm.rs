//! The convolutional LSTM of Shi et al. (2015), with peepholes.

use burn::module::{Initializer, Param};
use burn::nn::PaddingConfig2d;
use burn::nn::conv::{Conv2d, Conv2dConfig};
use burn::prelude::*;
use burn::tensor::activation::{sigmoid, tanh};

/// Configuration to create a [`ConvLstm`] with [`ConvLstmConfig::init`].
#[derive(Config, Debug)]
pub(crate) struct ConvLstmConfig {
    /// The input and the hidden channels.
    channels: [usize; 2],
    /// The side of the square feature maps. Each of their pixels has its own peepholes.
    side: usize,
    /// The side of the square kernels.
    kernel_size: usize,
}

impl ConvLstmConfig {
    /// Initialises a new cell.
    pub(crate) fn init(&self, device: &Device) -> ConvLstm {
        let [input, hidden] = self.channels;
        let (before, after) = ((self.kernel_size - 1) / 2, self.kernel_size / 2);
        let gates = |channels| {
            Conv2dConfig::new([channels, 4 * hidden], [self.kernel_size; 2])
                .with_padding(PaddingConfig2d::Explicit(before, before, after, after))
        };
        ConvLstm {
            from_input: gates(input).init(device),
            from_hidden: gates(hidden).with_bias(false).init(device),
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
    /// Wx and B of the input, forget, candidate and output gates.
    from_input: Conv2d,
    /// Wh of the same.
    from_hidden: Conv2d,
    /// Wm of the input, forget and output gates.
    peepholes: Param<Tensor<4>>,
}

impl ConvLstm {
    /// The input's share of the gates. It is a step of its own so that it can be taken for all
    /// time steps at once, or once for an input that repeats.
    ///
    /// # Shapes
    ///
    /// - input: `[images, input_channels, side, side]`
    /// - output: `[images, 4 * hidden_channels, side, side]`
    pub(crate) fn project(&self, input: Tensor<4>) -> Tensor<4> {
        self.from_input.forward(input)
    }

    /// Runs from a zero state and returns the hidden state after each step.
    ///
    /// # Shapes
    ///
    /// - projected, at each step: `[batch, 4 * hidden_channels, side, side]`
    /// - output, at each step: `[batch, hidden_channels, side, side]`
    pub(crate) fn forward(&self, projected: Vec<Tensor<4>>) -> Vec<Tensor<4>> {
        let [peep_input, peep_forget, peep_output] = split(self.peepholes.val(), 0);
        let mut state: Option<(Tensor<4>, Tensor<4>)> = None;
        let step = |gates: Tensor<4>| {
            let (memory, output) = match state.take() {
                None => {
                    let [input, _, candidate, output] = split(gates, 1);
                    (sigmoid(input) * tanh(candidate), output)
                }
                Some((hidden, memory)) => {
                    let [input, forget, candidate, output] =
                        split(gates + self.from_hidden.forward(hidden), 1);
                    let input = sigmoid(input + peep_input.clone() * memory.clone());
                    let forget = sigmoid(forget + peep_forget.clone() * memory.clone());
                    (forget * memory + input * tanh(candidate), output)
                }
            };
            let hidden =
                sigmoid(output + peep_output.clone() * memory.clone()) * tanh(memory.clone());
            state = Some((hidden.clone(), memory));
            hidden
        };
        projected.into_iter().map(step).collect()
    }
}

fn split<const PARTS: usize>(tensor: Tensor<4>, dim: usize) -> [Tensor<4>; PARTS] {
    let len = tensor.dims()[dim] / PARTS;
    std::array::from_fn(|part| tensor.clone().narrow(dim, part * len, len))
}
