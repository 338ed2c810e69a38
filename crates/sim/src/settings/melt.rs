//! A scenario's settings for the pool's size.

use serde::Deserialize;

/// How the pool's area follows power, speed and heat. It is 1 at the infill's settings.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Melt {
    /// The area grows with this power of the laser's power.
    pub power_exponent: f32,
    /// It shrinks with this power of the speed.
    pub speed_exponent: f32,
    /// The time constant with which it follows a change.
    pub lag_ms: f32,
    /// How much the heat of earlier tracks enlarges it: 2 gives about 30 % after a turn. With 0,
    /// every second track overshoots by 30 % wherever it lies.
    pub heat: f32,
    /// How fast that heat spreads.
    pub diffusivity_mm2_s: f32,
    /// The time constant with which it drains into the part.
    pub cooling_ms: f32,
    /// The share of area gained as the build grows tall, half of it by layer 60.
    pub warming: f32,
}

impl Default for Melt {
    fn default() -> Self {
        Self {
            power_exponent: 1.0,
            speed_exponent: 0.45,
            lag_ms: 0.0,
            heat: 0.0,
            diffusivity_mm2_s: 4.0,
            cooling_ms: 7.0,
            warming: 0.0,
        }
    }
}
