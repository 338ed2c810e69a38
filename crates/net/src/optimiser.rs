//! From a gradient to the next weights.
//!
//! It is Adam, but for the convolutions of a network with a classifier. Those follow Muon (Jordan et
//! al., 2024), which moves a matrix as far in its weak directions as in its strong ones, and so needs
//! fewer steps.

use meltwatch_kernel::{Parameter, Weights};
use ndarray::Array2;

/// The decay of Adam's first and second moments.
const DECAY: [f32; 2] = [0.9, 0.99];
/// A longer gradient is cut to this length.
const LONGEST_GRADIENT: f32 = 1.0;
/// The share of the learning rate by which the weights of a network with a classifier shrink.
const WEIGHT_DECAY: f32 = 0.1;
/// The size of Muon's step that matches Adam's, for each weight.
const MUON_STEP: f32 = 0.2;
/// The share of the rate that the context's weights get: all of them move a gate at once.
const CONTEXT_RATE: f32 = 0.5;

/// The weights after optimiser step number `step`, counted from 1. There are `moments` for each
/// weight. The `gradient` may end before the whitening, which is not trained.
pub(crate) fn update(
    weights: &Weights,
    moments: &mut [[f32; 2]],
    mut gradient: Vec<f32>,
    (step, rate): (usize, f32),
) -> Vec<f32> {
    let length = gradient.iter().map(|slope| slope * slope).sum::<f32>().sqrt();
    gradient.iter_mut().for_each(|slope| *slope /= (length / LONGEST_GRADIENT).max(1.0));
    for ([first, second], slope) in moments.iter_mut().zip(&gradient) {
        *first += (1.0 - DECAY[0]) * (slope - *first);
        *second += (1.0 - DECAY[1]) * (slope * slope - *second);
    }
    let unbiased = DECAY.map(|decay| 1.0 / (1.0 - decay.powf(step as f32)));
    let adam =
        |[first, second]: &[f32; 2]| first * unbiased[0] / ((second * unbiased[1]).sqrt() + 1e-8);
    let (has_classifier, mut values) = (weights.architecture().classifier.is_some(), Vec::new());
    for (Parameter { name, shape, .. }, old) in weights.tensors() {
        let own = values.len()..values.len() + old.len();
        let Some(gradient) = gradient.get(own.clone()) else {
            values.extend(old);
            continue;
        };
        let (part, is_bias) = (name.split('.').next(), name.ends_with("bias"));
        let moves: Vec<_> = match part {
            Some("encoder" | "cell") if has_classifier && name.ends_with("weight") => {
                let ahead = |([first, _], slope): (&[f32; 2], &f32)| {
                    DECAY[0] * first + (1.0 - DECAY[0]) * slope
                };
                muon(moments[own].iter().zip(gradient).map(ahead).collect(), shape[0])
            }
            Some("context") => moments[own].iter().map(|it| CONTEXT_RATE * adam(it)).collect(),
            _ => moments[own].iter().map(adam).collect(),
        };
        let kept = if has_classifier && !is_bias { 1.0 - rate * WEIGHT_DECAY } else { 1.0 };
        values.extend(old.iter().zip(moves).map(|(value, by)| kept * (value - rate * by)));
    }
    values
}

/// The step for a matrix with so many `rows`: its `momentum` with every singular value brought near 1,
/// by the published Newton-Schulz iteration.
fn muon(momentum: Vec<f32>, rows: usize) -> Vec<f32> {
    let columns = momentum.len() / rows;
    let length = momentum.iter().map(|value| value * value).sum::<f32>().sqrt() + 1e-12;
    let mut matrix =
        Array2::from_shape_fn((rows, columns), |(y, x)| momentum[y * columns + x] / length);
    for _ in 0..5 {
        let gram = matrix.dot(&matrix.t());
        matrix = (gram.dot(&gram) * 2.0315 - gram * 4.775).dot(&matrix) + &matrix * 3.4445;
    }
    matrix.iter().map(|value| value * MUON_STEP * (rows.max(columns) as f32).sqrt()).collect()
}

#[test]
fn muon_takes_steps_of_one_size_along_a_strong_and_a_weak_direction() {
    // The singular values are 10 and 0.1, along (0.6, 0.8, 0) and (0, 0, 1).
    let step = muon(vec![6.0, 8.0, 0.0, 0.0, 0.0, 0.1], 2);
    let sizes = [step[0].hypot(step[1]), step[5]].map(|size| size / MUON_STEP / 3_f32.sqrt());
    assert!(sizes.iter().all(|size| (0.65..1.25).contains(size)), "{sizes:?}");
    assert!((step[0] / step[1] - 0.75).abs() < 1e-5 && step[2..5] == [0.0; 3]);
}
