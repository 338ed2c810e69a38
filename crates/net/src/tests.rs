//! burn against a plain reference and numeric gradients, and the fused kernel against burn.

use burn::prelude::*;
use meltwatch_detect::internal::Readouts;
use meltwatch_detect::{CpuEngine, Engine, Preset};
use meltwatch_kernel::Layer::{Conv, ConvTranspose, MaxPool, Upsample};
use meltwatch_kernel::{
    Architecture, Classifier, Context, Filter, Input, Isa, PixelScale, Recurrent, Weights,
};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Xoshiro;

use crate::autoencoder::{Autoencoder, read};
use crate::engine::BurnEngine;
use crate::objective::losses;
use crate::{Batch, Processor, Schedule, Trainer};

/// Weights with no zero among them, so that peepholes and biases matter.
fn lively(architecture: Architecture, rng: &mut Xoshiro) -> Weights {
    let start = Weights::random(architecture.clone(), rng.r#gen()).unwrap();
    let jitter = |&value: &f32| {
        if [0.0, 1.0, 2.0, -3.0].contains(&value) { rng.gen_range(-0.5..0.5) } else { value }
    };
    Weights::new(architecture, start.values().iter().map(jitter).collect()).unwrap()
}

fn random_architecture(rng: &mut Xoshiro) -> Architecture {
    let filter = |rng: &mut Xoshiro, stride: usize| Filter {
        channels: rng.gen_range(1..36),
        kernel: stride + rng.gen_range(0..3),
        stride,
    };
    let [first, second] = [rng.gen_range(1..5), rng.gen_range(1..3)];
    let pooled = rng.gen_bool(0.3);
    let last = Filter { channels: 1, ..filter(rng, first) };
    let mut decoder =
        vec![if pooled { Upsample(second) } else { ConvTranspose(filter(rng, second)) }];
    match rng.gen_bool(0.5) {
        true => decoder.push(ConvTranspose(last)),
        false => {
            decoder.extend([ConvTranspose(filter(rng, first)), Conv(Filter { stride: 1, ..last })])
        }
    }
    let recurrent = Recurrent {
        outer: rng.gen_range(1..36),
        bottleneck: rng.gen_range(1..20),
        rectified: rng.r#gen(),
        input_kernel: rng.gen_range(1..=2),
    };
    let recurrent = rng.gen_bool(0.8).then_some(recurrent);
    let window = recurrent.map_or(1, |_| rng.gen_range(1..5));
    let classifier = Classifier {
        hidden: rng.gen_range(1..36),
        modes: rng.gen_range(1..20),
        rebuilt: rng.gen_range(1..=window),
    };
    Architecture {
        side: first * second * rng.gen_range(2..5),
        window,
        classifier: rng.gen_bool(0.5).then_some(classifier),
        encoder: vec![
            Conv(filter(rng, first)),
            if pooled { MaxPool(second) } else { Conv(filter(rng, second)) },
        ],
        recurrent,
        decoder,
    }
}

/// A context for each of `pictures`, which follows from its pixels.
fn contexts(pictures: &[u8], architecture: &Architecture) -> Vec<Context> {
    let context = |picture: &[u8]| {
        std::array::from_fn(|at| f32::from(picture[at % picture.len()]) / 50.0 - 2.0)
    };
    pictures.chunks(architecture.pixels()).map(context).collect()
}

fn gradient(weights: &Weights, batch: &Batch) -> Vec<f32> {
    let device = Device::flex().autodiff();
    let network = Autoencoder::new(weights, &device);
    network.gradient(losses(&network, weights.architecture(), batch, &device).unwrap().1).unwrap()
}

fn rows(
    engine: &dyn Engine,
    architecture: &Architecture,
    pictures: &[u8],
    starts: &[usize],
) -> Vec<f32> {
    let (mut readouts, contexts) = (Readouts::new(architecture), contexts(pictures, architecture));
    engine.run(Input { pictures, contexts: &contexts }, starts, &mut readouts).unwrap();
    readouts
        .iter()
        .flat_map(|row| [row.bottleneck, row.evidence, row.squares, row.excess, row.map].concat())
        .collect()
}

#[test]
fn every_instruction_set_agrees_with_burn() {
    let mut rng = Xoshiro::seed_from_u64(1);
    let mut architectures: Vec<_> = (0..30).map(|_| random_architecture(&mut rng)).collect();
    architectures
        .extend([Preset::Realtime, Preset::Frame, Preset::Paper].map(Preset::architecture));
    for architecture in architectures {
        let weights = lively(architecture.clone(), &mut rng);
        let mut picture = |range: std::ops::Range<f32>| {
            (0..architecture.pixels()).map(|_| rng.gen_range(range.clone())).collect()
        };
        let scale = PixelScale { mean: picture(-0.1..0.1), weight: picture(2.0..10.0) };
        let mut starts = vec![0];
        for _ in 0..rng.gen_range(0..14) {
            starts.push(starts[starts.len() - 1] + rng.gen_range(1..architecture.window + 2));
        }
        let frames = starts[starts.len() - 1] + architecture.window;
        let pictures: Vec<u8> = (0..frames * architecture.pixels()).map(|_| rng.r#gen()).collect();

        let burn = BurnEngine::start(&weights, &scale, &Processor::cpu()).unwrap();
        let expected = rows(&burn, &architecture, &pictures, &starts);
        for isa in Isa::available() {
            let kernel = CpuEngine::from_parts(&weights, scale.clone(), isa);
            let found = rows(&kernel, &architecture, &pictures, &starts);
            assert_eq!(found.len(), expected.len());
            for (a, b) in found.iter().zip(&expected) {
                assert!(
                    (a - b).abs() <= 1e-3 * (1.0 + b.abs()),
                    "{isa}: {a} against {b} in {architecture:?}"
                );
            }
            let alone: Vec<_> = starts
                .iter()
                .flat_map(|&start| rows(&kernel, &architecture, &pictures, &[start]))
                .collect();
            assert!(alone == found, "{isa}: a window depends on its batch in {architecture:?}");
        }
    }
}

#[test]
fn callers_that_share_a_batch_each_get_their_own_rows() {
    let mut rng = Xoshiro::seed_from_u64(2);
    let architecture = &tiny(3);
    let scale = PixelScale { mean: vec![0.0; 9], weight: vec![5.0; 9] };
    let engine =
        &BurnEngine::start(&lively(architecture.clone(), &mut rng), &scale, &Processor::cpu())
            .unwrap();
    let pictures: &Vec<u8> = &(0..400 * 9).map(|_| rng.r#gen()).collect();
    let jobs = [1, 5, 40, 300]
        .map(|count| (count..count + 90.min(count)).chain(0..count).collect::<Vec<_>>());
    let expected = jobs.each_ref().map(|starts| rows(engine, architecture, pictures, starts));
    std::thread::scope(|scope| {
        for (starts, expected) in jobs.iter().zip(&expected) {
            scope.spawn(move || {
                let found = rows(engine, architecture, pictures, starts);
                assert!(
                    found.len() == expected.len()
                        && found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-3)
                );
            });
        }
    });
}

/// ConvLSTMs of two channels on 3×3 pixels, between convolutions of one pixel.
fn tiny(window: usize) -> Architecture {
    let point = |channels| Conv(Filter { channels, kernel: 1, stride: 1 });
    let recurrent = Some(Recurrent { outer: 2, bottleneck: 2, rectified: false, input_kernel: 2 });
    Architecture {
        side: 3,
        window,
        encoder: vec![point(2)],
        recurrent,
        decoder: vec![point(1)],
        classifier: None,
    }
}

type Map = [[[f64; 3]; 3]; 2];

/// Equations 6.1 to 6.5 of the source, index by index, for one cell of [`tiny`].
fn plain_cell(values: &[f64], inputs: &[Map]) -> Vec<Map> {
    let (from_input, bias, from_hidden, peepholes) =
        (&values[..64], &values[64..72], &values[72..136], &values[136..190]);
    let sigmoid = |x: f64| 1.0 / (1.0 + (-x).exp());
    let (mut hidden, mut memory) = (Map::default(), Map::default());
    let step = |input: &Map| {
        let before = hidden;
        for (c, y, x) in (0..18).map(|at| (at / 9, at / 3 % 3, at % 3)) {
            let gate = |gate: usize| {
                let taps = (0..8)
                    .map(|tap| (tap, tap / 4, y + tap / 2 % 2, x + tap % 2))
                    .filter(|t| t.2 < 3 && t.3 < 3);
                let out = 2 * gate + c;
                bias[out]
                    + taps
                        .map(|(tap, c, y, x)| {
                            from_input[8 * out + tap] * input[c][y][x]
                                + from_hidden[8 * out + tap] * before[c][y][x]
                        })
                        .sum::<f64>()
            };
            let peephole = |gate: usize| peepholes[18 * gate + 9 * c + 3 * y + x];
            let m = memory[c][y][x];
            let m = sigmoid(gate(1) + peephole(1) * m) * m
                + sigmoid(gate(0) + peephole(0) * m) * gate(2).tanh();
            (memory[c][y][x], hidden[c][y][x]) = (m, sigmoid(gate(3) + peephole(2) * m) * m.tanh());
        }
        hidden
    };
    inputs.iter().map(step).collect()
}

/// The logits that [`tiny`] gives for one window.
fn plain_logits(values: &[f64], frames: &[u8]) -> Vec<f64> {
    let encode = |frame: &[u8]| -> Map {
        let pixel = |c: usize, at: usize| {
            (values[c] * f64::from(frame[at]) / 255.0 + values[2 + c]).max(0.0)
        };
        [0, 1].map(|c| [0, 1, 2].map(|y| [0, 1, 2].map(|x| pixel(c, 3 * y + x))))
    };
    let encoded: Vec<_> = frames.chunks(9).map(encode).collect();
    let bottleneck =
        *plain_cell(&values[194..], &plain_cell(&values[4..], &encoded)).last().unwrap();
    let (decoded, head) =
        (plain_cell(&values[384..], &vec![bottleneck; encoded.len()]), &values[574..]);
    let logit = |map: &Map, at: usize| {
        head[0] * map[0][at / 3][at % 3] + head[1] * map[1][at / 3][at % 3] + head[2]
    };
    decoded.iter().flat_map(|map| (0..9).map(|at| logit(map, at))).collect()
}

fn tiny_case(seed: u64) -> (Weights, Vec<f64>, Vec<u8>) {
    let mut rng = Xoshiro::seed_from_u64(seed);
    let weights = lively(tiny(4), &mut rng);
    let values = weights.values().iter().map(|&value| value.into()).collect();
    (weights, values, (0..36).map(|_| rng.r#gen()).collect())
}

#[test]
fn the_cell_follows_its_equations() {
    for seed in 0..5 {
        let (weights, values, frames) = tiny_case(seed);
        let device = Device::flex();
        let levels: Vec<f32> = frames.iter().map(|&level| level.into()).collect();
        let network = Autoencoder::new(&weights, &device);
        let levels = Tensor::from_data(TensorData::new(levels, [1, 36]), &device);
        let encoded = network.encode(levels, &[Context::default(); 4]);
        let logits = read(Tensor::cat(network.decode(encoded.bottleneck), 0)).unwrap();
        for (found, expected) in logits.into_iter().zip(plain_logits(&values, &frames)) {
            assert!((f64::from(found) - expected).abs() < 1e-5, "{found} against {expected}");
        }
    }
}

#[test]
fn the_gradient_is_that_of_the_cross_entropy() {
    let (weights, values, frames) = tiny_case(7);
    let loss = |at: usize, nudge: f64| -> f64 {
        let mut values = values.clone();
        values[at] += nudge;
        let pixels = plain_logits(&values, &frames).into_iter().zip(&frames);
        pixels.map(|(logit, &level)| logit.exp().ln_1p() - f64::from(level) / 255.0 * logit).sum()
    };
    let input = Input { pictures: &frames, contexts: &[Context::default(); 4] };
    let means = gradient(&weights, &Batch::of(weights.architecture(), input, &[0]));
    let found: Vec<_> = means.iter().map(|slope| slope * frames.len() as f32).collect();
    assert!(found.iter().filter(|slope| slope.abs() > 1e-4).count() > values.len() / 2);
    for (at, &slope) in found.iter().enumerate() {
        let numeric = (loss(at, 1e-6) - loss(at, -1e-6)) / 2e-6;
        assert!(
            (f64::from(slope) - numeric).abs() < 1e-5 + 1e-3 * numeric.abs(),
            "weight {at}: {slope} against {numeric}"
        );
    }
}

#[test]
fn a_classifiers_gradient_is_the_slope_of_the_loss_that_the_kernel_gives() {
    let mut rng = Xoshiro::seed_from_u64(4);
    let architecture = Architecture {
        classifier: Some(Classifier { hidden: 5, modes: 2, rebuilt: 2 }),
        ..tiny(3)
    };
    let (weights, outcomes) = (lively(architecture.clone(), &mut rng), architecture.evidence_len());
    // A sound window that is rebuilt, and one that is altered at two places.
    let pictures: Vec<u8> = (0..2 * 27).map(|_| rng.r#gen()).collect();
    let mut targets = vec![0.0; 2 * outcomes];
    (targets[outcomes + 4], targets[outcomes + 5]) = (0.25, 0.75);
    let batch =
        Batch { contexts: contexts(&pictures, &architecture), pictures, targets, rebuilt: 1 };
    let loss = |values: Vec<f32>| {
        let scale = PixelScale { mean: vec![0.0; 9], weight: vec![1.0; 9] };
        let weights = Weights::new(architecture.clone(), values).unwrap();
        let mut readouts = Readouts::new(&architecture);
        let input = Input { pictures: &batch.pictures, contexts: &batch.contexts };
        CpuEngine::from_parts(&weights, scale, Isa::best())
            .run(input, &[0, 3], &mut readouts)
            .unwrap();
        let entropies = readouts.iter().zip(batch.targets.chunks(outcomes)).map(|(row, target)| {
            let all = row.evidence.iter().map(|value| value.exp()).sum::<f32>().ln_1p();
            all - row.evidence.iter().zip(target).map(|(value, share)| value * share).sum::<f32>()
        });
        entropies.sum::<f32>() / 2.0 + readouts.get(0).squares.iter().sum::<f32>() / (2.0 * 18.0)
    };
    let (found, mut first) = (gradient(&weights, &batch), 0);
    for (parameter, values) in weights.tensors().filter(|(it, _)| !it.name.starts_with("whitening"))
    {
        // Along each tensor's own gradient, the slope is that gradient's length.
        let own = first..first + values.len();
        let length = found[own.clone()].iter().map(|slope| slope * slope).sum::<f32>().sqrt();
        let nudged = |by: f32| {
            let mut values = weights.values().to_vec();
            own.clone().for_each(|at| values[at] += by * found[at] / length);
            loss(values)
        };
        let numeric = (nudged(0.01) - nudged(-0.01)) / 0.02;
        assert!(
            (numeric - length).abs() < 2e-4 + 0.03 * length,
            "{}: {length} against {numeric}",
            parameter.name
        );
        first = own.end;
    }
    assert_eq!(first, found.len());
}

#[test]
fn a_resumed_run_ends_where_an_unbroken_one_does() {
    let (weights, _, frames) = tiny_case(3);
    let schedule = Schedule { steps: 8, batch: 4, peak_rate: 0.01, seed: 5 };
    let run = |mut trainer: Trainer, until: usize| {
        while trainer.steps() < until {
            trainer.step(&schedule, &frames.repeat(2), &[0, 1, 2, 3], &Processor::cpu()).unwrap();
        }
        trainer
    };
    let fresh = Trainer::new(weights);
    let resumed = fresh.resume(3, &run(fresh.clone(), 3).state()).unwrap();
    assert_eq!(run(resumed, 8), run(fresh, 8));
}
