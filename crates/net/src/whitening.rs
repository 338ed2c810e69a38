//! The first layer of a network with a classifier. It is fitted beforehand, and has no gradient.

use burn::prelude::*;
use meltwatch_kernel::{BOUND, STEP_GAIN, Whitening};

/// A [`Whitening`] on a device, each vector as a column.
#[derive(Module, Debug)]
pub(crate) struct Whitener {
    mean: Tensor<2>,
    modes: Tensor<2>,
    removal: Tensor<2>,
    weight: Tensor<2>,
    context_mean: Tensor<2>,
    context_weight: Tensor<2>,
}

impl Whitener {
    pub(crate) fn new(whitening: Whitening, device: &Device) -> Self {
        let column =
            |values: Vec<f32>| Tensor::<1>::from_data(&values[..], device).unsqueeze_dim(1);
        let count = whitening.removal.len() as i32;
        Self {
            mean: column(whitening.mean),
            modes: column(whitening.modes).reshape([count, -1]),
            removal: column(whitening.removal),
            weight: column(whitening.weight),
            context_mean: column(whitening.context_mean),
            context_weight: column(whitening.context_weight),
        }
    }

    /// Whitens the frames of one step or several, of `batch` windows. `before` holds the modes of the
    /// step before, and gets those of the last one.
    ///
    /// # Shapes
    ///
    /// - levels and pictures: `[pixels, steps * batch]`
    /// - context: `[CONTEXT, steps * batch]`
    /// - numbers for the first ConvLSTM, then steps: `[modes + CONTEXT + 1 + modes, steps * batch]`
    pub(crate) fn forward(
        &self,
        levels: Tensor<2>,
        context: Tensor<2>,
        batch: usize,
        before: &mut Option<Tensor<2>>,
    ) -> (Tensor<2>, Tensor<2>) {
        let one = Tensor::ones([1, levels.dims()[1]], &levels.device());
        let centred = levels - self.mean.clone();
        let modes = self.modes.clone().matmul(centred.clone());
        let explained = self.modes.clone().transpose().matmul(modes.clone() * self.removal.clone());
        let context = (context - self.context_mean.clone()) * self.context_weight.clone();
        let len = modes.dims()[1];
        let first = before.replace(modes.clone().narrow(1, len - batch, batch));
        let first = first.unwrap_or_else(|| modes.clone().narrow(1, 0, batch));
        let earlier = Tensor::cat(vec![first, modes.clone()], 1).narrow(1, 0, len);
        let steps = (earlier - modes.clone()).abs() * STEP_GAIN;
        let numbers = Tensor::cat(vec![bounded(modes), bounded(context), one, bounded(steps)], 0);
        (bounded((centred - explained) * self.weight.clone()), numbers)
    }
}

fn bounded(z: Tensor<2>) -> Tensor<2> {
    z.clone() / (z.abs() * (1.0 / BOUND) + 1.0)
}
