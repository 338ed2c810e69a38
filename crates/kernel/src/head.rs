//! The decoder's last layer. With one output channel, vectors cannot run across channels as they
//! do everywhere else.

use std::array;

use pulp::{Simd, WithSimd};

use crate::activation::sigmoid;
use crate::convolution::{Convolution, Finish, Tap};
use crate::layout::{Aligned, Grid, LINE, vectors, vectors_mut};
use crate::stencil::{Run, Site, Slide, Stencil};
use crate::weights::Tensors;
use crate::{Filter, Isa, Shape};

/// Turns one feature map into one frame.
#[derive(Debug)]
pub(crate) struct Head {
    isa: Isa,
    side: usize,
    method: Method,
}

#[derive(Debug)]
enum Method {
    /// A convolution: vectors run across the input channels and are summed at the end.
    Dot { stencils: Vec<Stencil>, weights: Aligned, bias: f32 },
    /// A transposed convolution: the `block`² pixels that lie over one input pixel are computed as
    /// the channels of a plain convolution, then put in their places.
    Blocks { convolution: Convolution, block: usize },
}

impl Head {
    pub(crate) fn convolution(
        isa: Isa,
        filter: Filter,
        input: Shape,
        tensors: &mut Tensors,
    ) -> Self {
        let taps = filter.kernel.pow(2);
        let (weight, bias) = (tensors.take(taps * input.channels), tensors.take(1)[0]);
        let grid = Grid::padded(input);
        let weights = Aligned::from_fn(taps * grid.stride, |at| {
            weight.get(at % grid.stride * taps + at / grid.stride).copied().unwrap_or(0.0)
        });
        let side = input.side / filter.stride;
        let whole = Grid { channels: grid.stride, ..grid };
        let stencils = Stencil::cover(Slide::new(filter, false), whole, Grid::frame(side), 1);
        Self { isa, side, method: Method::Dot { stencils, weights, bias } }
    }

    pub(crate) fn transposed(isa: Isa, filter: Filter, input: Grid, tensors: &mut Tensors) -> Self {
        let (kernel, block) = (filter.kernel, filter.stride);
        let (weight, bias) = (tensors.take(kernel * kernel * input.channels), tensors.take(1)[0]);
        let before = (kernel - 1 - filter.padding()) / block;
        let after = filter.padding().div_ceil(block);
        let slide =
            Slide { kernel: before + 1 + after, stride: 1, padding: before, transposed: false };
        let original = |tap: usize, phase: usize| {
            let at = (phase + filter.padding() + before * block).checked_sub(tap * block);
            at.filter(|&at| at < kernel && phase < block)
        };
        let folded = |tap: Tap| match (
            original(tap.y, tap.output / block),
            original(tap.x, tap.output % block),
        ) {
            (Some(y), Some(x)) => weight[(tap.input * kernel + y) * kernel + x],
            _ => 0.0,
        };
        let grids = [input, Grid::padded(Shape { side: input.side, channels: block * block })];
        let finish = Finish::Bias(Aligned::from_fn(grids[1].stride, |_| bias));
        let convolution = Convolution::new(isa, slide, grids, 1, folded, finish);
        Self { isa, side: input.side * block, method: Method::Blocks { convolution, block } }
    }

    /// Values that `apply` needs in each of its two buffers.
    pub(crate) fn buffer_len(&self) -> usize {
        match &self.method {
            Method::Dot { .. } => self.side.pow(2).next_multiple_of(LINE),
            Method::Blocks { convolution, .. } => convolution.output().len(),
        }
    }

    /// Returns the frame, after a sigmoid if `is_bounded`. It keeps it in one of `buffers`.
    pub(crate) fn apply<'b>(
        &self,
        input: &[f32],
        is_bounded: bool,
        buffers: &'b mut [Aligned; 2],
    ) -> &'b [f32] {
        let [blocks, frame] = buffers;
        match &self.method {
            Method::Dot { stencils, weights, bias } => {
                self.isa.run(Dot { stencils, weights, bias: *bias, input, frame });
            }
            Method::Blocks { convolution, block } => {
                convolution.apply(input, blocks);
                match block {
                    // A known length turns each copy into one move.
                    4 => place_blocks(blocks, convolution.output(), 4, frame),
                    8 => place_blocks(blocks, convolution.output(), 8, frame),
                    _ => place_blocks(blocks, convolution.output(), *block, frame),
                }
            }
        }
        if is_bounded {
            self.isa.run(Sigmoid(frame));
        }
        &frame[..self.side.pow(2)]
    }
}

#[inline(always)]
fn place_blocks(blocks: &[f32], grid: Grid, block: usize, frame: &mut [f32]) {
    let side = grid.side * block;
    for (y, row) in frame.chunks_exact_mut(side).take(side).enumerate() {
        let pixels = blocks[grid.offset(y / block, 0)..].chunks_exact(grid.stride);
        for (place, pixel) in row.chunks_exact_mut(block).zip(pixels) {
            place.copy_from_slice(&pixel[y % block * block..][..block]);
        }
    }
}

struct Sigmoid<'a>(&'a mut [f32]);

impl WithSimd for Sigmoid<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        for value in vectors_mut::<S>(self.0) {
            *value = sigmoid(simd, *value);
        }
    }
}

struct Dot<'a> {
    stencils: &'a [Stencil],
    weights: &'a [f32],
    bias: f32,
    input: &'a [f32],
    frame: &'a mut [f32],
}

impl WithSimd for Dot<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        for stencil in self.stencils {
            let sites = self.tiles::<S, 8>(simd, &stencil.runs, stencil.sites(1));
            self.tiles::<S, 1>(simd, &stencil.runs, sites);
        }
    }
}

impl Dot<'_> {
    /// Computes `SITES` pixels at a time and returns the sites left over.
    #[inline(always)]
    fn tiles<'s, S: Simd, const SITES: usize>(
        &mut self,
        simd: S,
        runs: &[Run],
        sites: &'s [Site],
    ) -> &'s [Site] {
        let (input, weights) = (vectors::<S>(self.input), vectors::<S>(self.weights));
        let (tiles, rest) = sites.as_chunks::<SITES>();
        for tile in tiles {
            let mut sums = [simd.splat_f32s(0.0); SITES];
            for run in runs {
                let len = run.len / S::F32_LANES;
                let weights = &weights[run.row / S::F32_LANES..][..len];
                let inputs: [_; SITES] = array::from_fn(
                    #[inline(always)]
                    |site| &input[(tile[site].input + run.input) / S::F32_LANES..][..len],
                );
                for at in 0..len {
                    for (sum, values) in sums.iter_mut().zip(inputs) {
                        *sum = simd.mul_add_e_f32s(values[at], weights[at], *sum);
                    }
                }
            }
            for (sum, site) in sums.into_iter().zip(tile) {
                self.frame[site.output] = self.bias + simd.reduce_sum_f32s(sum);
            }
        }
        rest
    }
}
