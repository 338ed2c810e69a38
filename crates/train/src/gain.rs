//! Measures what training the network has gained.

use meltwatch_detect::internal::Reference;
use meltwatch_detect::{Statistics, TrainingGain};
use meltwatch_kernel::Weights;
use meltwatch_spc::quantile;
use rand::SeedableRng;

use crate::TrainError;
use crate::alter::{Alterer, Random, Strengths};
use crate::annotation::trim::scale_of;
use crate::fitter::Fitter;

/// The most held-out windows that are altered.
const MOST_PAIRS: usize = 1500;
/// The share of the sound ones that may signal.
const FALSE_SIGNALS: f64 = 0.01;

/// Compares the network of `fitter`, whose `reference` is known, with the `untrained` one. `None`
/// for one that has no classifier.
pub(crate) fn measure(
    fitter: &Fitter,
    reference: &Reference,
    untrained: &Weights,
    anomalous: &[bool],
) -> Result<Option<TrainingGain>, TrainError> {
    let Some(whitening) = untrained.whitening() else { return Ok(None) };
    let [fitted, held_out] = fitter.windows.split(anomalous)?;
    let starts = fitter.windows.starts(&held_out);
    let alterer = Alterer::new(fitter, whitening, vec![fitter.sample.input()], &starts);
    let pairs = starts.len().min(MOST_PAIRS);
    let (batch, _) = alterer.draw(pairs, &Strengths::default(), &mut Random::seed_from_u64(0));
    let found = |fitter: &Fitter, reference: &Reference| {
        let all = fitter.read_batch(reference, &batch, |window| window.measure().statistics);
        all.map(|all| share_found(fitter, &all))
    };
    let before = Fitter { weights: untrained, ..*fitter };
    let mut gain = TrainingGain::default();
    (gain.trained, gain.untrained) =
        (found(fitter, reference)?, found(&before, &before.reference(&fitted)?)?);
    Ok(Some(gain))
}

/// The share of the second half of `windows` that the charts together tell from the first.
fn share_found(fitter: &Fitter, windows: &[Statistics]) -> f64 {
    let pairs = windows.len() / 2;
    let (sound, mut scores) = (Vec::from_iter(0..pairs), vec![f32::MIN; windows.len()]);
    for chart in fitter.charts {
        let values: Vec<_> = windows.iter().map(|&window| chart.value(window)).collect();
        let scale = scale_of(&sound, &values);
        scores.iter_mut().zip(values).for_each(|(score, it)| *score = score.max(scale.place(it)));
    }
    let limit = quantile(&scores[..pairs], 1.0 - FALSE_SIGNALS) as f32;
    scores[pairs..].iter().filter(|&&score| score > limit).count() as f64 / pairs as f64
}
