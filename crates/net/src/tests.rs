//! burn against a plain reference and numeric gradients, and the fused kernel against burn.

use burn::prelude::*;
use meltwatch_detect::parts::Readouts;
use meltwatch_detect::{CpuEngine, Engine, Preset};
use meltwatch_kernel::Layer::{Conv, ConvTranspose, MaxPool, Upsample};
use meltwatch_kernel::{Architecture, Filter, Isa, PixelScale, Recurrent, Weights};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Xoshiro;

use crate::autoencoder::{Autoencoder, read};
use crate::engine::BurnEngine;
use crate::trainer::gradient;
use crate::{Processor, Schedule, Trainer};

/// Weights with no zero among them, so that peepholes and biases matter.
fn lively(architecture: Architecture, rng: &mut Xoshiro) -> Weights {
    let start = Weights::random(architecture.clone(), rng.r#gen()).unwrap();
    let jitter = |&value: &f32| {
        if [0.0, 1.0, -3.0].contains(&value) { rng.gen_range(-0.5..0.5) } else { value }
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
    };
    let recurrent = rng.gen_bool(0.8).then_some(recurrent);
    Architecture {
        side: first * second * rng.gen_range(2..5),
        window: recurrent.map_or(1, |_| rng.gen_range(1..5)),
        encoder: vec![
            Conv(filter(rng, first)),
            if pooled { MaxPool(second) } else { Conv(filter(rng, second)) },
        ],
        recurrent,
        decoder,
    }
}

fn rows(
    engine: &dyn Engine,
    architecture: &Architecture,
    pictures: &[u8],
    starts: &[usize],
) -> Vec<f32> {
    let mut readouts = Readouts::new(architecture);
    engine.run(pictures, starts, &mut readouts).unwrap();
    readouts
        .iter()
        .flat_map(|row| [row.bottleneck, row.squares, row.excess, row.map].concat())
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
    let recurrent = Some(Recurrent { outer: 2, bottleneck: 2, rectified: false });
    Architecture { side: 3, window, encoder: vec![point(2)], recurrent, decoder: vec![point(1)] }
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
        let scaled: Vec<_> = frames.iter().map(|&level| f32::from(level) / 255.0).collect();
        let input = Tensor::from_data(TensorData::new(scaled, [4, 1, 3, 3]), &device);
        let logits = read(Autoencoder::new(&weights, &device).forward(input).1).unwrap();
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
    let (_, found) = gradient(&weights, &frames, &[0], &Device::flex().autodiff()).unwrap();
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
