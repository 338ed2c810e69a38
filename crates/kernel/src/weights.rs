//! An architecture together with the values of its parameters.

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::{
    Architecture, CLASSES, CONTEXT, Classifier, Layer, NetworkError, RECURRENT_KERNEL, Shape,
    Whitening,
};

/// The bias that a forget gate starts with. Open, it lets the gradient reach a window's first frames.
const OPEN_GATE: f32 = 2.0;

/// A checked architecture and all its parameters, as one vector.
///
/// The tensors follow each other as burn visits them, each in burn's own layout:
///
/// | Part | Tensors |
/// |---|---|
/// | convolution | weight `[out, in, k, k]`, bias `[out]` |
/// | transposed convolution | weight `[in, out, k, k]`, bias `[out]` |
/// | ConvLSTM | input weight `[4·out, in, k, k]`, bias `[4·out]`, state weight `[4·out, out, k, k]`, peepholes `[3, out, side, side]` |
/// | context | weight `[4·out, side, side, modes + CONTEXT + 1]` and step weight `[4·out, side, side, modes]`, to the first ConvLSTM's gates |
/// | classifier | local weight `[channels, hidden]`, global weight `[side, side, channels, hidden]`, bias `[side, side, hidden]`, output weight `[CLASSES, hidden]`, output bias `[CLASSES]` |
/// | whitening | the fields of [`Whitening`] |
///
/// The gates run input, forget, candidate, output; the peepholes input, forget, output. Only an
/// architecture with a classifier has the last three parts.
#[derive(Debug, Clone, PartialEq)]
pub struct Weights {
    architecture: Architecture,
    values: Vec<f32>,
}

/// One tensor among the [`Weights`].
#[derive(Debug, Clone, PartialEq)]
pub struct Parameter {
    /// Its name in a model file, such as `encoder.0.weight`.
    pub name: String,
    /// Its dimensions.
    pub shape: Vec<usize>,
    start: Start,
}

/// How a parameter starts out.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Start {
    Constant(f32),
    /// Uniform, with this variance.
    Random(f32),
    /// The bias of a ConvLSTM.
    Gates,
}

impl Parameter {
    fn new(part: &str, name: &str, shape: &[usize], start: Start) -> Self {
        Self { name: format!("{part}.{name}"), shape: shape.to_vec(), start }
    }

    fn is_whitening(&self) -> bool {
        self.name.starts_with("whitening.")
    }

    /// The values in it.
    pub fn size(&self) -> usize {
        self.shape.iter().product()
    }
}

