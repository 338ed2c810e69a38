//! The first layer of a network with a classifier.
//!
//! A sound pool varies a great deal, but in few ways: its leading principal components, or modes. A
//! faint spot on its tail is lost among them. This layer measures the modes and takes most of them
//! out of the picture. It is fitted to the user's frames, and not trained.
//!
//! ```text
//! m = modes · (picture − mean)
//! picture′ = bounded((picture − mean − modesᵀ · (removal ⊙ m)) ⊙ weight)
//! numbers  = bounded(m), then bounded((context − context mean) ⊙ context weight)
//! steps    = bounded(STEP_GAIN · |m − m of the frame before|)
//! ```

use pulp::{Simd, WithSimd};

use crate::convolution::{Convolution, Finish};
use crate::layout::{Aligned, padded};
use crate::{CONTEXT, Input, Isa};

/// The standard deviations that a whitened value approaches and never reaches. One bright spark must
/// not outweigh all else in a window.
pub const BOUND: f32 = 8.0;

/// Brings the bound of a step nearer, since a track's start or a spark makes large ones.
pub const STEP_GAIN: f32 = 2.0;

/// The frames that share a pass over the modes. They fill whole register tiles and stay in the cache.
const GROUP: usize = 10;

/// The layer's parameters, in the order in which [`Weights`](crate::Weights) holds them.
#[derive(Debug, Clone, PartialEq)]
pub struct Whitening {
    /// The mean picture.
    pub mean: Vec<f32>,
    /// One row for each mode, which gives it in standard deviations.
    pub modes: Vec<f32>,
    /// For each mode, the multiple of its row that one standard deviation of it takes away.
    pub removal: Vec<f32>,
    /// For each pixel, one over the spread of what is left.
    pub weight: Vec<f32>,
    /// The mean of each number of the context.
    pub context_mean: Vec<f32>,
    /// One over its spread.
    pub context_weight: Vec<f32>,
}

impl Whitening {
    /// The grey levels above what the modes explain that a whitened `value` of a `pixel` stands for.
    pub fn levels(&self, pixel: usize, value: f32) -> f32 {
        value / (1.0 - value.abs() / BOUND).max(1e-3) / self.weight[pixel]
    }
}

#[inline(always)]
fn bounded(z: f32) -> f32 {
    z / (1.0 + z.abs() * (1.0 / BOUND))
}

/// The layer, packed for one instruction set.
#[derive(Debug)]
pub(crate) struct Whitener {
    isa: Isa,
    whitening: Whitening,
    measure: Convolution,
    remove: Convolution,
}

/// The working memory of a [`Whitener`].
#[derive(Debug)]
pub(crate) struct WhitenerScratch {
    centred: Aligned,
    modes: Aligned,
    /// For each frame: its modes, its context, and 1 for a bias.
    pub(crate) numbers: Vec<f32>,
    /// For each frame but the first, the steps of its modes.
    pub(crate) steps: Vec<f32>,
}

impl Whitener {
    pub(crate) fn new(isa: Isa, whitening: Whitening) -> Self {
        let Whitening { mean, modes, removal, .. } = &whitening;
        let (pixels, count) = (mean.len(), removal.len());
        let mode = |mode: usize, pixel: usize| modes[mode * pixels + pixel];
        let (across, zeros) =
            ([pixels, padded(pixels)], Finish::Bias(Aligned::zeros(padded(count))));
        let measure = Convolution::dense(isa, across, count, GROUP, |at, it| mode(it, at), zeros);
        let taken = |it: usize, pixel: usize| -removal[it] * mode(it, pixel);
        let across = [count, padded(count)];
        let remove = Convolution::dense(isa, across, pixels, GROUP, taken, Finish::Accumulate);
        Self { isa, whitening, measure, remove }
    }

    pub(crate) fn modes_len(&self) -> usize {
        self.whitening.removal.len()
    }

    /// Values in each frame's numbers.
    pub(crate) fn numbers_len(&self) -> usize {
        self.modes_len() + CONTEXT + 1
    }

    pub(crate) fn scratch(&self, frames: usize) -> WhitenerScratch {
        let centred = Aligned::zeros(GROUP * self.remove.output().len());
        let modes = Aligned::zeros(frames * self.measure.output().len());
        WhitenerScratch {
            centred,
            modes,
            numbers: Vec::with_capacity(frames * self.numbers_len()),
            steps: Vec::with_capacity(frames * self.modes_len()),
        }
    }

    /// Fills the front of `pictures`, and the numbers in `scratch`.
    pub(crate) fn apply(&self, input: Input, scratch: &mut WhitenerScratch, pictures: &mut [f32]) {
        self.isa.run(Pass { whitener: self, input, scratch, pictures });
    }
}

struct Pass<'a> {
    whitener: &'a Whitener,
    input: Input<'a>,
    scratch: &'a mut WhitenerScratch,
    pictures: &'a mut [f32],
}

impl WithSimd for Pass<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) {
        let Whitener { whitening, measure, remove, .. } = self.whitener;
        let Whitening { mean, weight, context_mean, context_weight, removal, .. } = whitening;
        let (frames, strides) =
            (self.input.contexts.len(), [remove, measure].map(|it| it.output().len()));

        let modes = &mut self.scratch.modes[..frames * strides[1]];
        let groups = self
            .input
            .pictures
            .chunks(GROUP * mean.len())
            .zip(modes.chunks_mut(GROUP * strides[1]));
        for ((levels, modes), pictures) in groups.zip(self.pictures.chunks_mut(GROUP * mean.len()))
        {
            let centred = &mut self.scratch.centred[..levels.len() / mean.len() * strides[0]];
            for (centred, levels) in centred.chunks_mut(strides[0]).zip(levels.chunks(mean.len())) {
                for (value, (&level, mean)) in centred.iter_mut().zip(levels.iter().zip(mean)) {
                    *value = f32::from(level) - mean;
                }
            }
            measure.apply(centred, modes);
            remove.apply(modes, centred);
            for (picture, left) in pictures.chunks_mut(mean.len()).zip(centred.chunks(strides[0])) {
                for (value, (left, weight)) in picture.iter_mut().zip(left.iter().zip(weight)) {
                    *value = bounded(left * weight);
                }
            }
        }
        let numbers = &mut self.scratch.numbers;
        numbers.clear();
        for (modes, context) in modes.chunks(strides[1]).zip(self.input.contexts) {
            let context =
                (0..CONTEXT).map(|at| (context[at] - context_mean[at]) * context_weight[at]);
            numbers.extend(modes[..removal.len()].iter().copied().chain(context).map(bounded));
            numbers.push(1.0);
        }
        self.scratch.steps.clear();
        for (before, now) in modes.chunks(strides[1]).zip(modes.chunks(strides[1]).skip(1)) {
            let steps = before.iter().zip(now).take(removal.len());
            self.scratch.steps.extend(steps.map(|(a, b)| bounded(STEP_GAIN * (a - b).abs())));
        }
    }
}
