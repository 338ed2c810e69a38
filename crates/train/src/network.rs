//! Fits the network, with checkpoints.

use std::path::Path;
use std::time::{Duration, Instant};

use meltwatch_detect::LossPoint;
use meltwatch_detect::internal::{Commands, write_atomically};
use meltwatch_kernel::{Input, Weights};
use meltwatch_net::{Batch, Losses, Processor, Schedule, Trainer};
use rand::{Rng, SeedableRng};
use serde::{Deserialize, Serialize};

use crate::alter::{Alterer, Random, Strengths};
use crate::data::sample::Sample;
use crate::fitter::Fitter;
use crate::method::Method;
use crate::{Omitted, Options, Progress, Stage, TrainError};

/// The most points on a learning curve, and the fewest steps from one to the next.
const POINTS: (usize, usize) = (20, 20);
/// Batches of held-out windows behind each of them.
const BATCHES_PER_POINT: usize = 3;
const CHECKPOINT_EVERY: Duration = Duration::from_secs(5);

pub(crate) fn schedule(options: &Options) -> Schedule {
    let (steps, batch, peak_rate) = Method::of(options.preset).schedule;
    Schedule { steps: options.steps.unwrap_or(steps), batch, peak_rate, seed: options.seed }
}

/// What a run has beside its [`Trainer`].
#[derive(Clone, Default, Serialize, Deserialize)]
struct History {
    strengths: Strengths,
    losses: Vec<LossPoint>,
    /// The losses since the latest point.
    recent: Vec<f32>,
}

#[derive(Serialize, Deserialize)]
struct Checkpoint {
    /// A checksum of all that the run depends on.
    run: u32,
    steps: usize,
    state: Vec<f32>,
    history: History,
}

/// Where batches come from: windows beside altered copies or, without a classifier, alone.
struct Source<'a> {
    weights: &'a Weights,
    input: Input<'a>,
    starts: &'a [usize],
    alterer: Option<Alterer<'a>>,
}

impl<'a> Source<'a> {
    fn new(fitter: &'a Fitter, cases: &'a [(Commands, Sample)], starts: &'a [usize]) -> Self {
        let (input, weights) = (fitter.sample.input(), fitter.weights);
        let inputs = cases.iter().map(|(_, sample)| sample.input()).collect();
        let alterer = weights.whitening().map(|it| Alterer::new(fitter, it, inputs, starts));
        Self { weights, input, starts, alterer }
    }

    /// So many `windows`, and the kinds of the alterations among them.
    fn draw(&self, windows: usize, strengths: &Strengths, rng: &mut Random) -> (Batch, Vec<usize>) {
        if let Some(alterer) = &self.alterer {
            return alterer.draw(windows.div_ceil(2), strengths, rng);
        }
        let drawn = (0..windows).map(|_| self.starts[rng.gen_range(0..self.starts.len())]);
        (Batch::of(self.weights.architecture(), self.input, &Vec::from_iter(drawn)), Vec::new())
    }
}

/// Trains the network of `fitter` on the fitted windows that are not `anomalous`, and draws the
/// learning curves.
pub(crate) fn fit(
    fitter: &Fitter,
    cases: &[(Commands, Sample)],
    anomalous: &[bool],
    options: &Options,
    processor: &Processor,
    progress: &mut dyn FnMut(Progress),
) -> Result<(Weights, Vec<LossPoint>), TrainError> {
    let starts = fitter.windows.split(anomalous)?.map(|numbers| fitter.windows.starts(&numbers));
    let [fitted, held_out] = starts.each_ref().map(|starts| Source::new(fitter, cases, starts));

    let (schedule, pictures) = (schedule(options), crc32fast::hash(fitted.input.pictures));
    let run = format!(
        "{schedule:?}{:?}{:?}{pictures}",
        fitter.weights,
        (fitted.starts, &options.without)
    );
    let (run, fresh) = (crc32fast::hash(run.as_bytes()), Trainer::new(fitter.weights.clone()));
    let resumed = options.checkpoint.as_deref().and_then(|path| resume(path, run, &fresh));
    let (mut trainer, mut history) = resumed.unwrap_or((fresh, History::default()));

    let mut saved = Instant::now();
    while trainer.steps() < schedule.steps {
        progress(Progress { stage: Stage::Network, done: trainer.steps(), total: schedule.steps });
        let draw = |windows, rng: &mut _| fitted.draw(windows, &history.strengths, rng);
        for (losses, kinds) in trainer.step_on(&schedule, processor, draw)? {
            history.recent.push(loss(&losses));
            let altered = kinds.iter().zip(losses.sound.iter().skip(kinds.len()));
            if !options.without.contains(&Omitted::Adaptation) {
                altered.for_each(|(&kind, &sound)| history.strengths.adapt(kind, sound));
            }
        }
        let (step, done) = (trainer.steps(), trainer.steps() == schedule.steps);
        if done || step.is_multiple_of(schedule.steps.div_ceil(POINTS.0).max(POINTS.1)) {
            let (mut rng, mut unseen) = (Random::seed_from_u64(step as u64), Vec::new());
            for _ in 0..BATCHES_PER_POINT {
                let (batch, _) = held_out.draw(schedule.batch, &history.strengths, &mut rng);
                unseen.push(loss(&trainer.losses(&batch, processor)?));
            }
            let mean = |losses: &[f32]| losses.iter().sum::<f32>() / losses.len() as f32;
            let training = mean(&std::mem::take(&mut history.recent));
            history.losses.push(LossPoint { step, training, held_out: mean(&unseen) });
        }
        if let Some(path) = &options.checkpoint
            && (done || saved.elapsed() >= CHECKPOINT_EVERY)
        {
            let checkpoint =
                Checkpoint { run, steps: step, state: trainer.state(), history: history.clone() };
            let write = || write_atomically(path, &serde_json::to_vec(&checkpoint)?);
            write().map_err(|cause| TrainError::Checkpoint { path: path.clone(), cause })?;
            saved = Instant::now();
        }
    }
    Ok((trainer.weights().clone(), history.losses))
}

/// What the learning curves show: the cross-entropy of telling the sound half of a batch from the
/// altered half or, without a classifier, the squared error of rebuilding.
fn loss(Losses { rebuilding, sound }: &Losses) -> f32 {
    if sound.is_empty() {
        return *rebuilding;
    }
    let right = |(at, &p): (usize, &f32)| if 2 * at < sound.len() { p } else { 1.0 - p };
    -sound.iter().enumerate().map(|it| right(it).max(1e-6).ln()).sum::<f32>() / sound.len() as f32
}

fn resume(path: &Path, run: u32, fresh: &Trainer) -> Option<(Trainer, History)> {
    let bytes = std::fs::read(path).ok()?;
    let checkpoint =
        serde_json::from_slice::<Checkpoint>(&bytes).ok().filter(|found| found.run == run);
    let resumed = checkpoint
        .and_then(|found| Some((fresh.resume(found.steps, &found.state)?, found.history)));
    match &resumed {
        Some((trainer, _)) => {
            tracing::info!("resuming from step {} of {}", trainer.steps(), path.display())
        }
        None => {
            tracing::warn!("{} is damaged or from another run; starting afresh", path.display())
        }
    }
    resumed
}