impl Weights {
    /// Refuses a malformed architecture, and values that are too few, too many or not finite.
    pub fn new(architecture: Architecture, values: Vec<f32>) -> Result<Self, NetworkError> {
        let needed: usize = architecture.parameters()?.iter().map(Parameter::size).sum();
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
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut values = Vec::new();
        for parameter in architecture.parameters()? {
            let size = parameter.size();
            values.extend((0..size).map(|at| match parameter.start {
                Start::Constant(value) => value,
                Start::Random(variance) => (3.0 * variance).sqrt() * rng.gen_range(-1.0..1.0),
                Start::Gates => {
                    if 4 * at / size == 1 {
                        OPEN_GATE
                    } else {
                        0.0
                    }
                }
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

    /// Each tensor with its values.
    pub fn tensors(&self) -> impl Iterator<Item = (Parameter, &[f32])> {
        let mut tensors = Tensors::new(self);
        parameters(&self.architecture).into_iter().map(move |parameter| {
            let values = tensors.take(parameter.size());
            (parameter, values)
        })
    }

    /// Its first layer, if it has a classifier.
    pub fn whitening(&self) -> Option<Whitening> {
        let own = self.tensors().filter(|(parameter, _)| parameter.is_whitening());
        let [mean, modes, removal, weight, context_mean, context_weight] =
            Vec::from_iter(own.map(|(_, values)| values.to_vec())).try_into().ok()?;
        Some(Whitening { mean, modes, removal, weight, context_mean, context_weight })
    }

    /// The same network with another first layer.
    pub fn with_whitening(&self, whitening: Whitening) -> Result<Self, NetworkError> {
        let Whitening { mean, modes, removal, weight, context_mean, context_weight } = whitening;
        let kept = self.tensors().filter(|(parameter, _)| !parameter.is_whitening());
        let new = [mean, modes, removal, weight, context_mean, context_weight].concat();
        let values = kept.flat_map(|(_, values)| values).copied().chain(new);
        Self::new(self.architecture.clone(), values.collect())
    }
}

impl Architecture {
    /// Checks it, and lists the tensors of its [`Weights`] in order.
    pub fn parameters(&self) -> Result<Vec<Parameter>, NetworkError> {
        self.check().map(|()| parameters(self))
    }
}

fn parameters(architecture: &Architecture) -> Vec<Parameter> {
    let encoder = architecture.encoder_layers().enumerate();
    let cells = architecture.cells().into_iter().flatten().enumerate();
    let decoder = architecture.decoder_layers().enumerate();
    let mut all: Vec<_> =
        (encoder.flat_map(|(at, layer)| spatial(&format!("encoder.{at}"), layer)))
            .chain(cells.flat_map(|(at, shape)| {
                cell(&format!("cell.{at}"), shape, architecture.input_kernel())
            }))
            .chain(decoder.flat_map(|(at, layer)| spatial(&format!("decoder.{at}"), layer)))
            .collect();
    match (architecture.classifier, all.last_mut()) {
        (Some(shape), _) => all.extend(classifier(architecture, shape)),
        // Frames are mostly dark. Starting the output there spares the first steps a large gradient
        // that would switch off the decoder's ReLUs.
        (None, Some(bias)) => bias.start = Start::Constant(-3.0),
        (None, None) => {}
    }
    all
}

fn spatial(part: &str, (layer, input): (Layer, Shape)) -> Vec<Parameter> {
    let (filter, [a, b], reach) = match layer {
        Layer::Conv(f) => (f, [f.channels, input.channels], f.kernel as f32),
        Layer::ConvTranspose(f) => {
            (f, [input.channels, f.channels], f.kernel as f32 / f.stride as f32)
        }
        Layer::MaxPool(_) | Layer::Upsample(_) => return Vec::new(),
    };
    let start = Start::Random(2.0 / (reach * reach * input.channels as f32));
    vec![
        Parameter::new(part, "weight", &[a, b, filter.kernel, filter.kernel], start),
        // Slightly positive, so that no ReLU starts out dead on the dark background.
        Parameter::new(part, "bias", &[filter.channels], Start::Constant(0.01)),
    ]
}

fn cell(part: &str, (input, width): (Shape, usize), input_kernel: usize) -> [Parameter; 4] {
    let gates = |name, channels: usize, k: usize| {
        let start = Start::Random(1.0 / (k * k * channels) as f32);
        Parameter::new(part, name, &[4 * width, channels, k, k], start)
    };
    [
        gates("input_weight", input.channels, input_kernel),
        Parameter::new(part, "bias", &[4 * width], Start::Gates),
        gates("state_weight", width, RECURRENT_KERNEL),
        Parameter::new(
            part,
            "peepholes",
            &[3, width, input.side, input.side],
            Start::Constant(0.0),
        ),
    ]
}

fn classifier(
    architecture: &Architecture,
    Classifier { hidden, modes, .. }: Classifier,
) -> Vec<Parameter> {
    let (Shape { side, channels }, zero) = (architecture.bottleneck(), Start::Constant(0.0));
    let over = |inputs: usize| Start::Random(1.0 / inputs as f32);
    let context = architecture.recurrent.into_iter().flat_map(|recurrent| {
        [("weight", modes + CONTEXT + 1), ("step_weight", modes)].map(|(name, numbers)| {
            let shape = [4 * recurrent.outer, side, side, numbers];
            Parameter::new("context", name, &shape, Start::Random(0.002))
        })
    });
    let (global, pixels) = ([side, side, channels, hidden], architecture.pixels());
    let rest = [
        Parameter::new("classifier", "local_weight", &[channels, hidden], over(channels)),
        Parameter::new("classifier", "global_weight", &global, over(side * side * channels)),
        Parameter::new("classifier", "bias", &[side, side, hidden], zero),
        Parameter::new("classifier", "output_weight", &[CLASSES, hidden], over(hidden)),
        // All places together start out about as likely as a sound window.
        Parameter::new("classifier", "output_bias", &[CLASSES], Start::Constant(-4.0)),
        Parameter::new("whitening", "mean", &[pixels], zero),
        Parameter::new("whitening", "modes", &[modes, pixels], Start::Random(1e-4 / pixels as f32)),
        Parameter::new("whitening", "removal", &[modes], Start::Constant(1e3)),
        Parameter::new("whitening", "weight", &[pixels], Start::Constant(0.01)),
        Parameter::new("whitening", "context_mean", &[CONTEXT], zero),
        Parameter::new("whitening", "context_weight", &[CONTEXT], Start::Constant(1.0)),
    ];
    context.chain(rest).collect()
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
