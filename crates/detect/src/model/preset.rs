//! The networks and settings that a model can be trained with.

use std::fmt;
use std::str::FromStr;

use meltwatch_frames::Style;
use meltwatch_kernel::Layer::{Conv, ConvTranspose, MaxPool, Upsample};
use meltwatch_kernel::{Architecture, Classifier, Filter, Recurrent};

/// A named choice of network, preparation and hop.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Preset {
    /// A small ConvLSTM autoencoder that keeps up with the camera on two cores.
    #[default]
    Realtime,
    /// The source's Table 6.1, with its preparation and its two charts.
    Paper,
    /// The source's Table 5.2: one frame at a time.
    Frame,
}

impl Preset {
    const ALL: [Self; 3] = [Self::Realtime, Self::Paper, Self::Frame];

    /// The network.
    pub fn architecture(self) -> Architecture {
        let filter = |channels, kernel, stride| Filter { channels, kernel, stride };
        let same = |channels| Conv(filter(channels, 3, 1));
        match self {
            // Sixteen channels or modes fill one vector, and so do the pixels of the last layer. The
            // ConvLSTMs' cost goes with the square of their width.
            Self::Realtime => Architecture {
                side: 40,
                window: 10,
                encoder: vec![Conv(filter(16, 4, 4)), Conv(filter(16, 2, 2))],
                recurrent: Some(Recurrent {
                    outer: 8,
                    bottleneck: 8,
                    rectified: false,
                    input_kernel: 1,
                }),
                decoder: vec![ConvTranspose(filter(1, 8, 8))],
                classifier: Some(Classifier { hidden: 32, modes: 16, rebuilt: 5 }),
            },
            Self::Paper => Architecture {
                side: 60,
                window: 10,
                encoder: vec![Conv(filter(16, 5, 3)), Conv(filter(8, 3, 2)), Conv(filter(8, 2, 2))],
                recurrent: Some(Recurrent {
                    outer: 128,
                    bottleneck: 64,
                    rectified: true,
                    input_kernel: 2,
                }),
                decoder: vec![
                    ConvTranspose(filter(8, 2, 2)),
                    ConvTranspose(filter(8, 3, 2)),
                    ConvTranspose(filter(16, 5, 3)),
                    Conv(filter(1, 5, 1)),
                ],
                classifier: None,
            },
            Self::Frame => Architecture {
                side: 60,
                window: 1,
                encoder: vec![same(16), MaxPool(2), same(8), MaxPool(2), same(8), MaxPool(3)],
                recurrent: None,
                decoder: vec![
                    same(8),
                    Upsample(2),
                    same(8),
                    Upsample(2),
                    same(16),
                    Upsample(3),
                    same(1),
                ],
                classifier: Some(Classifier { hidden: 32, modes: 16, rebuilt: 1 }),
            },
        }
    }

    /// How frames are prepared for it.
    pub fn style(self) -> Style {
        if self == Self::Paper { Style::Published } else { Style::Normalised }
    }

    /// Frames between the starts of two windows.
    pub fn hop(self) -> usize {
        if self == Self::Realtime { 5 } else { 1 }
    }
}

impl fmt::Display for Preset {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Realtime => "realtime",
            Self::Paper => "paper",
            Self::Frame => "frame",
        })
    }
}

impl FromStr for Preset {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let found = Self::ALL.into_iter().find(|preset| preset.to_string() == name);
        found.ok_or_else(|| "the presets are realtime, paper and frame".to_owned())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_published_networks_have_the_published_shapes() {
        Preset::ALL.iter().for_each(|preset| preset.architecture().check().unwrap());
        let paper = Preset::Paper.architecture();
        let layers = paper.encoder_layers().chain(paper.decoder_layers());
        let outputs: Vec<_> = layers
            .map(|(layer, input)| layer.output(input))
            .map(|s| (s.side, s.channels))
            .collect();
        assert_eq!(outputs, [(20, 16), (10, 8), (5, 8), (10, 8), (20, 8), (60, 16), (60, 1)]);
        assert_eq!(paper.bottleneck_len(), 1600);
        assert_eq!(Preset::Frame.architecture().bottleneck_len(), 200);
    }
}
