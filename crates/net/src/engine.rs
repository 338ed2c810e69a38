//! Scoring through burn, which is how a GPU is used.

use std::time::{Duration, Instant};

use burn::prelude::*;
use burn::tensor::DType;
use burn::tensor::activation::relu;
use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, bounded};
use meltwatch_detect::internal::Readouts;
use meltwatch_detect::{DeviceKind, Engine, EngineError};
use meltwatch_kernel::{Architecture, CLIP_AT, Context, EXCESS_FROM, Input, PixelScale, Weights};

use crate::autoencoder::{Autoencoder, read};
use crate::batches::batch_sizes;
use crate::objective::Batch;
use crate::{NetError, Processor};

/// How long a camera's windows wait for other cameras' to share their batch.
const GATHER_FOR: Duration = Duration::from_millis(1);
/// Requests that may wait. Each camera has at most one.
const QUEUE: usize = 64;
/// A device counts as lost when it has not answered for this long, plus this many times what the
/// warm-up took for each batch.
const PATIENCE: (Duration, u32) = (Duration::from_secs(5), 10);

/// One thread owns the device, and runs the windows of all callers in shared batches.
pub(crate) struct BurnEngine {
    device: String,
    architecture: Architecture,
    requests: Sender<Request>,
    largest_batch: usize,
    warm_up: Duration,
}

struct Request {
    windows: Batch,
    reply: Sender<Result<Vec<f32>, NetError>>,
}

impl BurnEngine {
    pub(crate) fn start(
        weights: &Weights,
        residual: &PixelScale,
        processor: &Processor,
    ) -> Result<Self, NetError> {
        let (architecture, device) = (weights.architecture().clone(), processor.device());
        let picture = |values: &[f32]| {
            Tensor::from_data(TensorData::new(values.to_vec(), [1, values.len(), 1]), &device)
        };
        let batches = batch_sizes(&architecture, processor.buffer_bytes())?;
        let scorer = Scorer {
            batches,
            network: Autoencoder::new(weights, &device),
            mean: picture(&residual.mean),
            weight: picture(&residual.weight),
            architecture: architecture.clone(),
            device,
        };
        let began = Instant::now();
        for windows in batches {
            let contexts = vec![Context::default(); windows * architecture.window];
            scorer.score(&vec![0; windows * scorer.window_bytes()], &contexts)?;
        }
        let (largest_batch, warm_up) = (batches[1], began.elapsed());
        let (requests, queue) = bounded(QUEUE);
        // The thread ends when the engine, and with it the sender, is dropped.
        let thread = std::thread::Builder::new().name("gpu".to_owned());
        thread
            .spawn(move || scorer.serve(&queue))
            .map_err(|error| NetError::Device(error.to_string()))?;
        Ok(Self { device: processor.to_string(), architecture, requests, largest_batch, warm_up })
    }
}

impl Engine for BurnEngine {
    fn kind(&self) -> DeviceKind {
        DeviceKind::Gpu
    }

    fn device(&self) -> String {
        self.device.clone()
    }

    fn run(
        &self,
        input: Input,
        starts: &[usize],
        readouts: &mut Readouts,
    ) -> Result<(), EngineError> {
        let windows = Batch::of(&self.architecture, input, starts);
        let (reply, replies) = bounded(1);
        // A request that is not taken drops its `reply`, which says so below.
        self.requests.send(Request { windows, reply }).ok();
        let batches = starts.len().div_ceil(self.largest_batch) + self.requests.len();
        let patience = PATIENCE.0 + self.warm_up * PATIENCE.1 * batches as u32;
        let rows = replies.recv_timeout(patience).map_err(|error| {
            EngineError(match error {
                RecvTimeoutError::Timeout => format!("the GPU gave no answer in {patience:.0?}"),
                RecvTimeoutError::Disconnected => "the GPU's thread has stopped".to_owned(),
            })
        })?;
        readouts
            .reset(starts.len())
            .copy_from_slice(&rows.map_err(|error| EngineError(error.to_string()))?);
        Ok(())
    }
}

