//! An architecture together with the values of its parameters.

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::{Architecture, Layer, NetworkError, RECURRENT_KERNEL, Shape};

/// A checked architecture and all its parameters, as one vector.
///
/// The tensors follow each other as burn visits them, each in burn's own layout:
///
/// | Part | Tensors |
/// |---|---|
/// | convolution | weight `[out, in, k, k]`, bias `[out]` |
/// | transposed convolution | weight `[in, out, k, k]`, bias `[out]` |
/// | ConvLSTM | input weight `[4·out, in, k, k]`, bias `[4·out]`, state weight `[4·out, out, k, k]`, peepholes `[3, out, side, side]` |
///
/// The gates run input, forget, candidate, output; the peepholes input, forget, output.
#[derive(Debug, Clone, PartialEq)]
pub struct Weights {
    architecture: Architecture,
    values: Vec<f32>,
}

/// How a run of parameters starts out.
enum Start {
    Constant(f32),
    /// Uniform, with this variance.
    Random(f32),
}

impl Weights {
    /// Refuses a malformed architecture, and values that are too few, too many or not finite.
    pub fn new(architecture: Architecture, values: Vec<f32>) -> Result<Self, NetworkError> {
        architecture.check()?;
        let needed: usize = starts(&architecture).iter().map(|(len, _)| len).sum();
        if values.len() != needed {
            return Err(NetworkError(format!("it needs {needed} weights, not {}", values.len())));
        }
        if !values.iter().all(|value| value.is_finite()) {
            return Err(NetworkError("a weight is not a finite number".to_owned()));
        }
        Ok(Self { architecture, values })
    }

    /// Untrained weights, the same on every device for the same `seed`.
    pub fn random(architecture: Architecture, seed: u64) -> Result<Self, NetworkError> {
        architecture.check()?;
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut values = Vec::new();
        for (len, start) in starts(&architecture) {
            values.extend((0..len).map(|_| match start {
                Start::Constant(value) => value,
                Start::Random(variance) => (3.0 * variance).sqrt() * rng.gen_range(-1.0..1.0),
            }));
        }
        Ok(Self { architecture, values })
    }

    /// The network's shape.
    pub fn architecture(&self) -> &Architecture {
        &self.architecture
    }

    /// Every parameter.
    pub fn values(&self) -> &[f32] {
        &self.values
    }
}

fn starts(architecture: &Architecture) -> Vec<(usize, Start)> {
    let spatial = |(layer, input): (Layer, Shape)| {
        let (filter, reach) = match layer {
            Layer::Conv(filter) => (filter, filter.kernel as f32),
            Layer::ConvTranspose(filter) => (filter, filter.kernel as f32 / filter.stride as f32),
            Layer::MaxPool(_) | Layer::Upsample(_) => return Vec::new(),
        };
        let variance = 2.0 / (reach * reach * input.channels as f32);
        vec![
            (filter.kernel.pow(2) * input.channels * filter.channels, Start::Random(variance)),
            // Slightly positive, so that no ReLU starts out dead on the dark background.
            (filter.channels, Start::Constant(0.01)),
        ]
    };
    let cell = |(input, width): (Shape, usize)| {
        let gates = |channels: usize| {
            let fan_in = RECURRENT_KERNEL.pow(2) * channels;
            (4 * width * fan_in, Start::Random(1.0 / fan_in as f32))
        };
        [
            gates(input.channels),
            (width, Start::Constant(0.0)),
            // An open forget gate lets the gradient reach the window's first frames.
            (width, Start::Constant(1.0)),
            (2 * width, Start::Constant(0.0)),
            gates(width),
            (3 * width * input.side.pow(2), Start::Constant(0.0)),
        ]
    };
    let mut starts: Vec<_> = (architecture.encoder_layers().flat_map(spatial))
        .chain(architecture.cells().into_iter().flatten().flat_map(cell))
        .chain(architecture.decoder_layers().flat_map(spatial))
        .collect();
    // Frames are mostly dark. Starting the output there spares the first steps a large gradient
    // that would switch off the decoder's ReLUs.
    if let Some((_, bias)) = starts.last_mut() {
        *bias = Start::Constant(-3.0);
    }
    starts
}

/// Hands out the tensors of [`Weights`] in order.
pub(crate) struct Tensors<'a>(&'a [f32]);

impl<'a> Tensors<'a> {
    pub(crate) fn new(weights: &'a Weights) -> Self {
        Self(weights.values())
    }

    pub(crate) fn take(&mut self, len: usize) -> &'a [f32] {
        let (tensor, rest) = self.0.split_at(len);
        self.0 = rest;
        tensor
    }
}
