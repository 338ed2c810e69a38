//! Fits an autoencoder, one step at a time.

use burn::prelude::*;
use burn::tensor::activation::sigmoid;
use meltwatch_kernel::{Architecture, Weights};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::autoencoder::{Autoencoder, read};
use crate::{NetError, Processor};

/// On the CPU a batch is split between this many threads: the tensors are too small for burn to
/// spread single operations well. It is fixed so that the sums do not depend on the machine.
const CPU_SHARDS: usize = 2;
/// The decay of Adam's first and second moments.
const DECAY: [f32; 2] = [0.9, 0.99];
/// The share of the steps over which the learning rate rises to its peak.
const WARM_UP: f32 = 0.1;

/// How long and how fast to train.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Schedule {
    /// Optimiser steps.
    pub steps: usize,
    /// Windows in each.
    pub batch: usize,
    /// The learning rate at the top of its one cycle.
    pub peak_rate: f32,
    /// Picks the windows of each step.
    pub seed: u64,
}

impl Schedule {
    /// A linear rise, then half a cosine down to nothing.
    fn rate(&self, step: usize) -> f32 {
        let progress = (step as f32 + 0.5) / self.steps as f32;
        let fall = ((progress - WARM_UP) / (1.0 - WARM_UP)).clamp(0.0, 1.0);
        self.peak_rate
            * (progress / WARM_UP).min(1.0)
            * (0.5 + 0.5 * (std::f32::consts::PI * fall).cos())
    }
}

/// All the state of a training run. It lives on the host as plain numbers, Adam's moments
/// included, so that a run resumes exactly, and on any device. burn's own Adam keeps its moments
/// on one device, under parameter ids that differ between the threads that share a batch.
#[derive(Debug, Clone, PartialEq)]
pub struct Trainer {
    weights: Weights,
    moments: Vec<[f32; 2]>,
    step: usize,
}

impl Trainer {
    /// Starts from `weights`.
    pub fn new(weights: Weights) -> Self {
        Self { moments: vec![[0.0; 2]; weights.values().len()], weights, step: 0 }
    }

    /// The weights so far.
    pub fn weights(&self) -> &Weights {
        &self.weights
    }

    /// Steps taken so far.
    pub fn steps(&self) -> usize {
        self.step
    }

    /// Each weight followed by its two moments, for [`Trainer::resume`].
    pub fn state(&self) -> Vec<f32> {
        let pairs = self.weights.values().iter().zip(&self.moments);
        pairs.flat_map(|(&weight, &[first, second])| [weight, first, second]).collect()
    }

    /// Goes on from the `state` that a trainer of the same architecture had after `steps`.
    pub fn resume(&self, steps: usize, state: &[f32]) -> Option<Self> {
        let (triples, _) = state.as_chunks::<3>();
        let values = triples.iter().map(|triple| triple[0]).collect();
        Some(Self {
            weights: Weights::new(self.weights.architecture().clone(), values).ok()?,
            moments: triples.iter().map(|triple| [triple[1], triple[2]]).collect(),
            step: steps,
        })
    }

    /// Takes one step on windows drawn from those that start at `starts` in the 8-bit `frames`.
    /// Returns their mean squared error before it.
    pub fn step(
        &mut self,
        schedule: &Schedule,
        frames: &[u8],
        starts: &[usize],
        processor: &Processor,
    ) -> Result<f32, NetError> {
        if starts.is_empty() || schedule.batch == 0 {
            return Err(NetError::NoWindows);
        }
        let mut rng =
            Xoshiro256PlusPlus::seed_from_u64(schedule.seed.rotate_left(32) ^ self.step as u64);
        let drawn: Vec<_> =
            (0..schedule.batch).map(|_| starts[rng.gen_range(0..starts.len())]).collect();
        let device = processor.device().autodiff();
        let shards =
            drawn.chunks(drawn.len().div_ceil(if processor.is_gpu() { 1 } else { CPU_SHARDS }));
        let results: Vec<_> = std::thread::scope(|scope| {
            let (weights, device) = (&self.weights, &device);
            let spawn = |shard| scope.spawn(move || gradient(weights, frames, shard, device));
            let threads: Vec<_> = shards.map(spawn).collect();
            let failed = |_| Err(NetError::Device("a training step panicked".to_owned()));
            threads.into_iter().map(|thread| thread.join().unwrap_or_else(failed)).collect()
        });

        let per_value = 1.0
            / (drawn.len()
                * self.weights.architecture().window
                * self.weights.architecture().pixels()) as f32;
        let (mut error, mut total) = (0.0, vec![0.0; self.moments.len()]);
        for result in results {
            let (squares, gradient) = result?;
            error += squares * per_value;
            total.iter_mut().zip(gradient).for_each(|(sum, part)| *sum += part * per_value);
        }
        self.adam(schedule.rate(self.step), &total)?;
        Ok(error)
    }

    fn adam(&mut self, rate: f32, gradient: &[f32]) -> Result<(), NetError> {
        self.step += 1;
        let unbiased = DECAY.map(|decay| 1.0 / (1.0 - decay.powf(self.step as f32)));
        let update = |((weight, [first, second]), slope): ((&f32, &mut [f32; 2]), &f32)| {
            *first += (1.0 - DECAY[0]) * (slope - *first);
            *second += (1.0 - DECAY[1]) * (slope * slope - *second);
            weight - rate * *first * unbiased[0] / ((*second * unbiased[1]).sqrt() + 1e-8)
        };
        let values =
            self.weights.values().iter().zip(&mut self.moments).zip(gradient).map(update).collect();
        self.weights = Weights::new(self.weights.architecture().clone(), values)
            .map_err(|_| NetError::Diverged)?;
        Ok(())
    }
}

/// The summed squared error of some windows, and the gradient of their summed cross-entropy.
pub(crate) fn gradient(
    weights: &Weights,
    frames: &[u8],
    starts: &[usize],
    device: &Device,
) -> Result<(f32, Vec<f32>), NetError> {
    let network = Autoencoder::new(weights, device);
    let input = batch(weights.architecture(), frames, starts, device);
    let (_, logits) = network.forward(input.clone());
    // The cross-entropy's derivative by a logit is the residual. Weighting the logits by that, as
    // a constant, gives the same gradient without a logarithm for each pixel.
    let residual = sigmoid(logits.clone().detach()) - input;
    let squares = read(residual.clone().square().sum())?[0];
    Ok((squares, network.gradient((logits * residual).sum())?))
}

/// The windows that start at `starts` in `frames`, scaled to [0, 1].
///
/// # Shapes
///
/// - output: `[window * batch, 1, side, side]`, first every window's first frame, and so on
fn batch(
    architecture: &Architecture,
    frames: &[u8],
    starts: &[usize],
    device: &Device,
) -> Tensor<4> {
    let (side, pixels) = (architecture.side, architecture.pixels());
    let order =
        (0..architecture.window).flat_map(|step| starts.iter().map(move |start| start + step));
    let mut values = Vec::with_capacity(architecture.window * starts.len() * pixels);
    for frame in order {
        values.extend(
            frames[frame * pixels..][..pixels].iter().map(|&level| f32::from(level) / 255.0),
        );
    }
    Tensor::from_data(
        TensorData::new(values, [architecture.window * starts.len(), 1, side, side]),
        device,
    )
}
