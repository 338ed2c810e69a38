//! Fits the network, with checkpoints.

use std::path::Path;
use std::time::{Duration, Instant};

use meltwatch_detect::parts::write_atomically;
use meltwatch_detect::LossPoint;
use meltwatch_kernel::Weights;
use meltwatch_net::{Processor, Schedule, Trainer};
use serde::{Deserialize, Serialize};

use crate::method::Method;
use crate::reconstruct::reconstruct;
use crate::windows::{Windows, spread};
use crate::{Options, Progress, Stage, TrainError};

/// Points on a learning curve.
const POINTS: usize = 40;
/// Held-out windows behind each of them.
const WINDOWS_PER_POINT: usize = 96;
const CHECKPOINT_EVERY: Duration = Duration::from_secs(5);

pub(crate) fn schedule(options: &Options) -> Schedule {
    let (steps, batch, peak_rate) = Method::of(options.preset).schedule;
    Schedule { steps: options.steps.unwrap_or(steps), batch, peak_rate, seed: options.seed }
}

#[derive(Serialize, Deserialize)]
struct Checkpoint {
    /// A checksum of all that the run depends on.
    run: u32,
    steps: usize,
    state: Vec<f32>,
    losses: Vec<LossPoint>,
    /// The losses since the latest point.
    recent: Vec<f32>,
}

/// Trains on the fitted windows, anomalies and all, and draws the learning curves.
pub(crate) fn fit(
    options: &Options,
    pictures: &[u8],
    windows: &Windows,
    processor: &Processor,
    progress: &mut dyn FnMut(Progress),
) -> Result<(Weights, Vec<LossPoint>), TrainError> {
    let [fitted, held_out] =
        windows.split(&vec![false; windows.all.len()])?.map(|numbers| windows.starts(&numbers));
    let (schedule, architecture) = (schedule(options), options.preset.architecture());
    let run = crc32fast::hash(
        format!("{schedule:?}{architecture:?}{fitted:?}{}", crc32fast::hash(pictures)).as_bytes(),
    );
    let fresh = Trainer::new(Weights::random(architecture, options.seed)?);
    let resumed = options.checkpoint.as_deref().and_then(|path| resume(path, run, &fresh));
    let (mut trainer, mut losses, mut recent) = resumed.unwrap_or((fresh, Vec::new(), Vec::new()));

    let held_out = spread(&held_out, WINDOWS_PER_POINT);
    let mut saved = Instant::now();
    while trainer.steps() < schedule.steps {
        progress(Progress { stage: Stage::Network, done: trainer.steps(), total: schedule.steps });
        recent.push(trainer.step(&schedule, pictures, &fitted, processor)?);
        let (step, done) = (trainer.steps(), trainer.steps() == schedule.steps);
        if done || step.is_multiple_of(schedule.steps.div_ceil(POINTS)) {
            let training = recent.iter().sum::<f32>() / recent.len() as f32;
            losses.push(LossPoint {
                step,
                training,
                held_out: mean_squared_error(trainer.weights(), pictures, &held_out),
            });
            recent.clear();
        }
        if let Some(path) = &options.checkpoint
            && (done || saved.elapsed() >= CHECKPOINT_EVERY)
        {
            let checkpoint = Checkpoint {
                run,
                steps: step,
                state: trainer.state(),
                losses: losses.clone(),
                recent: recent.clone(),
            };
            let write = || write_atomically(path, &serde_json::to_vec(&checkpoint)?);
            write().map_err(|cause| TrainError::Checkpoint { path: path.clone(), cause })?;
            saved = Instant::now();
        }
    }
    Ok((trainer.weights().clone(), losses))
}

fn resume(path: &Path, run: u32, fresh: &Trainer) -> Option<(Trainer, Vec<LossPoint>, Vec<f32>)> {
    let bytes = std::fs::read(path).ok()?;
    let checkpoint =
        serde_json::from_slice::<Checkpoint>(&bytes).ok().filter(|found| found.run == run);
    let resumed = checkpoint.and_then(|found| {
        Some((fresh.resume(found.steps, &found.state)?, found.losses, found.recent))
    });
    match &resumed {
        Some((trainer, ..)) => {
            tracing::info!("resuming from step {} of {}", trainer.steps(), path.display())
        }
        None => {
            tracing::warn!("{} is damaged or from another run; starting afresh", path.display())
        }
    }
    resumed
}

fn mean_squared_error(weights: &Weights, pictures: &[u8], starts: &[usize]) -> f32 {
    let (mut sum, mut count) = (0.0, 0);
    reconstruct(weights, pictures, starts, |frame, reconstruction| {
        sum += frame.iter().zip(reconstruction).map(|(a, b)| (a - b) * (a - b)).sum::<f32>();
        count += frame.len();
    });
    sum / count as f32
}
