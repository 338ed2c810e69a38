//! The layers that treat each frame on its own.

use crate::convolution::{Convolution, Finish, Tap};
use crate::layout::{Aligned, Grid};
use crate::stencil::Slide;
use crate::weights::Tensors;
use crate::{Filter, Isa, Layer, Shape};

/// The most values in one feature map of a pass: two such maps stay in the first-level cache.
const PASS_VALUES: usize = 5000;

/// Spatial layers, one after another.
#[derive(Debug)]
pub(crate) struct Stack {
    steps: Vec<Step>,
    /// The input of each step, then the output of the last.
    grids: Vec<Grid>,
    images: usize,
}

#[derive(Debug)]
enum Step {
    Convolution(Convolution),
    MaxPool(usize),
    Upsample(usize),
}

impl Stack {
    pub(crate) fn new(isa: Isa, layers: &[Layer], input: Grid, tensors: &mut Tensors) -> Self {
        let mut grids = vec![input];
        let mut shape = Shape { side: input.side, channels: input.channels };
        for layer in layers {
            shape = layer.output(shape);
            grids.push(Grid::padded(shape));
        }
        let images = (PASS_VALUES / largest(&grids)).max(1);
        let step = |(&layer, pair): (&Layer, &[Grid])| {
            let mut convolution = |filter, transposed| {
                let slide = Slide::new(filter, transposed);
                Step::Convolution(rectified(
                    isa,
                    filter,
                    slide,
                    [pair[0], pair[1]],
                    images,
                    tensors,
                ))
            };
            match layer {
                Layer::Conv(filter) => convolution(filter, false),
                Layer::ConvTranspose(filter) => convolution(filter, true),
                Layer::MaxPool(factor) => Step::MaxPool(factor),
                Layer::Upsample(factor) => Step::Upsample(factor),
            }
        };
        let steps = layers.iter().zip(grids.windows(2)).map(step).collect();
        Self { steps, grids, images }
    }

    /// The most images that one call of `apply` takes.
    pub(crate) fn images(&self) -> usize {
        self.images
    }

    pub(crate) fn input(&self) -> Grid {
        self.grids[0]
    }

    pub(crate) fn output(&self) -> Grid {
        self.grids[self.steps.len()]
    }

    /// Values that `apply` needs in each of its two buffers.
    pub(crate) fn buffer_len(&self) -> usize {
        self.images * largest(&self.grids)
    }

    /// Returns the last layer's output for every image in `input`.
    pub(crate) fn apply<'b>(&self, input: &'b [f32], buffers: &'b mut [Aligned; 2]) -> &'b [f32] {
        let images = input.len() / self.input().len();
        let [done, next] = buffers;
        for (index, (step, pair)) in self.steps.iter().zip(self.grids.windows(2)).enumerate() {
            let (from, to) = (pair[0], pair[1]);
            let source = if index == 0 { input } else { &done[..images * from.len()] };
            let target = &mut next[..images * to.len()];
            match *step {
                Step::Convolution(ref convolution) => convolution.apply(source, target),
                Step::MaxPool(factor) => max_pool(source, target, to, factor),
                Step::Upsample(factor) => upsample(source, target, from, factor),
            }
            std::mem::swap(done, next);
        }
        if self.steps.is_empty() { input } else { &done[..images * self.output().len()] }
    }
}

fn largest(grids: &[Grid]) -> usize {
    grids.iter().map(|grid| grid.len()).fold(1, usize::max)
}

fn rectified(
    isa: Isa,
    filter: Filter,
    slide: Slide,
    grids: [Grid; 2],
    images: usize,
    tensors: &mut Tensors,
) -> Convolution {
    let (inputs, outputs, kernel) = (grids[0].channels, filter.channels, filter.kernel);
    let (weight, bias) = (tensors.take(inputs * outputs * kernel * kernel), tensors.take(outputs));
    let weight = |tap: Tap| {
        let pair = match slide.transposed {
            false => tap.output * inputs + tap.input,
            true => tap.input * outputs + tap.output,
        };
        if tap.output < outputs { weight[(pair * kernel + tap.y) * kernel + tap.x] } else { 0.0 }
    };
    let bias = Aligned::from_fn(grids[1].stride, |at| bias.get(at).copied().unwrap_or(0.0));
    Convolution::new(isa, slide, grids, images, weight, Finish::Rectify(bias))
}

/// Calls `visit` with the offsets of each pixel of the `coarse` images and of every pixel over it
/// in images that are `factor` times as fine.
fn for_each_pair(len: usize, coarse: Grid, factor: usize, mut visit: impl FnMut(usize, usize)) {
    let fine = Grid { side: coarse.side * factor, ..coarse };
    // Images follow each other, so a stack of them is one tall image.
    for y in 0..len / (coarse.side * coarse.stride) * factor {
        for x in 0..coarse.side {
            for within in 0..factor {
                visit(coarse.offset(y / factor, x), fine.offset(y, x * factor + within));
            }
        }
    }
}

fn max_pool(source: &[f32], target: &mut [f32], coarse: Grid, factor: usize) {
    target.fill(f32::NEG_INFINITY);
    for_each_pair(target.len(), coarse, factor, |to, from| {
        for (most, value) in target[to..][..coarse.stride].iter_mut().zip(&source[from..]) {
            *most = most.max(*value);
        }
    });
}

fn upsample(source: &[f32], target: &mut [f32], coarse: Grid, factor: usize) {
    for_each_pair(source.len(), coarse, factor, |from, to| {
        target[to..][..coarse.stride].copy_from_slice(&source[from..][..coarse.stride]);
    });
}
