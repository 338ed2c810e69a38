//! The shape of an autoencoder, shared by the burn network and the fused kernel.

use serde::{Deserialize, Serialize};

/// The side of the kernel over a ConvLSTM's state. It is padded on the right and below.
pub const RECURRENT_KERNEL: usize = 2;

/// The numbers that a classifier is told about each frame, beside its picture.
pub const CONTEXT: usize = 7;

/// The kinds of alteration that a classifier tells from a sound window.
pub const CLASSES: usize = 2;

/// A convolution with square kernels, padded so that only its stride changes the side.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Filter {
    /// Output channels.
    pub channels: usize,
    /// The side of the kernel.
    pub kernel: usize,
    /// The factor by which the side shrinks or, when transposed, grows.
    pub stride: usize,
}

impl Filter {
    /// Padding above and to the left. The odd pixel, if any, goes below and to the right.
    pub fn padding(self) -> usize {
        (self.kernel - self.stride) / 2
    }
}

/// One step of the spatial encoder or decoder.
///
/// A ReLU follows each convolution but the decoder's last.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Layer {
    /// A convolution.
    Conv(Filter),
    /// A transposed convolution.
    ConvTranspose(Filter),
    /// The maximum of each square of this side.
    MaxPool(usize),
    /// Each pixel repeated to a square of this side.
    Upsample(usize),
}

impl Layer {
    /// The shape that the layer makes of `input`.
    pub fn output(self, input: Shape) -> Shape {
        let (side, channels) = match self {
            Self::Conv(filter) => (input.side / filter.stride, filter.channels),
            Self::ConvTranspose(filter) => (input.side * filter.stride, filter.channels),
            Self::MaxPool(factor) => (input.side / factor, input.channels),
            Self::Upsample(factor) => (input.side * factor, input.channels),
        };
        Shape { side, channels }
    }

    fn filter(self) -> Option<Filter> {
        match self {
            Self::Conv(filter) | Self::ConvTranspose(filter) => Some(filter),
            Self::MaxPool(_) | Self::Upsample(_) => None,
        }
    }

    fn fits(self, input: Shape) -> bool {
        let is_valid = |f: Filter| {
            (1..=f.kernel).contains(&f.stride)
                && f.kernel <= MAX_KERNEL
                && (1..=MAX_CHANNELS).contains(&f.channels)
        };
        let fits = match self {
            Self::Conv(filter) => is_valid(filter) && input.side.is_multiple_of(filter.stride),
            Self::ConvTranspose(filter) => is_valid(filter),
            Self::MaxPool(factor) => input.side.is_multiple_of(factor),
            Self::Upsample(factor) => (1..=MAX_KERNEL).contains(&factor),
        };
        fits && self.output(input).side <= MAX_SIDE
    }
}

/// The three ConvLSTMs between the spatial encoder and decoder.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Recurrent {
    /// Channels of the first and the third.
    pub outer: usize,
    /// Channels of the second, whose last state is the bottleneck.
    pub bottleneck: usize,
    /// Whether a ReLU follows each of them.
    pub rectified: bool,
    /// The side of the kernel over their input: 1 or 2.
    #[serde(default = "published_kernel")]
    pub input_kernel: usize,
}

fn published_kernel() -> usize {
    RECURRENT_KERNEL
}

/// A small network on the bottleneck that says whether a window was altered, how, and where.
///
/// With one, the autoencoder reads and rebuilds [whitened](crate::Whitening) pictures, and its first
/// ConvLSTM is told each frame's modes and context. Without, it reads grey levels in [0, 1] and ends in a sigmoid.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Classifier {
    /// Hidden channels at each pixel of the bottleneck.
    pub hidden: usize,
    /// The modes that whitening takes out of each picture.
    pub modes: usize,
    /// The newest frames of a window, which alone are rebuilt. Where windows overlap, each frame is thus
    /// rebuilt once.
    pub rebuilt: usize,
}

/// A square feature map.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Shape {
    /// Its width and height.
    pub side: usize,
    /// Values at each pixel.
    pub channels: usize,
}

