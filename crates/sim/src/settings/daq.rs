//! A scenario's settings for the measured channels.

use serde::Deserialize;

/// The recorder of the measured channels.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Daq {
    /// How long it has been recording when the first command is carried out.
    pub offset_ms: f32,
    /// What its power meter reads for each watt.
    pub power_gain: f32,
    /// The standard deviation of that meter's noise.
    pub noise_w: f32,
}

impl Default for Daq {
    fn default() -> Self {
        Self { offset_ms: 2.37, power_gain: 0.97, noise_w: 0.8 }
    }
}
