//! The ConvLSTM cell, with all its element-wise work in one pass.

use pulp::{Simd, WithSimd};

use crate::activation::{sigmoid, tanh};
use crate::convolution::{Convolution, Finish, Tap};
use crate::layout::{Aligned, Grid, vectors, vectors_mut};
use crate::stencil::Slide;
use crate::weights::Tensors;
use crate::{Filter, Isa, RECURRENT_KERNEL, Shape};

/// A ConvLSTM cell with peepholes.
///
/// The input's share of the gates is a step of its own, [`Cell::project`], because the caller can
/// often reuse it: a frame serves several windows, and the decoder's input never changes.
#[derive(Debug)]
pub(crate) struct Cell {
    isa: Isa,
    state: Grid,
    from_input: Convolution,
    from_state: Convolution,
    /// For each pixel: the input, forget and output peepholes.
    peepholes: Aligned,
    rectified: bool,
}

/// A cell's working memory for a batch of windows.
#[derive(Debug)]
pub(crate) struct State {
    /// For each pixel: the input, forget, candidate and output gates. The caller puts the
    /// projected input here before each step.
    pub(crate) gates: Aligned,
    memory: Aligned,
    hidden: Aligned,
    output: Aligned,
}

impl Cell {
    /// A cell of `width` channels that takes up to `images` feature maps at a time.
    pub(crate) fn new(
        isa: Isa,
        (input, width): (Shape, usize),
        rectified: bool,
        images: usize,
        tensors: &mut Tensors,
    ) -> Self {
        const K: usize = RECURRENT_KERNEL;
        let state = Grid::padded(Shape { channels: width, ..input });
        let gates = Grid::padded(Shape { channels: 4 * state.stride, ..input });
        // Each gate is padded on its own; this finds burn's channel for one of ours.
        let unpadded = |at: usize| {
            (at % state.stride < width).then(|| at / state.stride * width + at % state.stride)
        };
        let convolution = |from: Grid, weight: &[f32], finish| {
            let slide = Slide::new(Filter { channels: 4 * width, kernel: K, stride: 1 }, false);
            let weight = |tap: Tap| {
                unpadded(tap.output).map_or(0.0, |output| {
                    weight[((output * from.channels + tap.input) * K + tap.y) * K + tap.x]
                })
            };
            Convolution::new(isa, slide, [from, gates], images, weight, finish)
        };
        let pixels = input.side.pow(2);
        let input_weight = tensors.take(4 * width * input.channels * K * K);
        let bias = tensors.take(4 * width);
        let state_weight = tensors.take(4 * width * width * K * K);
        let peepholes = tensors.take(3 * width * pixels);
        let bias = Aligned::from_fn(gates.stride, |at| unpadded(at).map_or(0.0, |at| bias[at]));
        Self {
            isa,
            state,
            from_input: convolution(Grid::padded(input), input_weight, Finish::Bias(bias)),
            from_state: convolution(state, state_weight, Finish::Accumulate),
            peepholes: Aligned::from_fn(3 * state.len(), |at| {
                let (pixel, channel) = (at / (3 * state.stride), at % (3 * state.stride));
                unpadded(channel).map_or(0.0, |channel| peepholes[channel * pixels + pixel])
            }),
            rectified,
        }
    }

    /// Values in one image's gates.
    pub(crate) fn gates_len(&self) -> usize {
        4 * self.state.len()
    }

    pub(crate) fn state(&self, images: usize) -> State {
        let map = || Aligned::zeros(images * self.state.len());
        let gates = Aligned::zeros(images * self.gates_len());
        State { gates, memory: map(), hidden: map(), output: map() }
    }

    /// Writes the input's share of the gates, bias included.
    pub(crate) fn project(&self, input: &[f32], gates: &mut [f32]) {
        self.from_input.apply(input, gates);
    }

    /// Takes time step `step` of `images` windows and returns their output.
    pub(crate) fn advance<'s>(
        &self,
        state: &'s mut State,
        step: usize,
        images: usize,
    ) -> &'s [f32] {
        let len = images * self.state.len();
        if step == 0 {
            state.memory[..len].fill(0.0);
        } else {
            self.from_state.apply(&state.hidden[..len], &mut state.gates);
        }
        self.isa.run(Update { cell: self, state, images });
        self.output(state, images)
    }

    /// The output of the latest step.
    pub(crate) fn output<'s>(&self, state: &'s State, images: usize) -> &'s [f32] {
        let output = if self.rectified { &state.output } else { &state.hidden };
        &output[..images * self.state.len()]
    }
}

struct Update<'a> {
    cell: &'a Cell,
    state: &'a mut State,
    images: usize,
}

impl WithSimd for Update<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { cell, state, images } = self;
        let width = cell.state.stride / S::F32_LANES;
        let len = images * cell.state.len();
        let pixels = vectors::<S>(&state.gates)
            .chunks_exact(4 * width)
            .zip(vectors::<S>(&cell.peepholes).chunks_exact(3 * width).cycle());

        // The memory and the hidden state get a loop each: as one, the chain of dependent
        // divisions is too long for the processor to overlap neighbouring pixels.
        let memory = vectors_mut::<S>(&mut state.memory[..len]);
        for (memory, (gates, peepholes)) in memory.chunks_exact_mut(width).zip(pixels.clone()) {
            for (at, memory) in memory.iter_mut().enumerate() {
                let admit = simd.mul_add_e_f32s(peepholes[at], *memory, gates[at]);
                let keep = simd.mul_add_e_f32s(peepholes[width + at], *memory, gates[width + at]);
                let new = simd.mul_f32s(sigmoid(simd, admit), tanh(simd, gates[2 * width + at]));
                *memory = simd.mul_add_e_f32s(sigmoid(simd, keep), *memory, new);
            }
        }
        let hidden = vectors_mut::<S>(&mut state.hidden[..len]);
        let states = hidden.chunks_exact_mut(width).zip(memory.chunks_exact(width));
        for ((hidden, memory), (gates, peepholes)) in states.zip(pixels) {
            for (at, (hidden, &memory)) in hidden.iter_mut().zip(memory).enumerate() {
                let show =
                    simd.mul_add_e_f32s(peepholes[2 * width + at], memory, gates[3 * width + at]);
                *hidden = simd.mul_f32s(sigmoid(simd, show), tanh(simd, memory));
            }
        }
        if cell.rectified {
            for (output, &hidden) in vectors_mut::<S>(&mut state.output).iter_mut().zip(&*hidden) {
                *output = simd.max_f32s(hidden, simd.splat_f32s(0.0));
            }
        }
    }
}
