//! The ConvLSTM cell, with all its element-wise work in one pass.

use pulp::{Simd, WithSimd};

use crate::activation::{sigmoid, tanh};
use crate::convolution::{Convolution, Finish, Tap};
use crate::layout::{Aligned, Grid, LINE, vectors, vectors_mut};
use crate::stencil::Slide;
use crate::weights::Tensors;
use crate::{Filter, Isa, RECURRENT_KERNEL, Recurrent, Shape};

/// Added to the memory at each step. Behind closed gates it would otherwise decay into the subnormal
/// numbers, which are slow.
const LEAST_MEMORY: f32 = 1e-15;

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
    /// For each vector of two images' states: its input, forget and output peepholes.
    peepholes: Aligned,
    rectified: bool,
}

/// A cell's working memory for a batch of windows.
#[derive(Debug)]
pub(crate) struct State {
    /// For each vector of a pixel's channels: its input, forget, candidate and output gates. The
    /// caller puts the projected input here before each step.
    pub(crate) gates: Aligned,
    memory: Aligned,
    hidden: Aligned,
    output: Aligned,
}

impl Cell {
    /// A cell that takes up to `images` feature maps at a time.
    pub(crate) fn new(
        isa: Isa,
        [input, state]: [Grid; 2],
        Recurrent { rectified, input_kernel, .. }: Recurrent,
        images: usize,
        tensors: &mut Tensors,
    ) -> Self {
        let (width, lanes) = (state.channels, isa.lanes());
        let gates = Grid::padded(Shape { side: state.side, channels: 4 * state.stride });
        let unpadded = |at: usize| unpadded(isa, state, at);
        let convolution = |from: Grid, k: usize, weight: &[f32], finish| {
            let slide = Slide::new(Filter { channels: 4 * width, kernel: k, stride: 1 }, false);
            let weight = |tap: Tap| {
                unpadded(tap.output).map_or(0.0, |output| {
                    weight[((output * from.channels + tap.input) * k + tap.y) * k + tap.x]
                })
            };
            Convolution::new(isa, slide, [from, gates], images, weight, finish)
        };
        let pixels = input.side.pow(2);
        let input_weight = tensors.take(4 * width * input.channels * input_kernel.pow(2));
        let bias = tensors.take(4 * width);
        let state_weight = tensors.take(4 * width * width * RECURRENT_KERNEL.pow(2));
        let peepholes = tensors.take(3 * width * pixels);
        let bias = Aligned::from_fn(gates.stride, |at| unpadded(at).map_or(0.0, |at| bias[at]));
        Self {
            isa,
            state,
            from_input: convolution(input, input_kernel, input_weight, Finish::Bias(bias)),
            from_state: convolution(state, RECURRENT_KERNEL, state_weight, Finish::Accumulate),
            peepholes: Aligned::from_fn(2 * 3 * state.len(), |at| {
                let (gate, value) = (at / lanes % 3, at / (3 * lanes) * lanes + at % lanes);
                let (pixel, channel) = (value / state.stride % pixels, value % state.stride);
                if channel < width {
                    peepholes[(gate * width + channel) * pixels + pixel]
                } else {
                    0.0
                }
            }),
            rectified,
        }
    }

    /// How its output lies in memory.
    pub(crate) fn grid(&self) -> Grid {
        self.state
    }

    /// Values in one image's gates.
    pub(crate) fn gates_len(&self) -> usize {
        4 * self.state.len()
    }

    /// The product that makes gates of so many `numbers` of a frame, with weights of each pixel's own.
    pub(crate) fn numbers_to_gates(
        &self,
        numbers: usize,
        frames: usize,
        finish: Finish,
        tensors: &mut Tensors,
    ) -> Convolution {
        let (pixels, stride) = (self.state.side.pow(2), 4 * self.state.stride);
        let weights = tensors.take(4 * self.state.channels * pixels * numbers);
        let weight = |number: usize, at: usize| {
            let channel = unpadded(self.isa, self.state, at % stride);
            channel
                .map_or(0.0, |channel| weights[(channel * pixels + at / stride) * numbers + number])
        };
        Convolution::dense(self.isa, [numbers; 2], self.gates_len(), frames, weight, finish)
    }

    pub(crate) fn state(&self, images: usize) -> State {
        // Half a vector may be left over after an odd number.
        let images = images.next_multiple_of(2);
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

/// Each gate is padded on its own; this finds burn's channel for one of a pixel's gates.
fn unpadded(isa: Isa, state: Grid, at: usize) -> Option<usize> {
    let block = isa.lanes().min(state.stride);
    let (gate, channel) = (at / block % 4, at / (4 * block) * block + at % block);
    (channel < state.channels).then_some(gate * state.channels + channel)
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
        match self.cell.state.stride < S::F32_LANES {
            true => self.update(simd, of_two_pixels::<S>),
            false => self.update(simd, |gates, gate| gates[gate]),
        }
    }
}

impl Update<'_> {
    /// `pick` finds one gate among the four vectors that belong to a vector of the state.
    #[inline(always)]
    fn update<S: Simd>(self, simd: S, pick: impl Fn(&[S::f32s; 4], usize) -> S::f32s) {
        let Self { cell, state, images } = self;
        let len = (images * cell.state.len()).div_ceil(S::F32_LANES);
        let floor = simd.splat_f32s(LEAST_MEMORY);
        let (peepholes, _) = vectors::<S>(&cell.peepholes).as_chunks::<3>();
        let gates = vectors::<S>(&state.gates).as_chunks::<4>().0.chunks(peepholes.len());
        let [memory, hidden] = [&mut state.memory, &mut state.hidden]
            .map(|map| vectors_mut::<S>(map)[..len].chunks_mut(peepholes.len()));

        for ((memory, hidden), gates) in memory.zip(hidden).zip(gates) {
            // The memory and the hidden state get a loop each: as one, the chain of dependent
            // divisions is too long for the processor to overlap neighbouring pixels.
            for (memory, (gates, peepholes)) in memory.iter_mut().zip(gates.iter().zip(peepholes)) {
                let admit = simd.mul_add_e_f32s(peepholes[0], *memory, pick(gates, 0));
                let keep = simd.mul_add_e_f32s(peepholes[1], *memory, pick(gates, 1));
                let new =
                    simd.mul_add_e_f32s(sigmoid(simd, admit), tanh(simd, pick(gates, 2)), floor);
                *memory = simd.mul_add_e_f32s(sigmoid(simd, keep), *memory, new);
            }
            let states = hidden.iter_mut().zip(&*memory);
            for ((hidden, &memory), (gates, peepholes)) in states.zip(gates.iter().zip(peepholes)) {
                let show = simd.mul_add_e_f32s(peepholes[2], memory, pick(gates, 3));
                *hidden = simd.mul_f32s(sigmoid(simd, show), tanh(simd, memory));
            }
        }
        if cell.rectified {
            let hidden = &vectors::<S>(&state.hidden)[..len];
            for (output, &hidden) in vectors_mut::<S>(&mut state.output).iter_mut().zip(hidden) {
                *output = simd.max_f32s(hidden, simd.splat_f32s(0.0));
            }
        }
    }
}

/// Where a pixel has half a vector, the first two of `gates` are one pixel's, and the others the
/// next one's.
#[inline(always)]
fn of_two_pixels<S: Simd>(gates: &[S::f32s; 4], gate: usize) -> S::f32s {
    let halves: &[[f32; LINE / 2]] = pulp::bytemuck::cast_slice(gates);
    vectors::<S>([halves[gate], halves[4 + gate]].as_flattened())[0]
}
