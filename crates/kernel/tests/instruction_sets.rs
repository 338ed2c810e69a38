//! Each instruction set against the portable code, which `meltwatch-net` holds to burn. This needs
//! no burn, and so is quick enough to run under an emulator.

use meltwatch_kernel::Layer::{Conv, ConvTranspose, MaxPool, Upsample};
use meltwatch_kernel::{
    Architecture, BATCH, Classifier, Filter, Input, Isa, Network, PixelScale, Recurrent, Sink,
    Weights,
};

struct Values {
    isa: Isa,
    all: Vec<f32>,
}

impl Sink for Values {
    fn window(&mut self, _: usize, bottleneck: &[f32], evidence: &[f32]) {
        self.all.extend(bottleneck.iter().chain(evidence));
    }

    fn frame(&mut self, _: usize, _: usize, frame: &[f32], reconstruction: &[f32]) {
        let scale = PixelScale { mean: vec![0.1; frame.len()], weight: vec![9.0; frame.len()] };
        let mut map = vec![0.0; frame.len()];
        let sums = scale.sum(self.isa, frame, reconstruction, &mut map);
        self.all.extend(reconstruction.iter().chain(&map).chain([&sums.squares, &sums.excess]));
    }
}

#[test]
fn every_instruction_set_agrees_with_the_portable_code() {
    let filter = |channels, kernel, stride| Filter { channels, kernel, stride };
    let recurrent = |outer, bottleneck, rectified, input_kernel| {
        Some(Recurrent { outer, bottleneck, rectified, input_kernel })
    };
    let architectures = [
        Architecture {
            side: 24,
            window: 4,
            encoder: vec![Conv(filter(16, 4, 4)), Conv(filter(16, 2, 2))],
            recurrent: recurrent(16, 16, false, 2),
            classifier: None,
            decoder: vec![ConvTranspose(filter(16, 2, 2)), ConvTranspose(filter(1, 4, 4))],
        },
        Architecture {
            side: 20,
            window: 3,
            encoder: vec![Conv(filter(16, 4, 4))],
            recurrent: recurrent(8, 7, false, 1),
            classifier: Some(Classifier { hidden: 20, modes: 5, rebuilt: 2 }),
            decoder: vec![ConvTranspose(filter(1, 4, 4))],
        },
        Architecture {
            side: 18,
            window: 3,
            encoder: vec![Conv(filter(7, 5, 3)), Conv(filter(8, 3, 2))],
            recurrent: recurrent(20, 5, true, 2),
            classifier: None,
            decoder: vec![
                ConvTranspose(filter(8, 3, 2)),
                ConvTranspose(filter(9, 5, 3)),
                Conv(filter(1, 5, 1)),
            ],
        },
        Architecture {
            side: 10,
            window: 1,
            encoder: vec![Conv(filter(8, 3, 1)), MaxPool(2)],
            recurrent: None,
            classifier: Some(Classifier { hidden: 3, modes: 17, rebuilt: 1 }),
            decoder: vec![Conv(filter(8, 3, 1)), Upsample(2), Conv(filter(1, 3, 1))],
        },
    ];
    for architecture in architectures {
        let starts: Vec<_> = (0..=BATCH).collect();
        let len = (starts.len() + architecture.window) * architecture.pixels();
        let frames: Vec<_> = (0..len).map(|at| (at * at % 251) as u8).collect();
        let context = |at: usize| std::array::from_fn(|number| ((at + number) % 5) as f32);
        let contexts: Vec<_> = (0..len / architecture.pixels()).map(context).collect();
        let input = Input { pictures: &frames, contexts: &contexts };
        let weights = Weights::random(architecture, 1).unwrap();
        let run = |isa| {
            let (network, mut values) = (Network::new(&weights, isa), Values { isa, all: vec![] });
            network.run(&mut network.scratch(), input, &starts, &mut values);
            values.all
        };
        let portable = run(Isa::available()[0]);
        for isa in Isa::available().into_iter().skip(1) {
            let found = run(isa);
            assert_eq!(found.len(), portable.len());
            for (a, b) in portable.iter().zip(found) {
                assert!((a - b).abs() < 1e-4 * (1.0 + a.abs()), "{isa}: {b} for {a}");
            }
        }
    }
}

#[cfg(target_arch = "aarch64")]
#[test]
fn arm_runs_neon() {
    assert_eq!(Isa::best().to_string(), "NEON");
}
