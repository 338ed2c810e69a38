//! What a network is trained on, and the gradient of its loss.

use burn::prelude::*;
use burn::tensor::activation::log_softmax;
use meltwatch_kernel::{Architecture, Context, Input};

use crate::NetError;
use crate::autoencoder::{Autoencoder, read};

/// Windows to learn from, each with frames of its own.
#[derive(Debug, Clone, Default)]
pub struct Batch {
    /// Their pictures, one window after another.
    pub pictures: Vec<u8>,
    /// One for each picture.
    pub contexts: Vec<Context>,
    /// For each window, the share of its alteration that each value of the classifier's evidence
    /// stands for. A sound window has only zeros. It is empty if the classifier is to learn nothing.
    pub targets: Vec<f32>,
    /// So many windows at the front are sound, and are to be rebuilt.
    pub rebuilt: usize,
}

impl Batch {
    /// The windows that start at `starts` in `input`, all to be rebuilt.
    pub fn of(architecture: &Architecture, input: Input, starts: &[usize]) -> Self {
        let (window, pixels) = (architecture.window, architecture.pixels());
        let mut batch = Self { rebuilt: starts.len(), ..Self::default() };
        for start in starts {
            batch.pictures.extend(&input.pictures[start * pixels..][..window * pixels]);
            batch.contexts.extend(&input.contexts[*start..][..window]);
        }
        batch
    }
}

/// How a network did on a [`Batch`].
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Losses {
    /// The mean squared error of the rebuilt pixels.
    pub rebuilding: f32,
    /// For each window with a target, the probability that it was given of being sound.
    pub sound: Vec<f32>,
}

/// The losses, and the sum that is minimised: the classifier's cross-entropy plus the loss of
/// rebuilding. That is half the squared error or, after a sigmoid, the cross-entropy. Each is a mean.
pub(crate) fn losses(
    network: &Autoencoder,
    architecture: &Architecture,
    batch: &Batch,
    device: &Device,
) -> Result<(Losses, Tensor<1>), NetError> {
    let windows = batch.contexts.len() / architecture.window;
    let rows = |values: Vec<f32>| -> Tensor<2> {
        let shape = [windows, values.len() / windows];
        Tensor::from_data(TensorData::new(values, shape), device)
    };
    let levels = rows(batch.pictures.iter().map(|&level| level.into()).collect());
    let encoded = network.encode(levels, &batch.contexts);

    let (mut loss, mut squares) =
        (Tensor::<1>::zeros([1], device), Tensor::<1>::zeros([1], device));
    let per_pixel = 1.0 / (batch.rebuilt * architecture.rebuilt() * architecture.pixels()) as f32;
    let outputs = network.decode(encoded.bottleneck.clone().narrow(3, 0, batch.rebuilt));

    for (output, frame) in outputs.into_iter().zip(&encoded.frames) {
        // Either loss has the residual as its derivative by the output. Weighting the output by
        // that, as a constant, gives the same gradient without a logarithm for each pixel.
        let residual =
            network.activate(output.clone().detach()) - frame.clone().narrow(1, 0, batch.rebuilt);
        squares = squares + residual.clone().square().sum();
        loss = loss + (output * residual).sum() * per_pixel;
    }

    let mut sound = Vec::new();
    if let Some(evidence) = network.classify(&encoded).filter(|_| !batch.targets.is_empty()) {
        // One softmax over all outcomes: sound, or altered in one way at one place.
        let logits = Tensor::cat(vec![Tensor::zeros([windows, 1], device), evidence], 1);
        let (log_odds, altered) = (log_softmax(logits, 1), rows(batch.targets.clone()));

        let targets = Tensor::cat(vec![1.0 - altered.clone().sum_dim(1), altered], 1);
        sound = read(log_odds.clone().detach().narrow(1, 0, 1).exp())?;
        loss = loss - (log_odds * targets).sum() / windows as f32;
    }
    let losses = Losses { rebuilding: per_pixel * read(squares)?[0], sound };
    Ok((losses, loss))
}