/// An autoencoder for windows of square grey frames.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Architecture {
    /// The side of a frame.
    pub side: usize,
    /// Frames in a window.
    pub window: usize,
    /// The layers that each frame passes on its way in.
    pub encoder: Vec<Layer>,
    /// The temporal part; a one-frame autoencoder has none.
    pub recurrent: Option<Recurrent>,
    /// The layers that make each frame of the reconstruction.
    pub decoder: Vec<Layer>,
    /// The published networks have none.
    #[serde(default)]
    pub classifier: Option<Classifier>,
}

/// Why an architecture, or the weights given for it, cannot be run.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("the network is malformed: {0}")]
pub struct NetworkError(pub(crate) String);

// Architectures come from model files, so these bound what a damaged file can make us allocate.
const MAX_SIDE: usize = 128;
const MAX_WINDOW: usize = 32;
const MAX_KERNEL: usize = 8;
const MAX_CHANNELS: usize = 256;
const MAX_LAYERS: usize = 16;

impl Architecture {
    /// Checks that the layers fit each other. The other methods assume that they do.
    pub fn check(&self) -> Result<(), NetworkError> {
        let require = |holds: bool, rule: &str| match holds {
            true => Ok(()),
            false => Err(NetworkError(rule.to_owned())),
        };
        let walk = |layers: &[Layer], input: Shape| {
            require(layers.len() <= MAX_LAYERS, "it has too many layers")?;
            layers.iter().try_fold(input, |shape, layer| match layer.fits(shape) {
                true => Ok(layer.output(shape)),
                false => Err(NetworkError(format!("{layer:?} does not fit {shape:?}"))),
            })
        };
        require((1..=MAX_SIDE).contains(&self.side), "the frame's side is out of range")?;
        require((1..=MAX_WINDOW).contains(&self.window), "the window is out of range")?;
        let opens = matches!(self.encoder.first(), Some(Layer::Conv(_)));
        require(opens, "the encoder must open with a convolution")?;
        walk(&self.encoder, self.frame())?;
        match self.recurrent {
            Some(Recurrent { outer, bottleneck, input_kernel, .. }) => require(
                [outer, bottleneck].iter().all(|width| (1..=MAX_CHANNELS).contains(width))
                    && (1..=RECURRENT_KERNEL).contains(&input_kernel),
                "a ConvLSTM's width or kernel is out of range",
            )?,
            None => require(self.window == 1, "a window of several frames needs ConvLSTMs")?,
        }
        let widths = self.classifier.map_or([1; 2], |it| [it.hidden, it.modes]);
        require(
            widths.iter().all(|width| (1..=MAX_CHANNELS).contains(width)),
            "the classifier's width is out of range",
        )?;
        require(
            (1..=self.window).contains(&self.rebuilt()),
            "it rebuilds frames that no window has",
        )?;
        let closes = self.decoder.last().is_some_and(|layer| layer.filter().is_some());
        require(closes, "the decoder must close with a convolution")?;
        let output = walk(&self.decoder, self.decoder_input())?;
        require(output == self.frame(), "the decoder does not give back a frame")
    }

    /// The shape of one frame.
    pub fn frame(&self) -> Shape {
        Shape { side: self.side, channels: 1 }
    }

    /// Pixels in one frame.
    pub fn pixels(&self) -> usize {
        self.side * self.side
    }

    /// What the spatial encoder makes of a frame.
    pub fn encoder_output(&self) -> Shape {
        self.encoder.iter().fold(self.frame(), |shape, layer| layer.output(shape))
    }

    /// What the spatial decoder makes a frame from.
    pub fn decoder_input(&self) -> Shape {
        self.with_width(|recurrent| recurrent.outer)
    }

    /// The shape of the bottleneck.
    pub fn bottleneck(&self) -> Shape {
        self.with_width(|recurrent| recurrent.bottleneck)
    }

    /// Values in the bottleneck. As a vector it runs by row, then column, then channel.
    pub fn bottleneck_len(&self) -> usize {
        let Shape { side, channels } = self.bottleneck();
        side * side * channels
    }

