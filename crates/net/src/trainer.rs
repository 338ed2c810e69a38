//! Fits an autoencoder, one step at a time.

use meltwatch_kernel::{Context, Input, Weights};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::autoencoder::Autoencoder;
use crate::objective::{Batch, Losses, losses};
use crate::optimiser::update;
use crate::{NetError, Processor};

/// A batch is split in this many. On the CPU each has a thread: the tensors are too small for burn to
/// spread single operations well. It is fixed so that the sums do not depend on the machine.
const SHARDS: usize = 2;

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

    /// Takes one step towards rebuilding windows drawn from those that start at `starts` in the
    /// 8-bit `frames`. Returns their mean squared error before it.
    pub fn step(
        &mut self,
        schedule: &Schedule,
        frames: &[u8],
        starts: &[usize],
        processor: &Processor,
    ) -> Result<f32, NetError> {
        if starts.is_empty() {
            return Err(NetError::NoWindows);
        }
        let architecture = self.weights.architecture().clone();
        let contexts = vec![Context::default(); frames.len() / architecture.pixels()];
        let draw = |windows: usize, rng: &mut Xoshiro256PlusPlus| {
            let drawn = (0..windows).map(|_| starts[rng.gen_range(0..starts.len())]);
            let input = Input { pictures: frames, contexts: &contexts };
            (Batch::of(&architecture, input, &drawn.collect::<Vec<_>>()), ())
        };
        let shards = self.step_on(schedule, processor, draw)?;
        Ok(shards.iter().map(|(losses, ())| losses.rebuilding).sum::<f32>() / shards.len() as f32)
    }

    /// Takes one step on the batches that `draw` makes of so many windows, one for each thread.
    /// Returns the losses of each before the step, beside whatever else `draw` gave.
    #[doc(hidden)]
    pub fn step_on<T: Send>(
        &mut self,
        schedule: &Schedule,
        processor: &Processor,
        draw: impl Fn(usize, &mut Xoshiro256PlusPlus) -> (Batch, T) + Sync,
    ) -> Result<Vec<(Losses, T)>, NetError> {
        if schedule.batch == 0 {
            return Err(NetError::NoWindows);
        }
        let (device, shards) = (processor.device().autodiff(), SHARDS.min(schedule.batch));
        let of_shard = |shard: usize| {
            let seed = schedule.seed.rotate_left(32) ^ (SHARDS * self.step + shard) as u64;
            let windows = (schedule.batch + shard) / shards;
            let (batch, extra) = draw(windows, &mut Xoshiro256PlusPlus::seed_from_u64(seed));
            let network = Autoencoder::new(&self.weights, &device);
            let (losses, loss) = losses(&network, self.weights.architecture(), &batch, &device)?;
            Ok::<_, NetError>(((losses, network.gradient(loss)?), extra))
        };
        let results: Vec<_> = std::thread::scope(|scope| {
            let threads = (0..shards).map(|shard| scope.spawn(move || of_shard(shard)));
            let join = |thread: std::thread::ScopedJoinHandle<_>| {
                thread.join().unwrap_or(Err(NetError::Device("a training step panicked".into())))
            };
            match processor.is_gpu() {
                true => threads.map(join).collect(),
                false => threads.collect::<Vec<_>>().into_iter().map(join).collect(),
            }
        });
        let (mut all, mut total) = (Vec::new(), Vec::new());
        for result in results {
            let ((losses, gradient), extra) = result?;
            all.push((losses, extra));
            total.resize(gradient.len(), 0.0);
            total.iter_mut().zip(gradient).for_each(|(sum, part)| *sum += part / shards as f32);
        }
        let rate = schedule.rate(self.step);
        self.step += 1;
        let values = update(&self.weights, &mut self.moments, total, (self.step, rate));
        self.weights = Weights::new(self.weights.architecture().clone(), values)
            .map_err(|_| NetError::Diverged)?;
        Ok(all)
    }

    /// How the network does on `batch` now.
    #[doc(hidden)]
    pub fn losses(&self, batch: &Batch, processor: &Processor) -> Result<Losses, NetError> {
        let device = processor.device();
        let network = Autoencoder::new(&self.weights, &device);
        Ok(losses(&network, self.weights.architecture(), batch, &device)?.0)
    }
}