/// The network and the residual's scale, which stay on the device.
struct Scorer {
    batches: [usize; 2],
    network: Autoencoder,
    mean: Tensor<3>,
    weight: Tensor<3>,
    architecture: Architecture,
    device: Device,
}

impl Scorer {
    fn window_bytes(&self) -> usize {
        self.architecture.window * self.architecture.pixels()
    }

    fn serve(&self, queue: &Receiver<Request>) {
        let full = self.batches[1] * self.window_bytes();
        let row_len = Readouts::new(&self.architecture).row_len();
        for first in queue {
            let deadline = Instant::now() + GATHER_FOR;
            let (mut windows, mut contexts, mut callers) = (Vec::new(), Vec::new(), Vec::new());
            let mut next = Some(first);
            while let Some(request) = next {
                callers.push((request.reply, request.windows.rebuilt));
                windows.extend(request.windows.pictures);
                contexts.extend(request.windows.contexts);
                next = if windows.len() < full { queue.recv_deadline(deadline).ok() } else { None };
            }
            let contexts = contexts.chunks(self.batches[1] * self.architecture.window);
            let batches = windows.chunks(full).zip(contexts);
            let rows: Result<Vec<_>, _> =
                batches.map(|(windows, contexts)| self.score(windows, contexts)).collect();
            let mut rows = rows.map(|batches| batches.into_iter().flatten());
            for (reply, count) in callers {
                let own = rows.as_mut().map(|rows| rows.take(count * row_len).collect());
                // A caller that has gone needs no answer.
                let _ = reply.send(own.map_err(|error| error.clone()));
            }
        }
    }

    /// The rows of [`Readouts`] for at most the largest batch of windows.
    fn score(&self, windows: &[u8], contexts: &[Context]) -> Result<Vec<f32>, NetError> {
        let (network, count) = (&self.network, windows.len() / self.window_bytes());
        let batch = self.batches.into_iter().find(|&batch| batch >= count).unwrap_or(count);
        let mut contexts = contexts.to_vec();
        contexts.resize(batch * self.architecture.window, Context::default());
        let levels = self.upload(windows, batch * self.window_bytes());
        let encoded = network.encode(levels.reshape([batch, self.window_bytes()]), &contexts);
        let outputs = network.decode(encoded.bottleneck.clone()).into_iter();
        let rebuilt = outputs.map(|output| network.activate(output)).collect();
        let residual = Tensor::stack::<3>(encoded.frames.clone(), 0) - Tensor::stack(rebuilt, 0);
        let z = (residual.clone() - self.mean.clone()) * self.weight.clone();
        let summed = |values: Tensor<3>, dim| values.sum_dim(dim).squeeze_dim::<2>(dim).transpose();
        let columns = [encoded.vectors()].into_iter().chain(network.classify(&encoded)).chain([
            summed(residual.square(), 1),
            summed(relu(z.clone().abs() - EXCESS_FROM).square(), 1),
            summed(z.clamp(-CLIP_AT, CLIP_AT), 0),
        ]);
        let mut rows = read(Tensor::cat(columns.collect(), 1))?;
        rows.truncate(rows.len() / batch * count);
        Ok(rows)
    }

    /// Sends `bytes`, padded to `len`, to the device. WGSL has no 8-bit type, so they travel four to a
    /// word.
    fn upload(&self, bytes: &[u8], len: usize) -> Tensor<2> {
        let mut words = vec![0_i32; len / 4];
        for (word, bytes) in words.iter_mut().zip(bytes.chunks(4)) {
            *word = bytes.iter().rev().fold(0, |word, &byte| word << 8 | i32::from(byte));
        }
        let words = Tensor::<2, Int>::from_data(
            TensorData::new(words, [len / 4, 1]),
            (&self.device, DType::I32),
        );
        let byte = |shift: i32| {
            words.clone().bitwise_right_shift_scalar(shift).bitwise_and_scalar(0xff).float()
        };
        Tensor::cat([0, 8, 16, 24].map(byte).to_vec(), 1)
    }
}