    /// The frames at a window's end that the decoder rebuilds.
    pub fn rebuilt(&self) -> usize {
        self.classifier.map_or(self.window, |classifier| classifier.rebuilt)
    }

    /// Values in the classifier's evidence. As a vector it runs by class, row, then column.
    pub fn evidence_len(&self) -> usize {
        self.classifier.map_or(0, |_| CLASSES * self.bottleneck().side.pow(2))
    }

    fn with_width(&self, width: impl Fn(Recurrent) -> usize) -> Shape {
        let encoded = self.encoder_output();
        Shape { channels: self.recurrent.map_or(encoded.channels, width), ..encoded }
    }

    /// The input and the number of channels of each ConvLSTM, in order.
    pub fn cells(&self) -> Option<[(Shape, usize); 3]> {
        self.recurrent.map(|recurrent| {
            [
                (self.encoder_output(), recurrent.outer),
                (self.decoder_input(), recurrent.bottleneck),
                (self.bottleneck(), recurrent.outer),
            ]
        })
    }

    /// The side of the kernel over each ConvLSTM's input.
    pub fn input_kernel(&self) -> usize {
        self.recurrent.map_or(RECURRENT_KERNEL, |recurrent| recurrent.input_kernel)
    }

    /// Each encoder layer with the shape of its input.
    pub fn encoder_layers(&self) -> impl Iterator<Item = (Layer, Shape)> {
        with_inputs(&self.encoder, self.frame())
    }

    /// Each decoder layer with the shape of its input.
    pub fn decoder_layers(&self) -> impl Iterator<Item = (Layer, Shape)> {
        with_inputs(&self.decoder, self.decoder_input())
    }

    /// The multiply-adds that one window needs when windows lie `hop` frames apart.
    ///
    /// Taps on padding, products with the zero first state, and work that the previous window
    /// has done on a shared frame are not counted.
    pub fn multiply_adds(&self, hop: usize) -> usize {
        // Taps along one axis that stay inside the larger of a filter's two feature maps.
        let taps = |small: usize, filter: Filter| {
            let inside = filter.padding()..filter.padding() + small * filter.stride;
            let reached =
                (0..small).flat_map(|at| at * filter.stride..at * filter.stride + filter.kernel);
            reached.filter(|at| inside.contains(at)).count()
        };
        let cost = |(layer, input): (Layer, Shape)| {
            let small = input.side.min(layer.output(input).side);
            layer.filter().map_or(0, |f| taps(small, f).pow(2) * input.channels * f.channels)
        };
        let gates = |input: Shape, width: usize, kernel: usize| {
            let filter = Filter { channels: 4 * width, kernel, stride: 1 };
            cost((Layer::Conv(filter), input))
        };
        let recurrent: usize = (self.cells().into_iter().flatten())
            .zip([(hop, self.window), (self.window, self.window), (1, self.rebuilt())])
            .map(|((input, width), (inputs, steps))| {
                let state = Shape { channels: width, ..input };
                inputs * gates(input, width, self.input_kernel())
                    + (steps - 1) * gates(state, width, RECURRENT_KERNEL)
            })
            .sum();
        let classifier = self.classifier.map_or(0, |Classifier { hidden, modes, .. }| {
            let gates = self.recurrent.map_or(0, |recurrent| 4 * recurrent.outer);
            hop * ((2 * modes + CONTEXT) * gates * self.bottleneck().side.pow(2)
                + 2 * modes * self.pixels())
                + hidden * (2 * self.bottleneck_len() + self.evidence_len())
        });
        hop * self.encoder_layers().map(cost).sum::<usize>()
            + recurrent
            + classifier
            + self.rebuilt() * self.decoder_layers().map(cost).sum::<usize>()
    }
}

fn with_inputs(layers: &[Layer], input: Shape) -> impl Iterator<Item = (Layer, Shape)> {
    layers
        .iter()
        .scan(input, |shape, &layer| Some((layer, std::mem::replace(shape, layer.output(*shape)))))
}
