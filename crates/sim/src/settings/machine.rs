//! The machine: its laser, gas flow, optics and camera. By default none of them has any effect
//! that changes with place or time.

use std::f64::consts::TAU;

use meltwatch_frames::Position;
use serde::Deserialize;

use crate::pool::{Lobe, Pool, polar};

/// The distance from the plate's middle at which the optics' effects are stated.
const STATED_AT_MM: f32 = 100.0;

/// How the laser departs from a steady beam of the commanded power.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Laser {
    /// The share of the commanded power that arrives.
    pub delivered: f32,
    /// The power commanded between tracks, which melts nothing.
    pub idle_w: f32,
    /// Pulses a second. Near a multiple of the camera's rate, they beat against it.
    pub pulse_hz: f32,
    /// The share by which the pulses swing the power about its mean; 0 for a steady beam.
    pub pulse_depth: f32,
}

impl Default for Laser {
    fn default() -> Self {
        Self { delivered: 1.0, idle_w: 0.0, pulse_hz: 0.0, pulse_depth: 0.0 }
    }
}

impl Laser {
    /// The power at a time since the layer began, as a share of its mean.
    pub(crate) fn pulse(&self, time_ns: u64) -> f32 {
        let phase = (time_ns as f64 * 1e-9 * f64::from(self.pulse_hz)).fract();
        1.0 + self.pulse_depth * (TAU * phase).cos() as f32
    }
}

/// The flow of shielding gas over the plate.
#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Gas {
    /// Where it blows to, anticlockwise from x.
    pub towards_deg: f32,
    /// The glow of the vapour that it carries off, in 8-bit grey levels.
    pub plume_level: f32,
    /// The share of its area that a pool loses when it runs downwind, under its own vapour.
    pub shading: f32,
}

impl Gas {
    /// Scales the area of a pool that moves along `heading`.
    pub(crate) fn area_factor(&self, heading: f32) -> f32 {
        let downwind = (heading - self.towards_deg.to_radians()).cos().max(0.0);
        1.0 - self.shading * downwind * downwind
    }

    /// A streak that starts at the pool and widens downwind.
    pub(crate) fn plume(&self, pool: &Pool, heading: f32) -> Option<Lobe> {
        let upwind = (self.towards_deg + 180.0).to_radians() - heading;
        let peak = self.plume_level * pool.light * pool.area.sqrt();
        (peak > 0.0).then(|| Lobe {
            centre: polar(-7.0, upwind),
            angle: upwind + 0.15 * pool.variation.tail_swing,
            ahead: 4.0,
            behind: 11.0,
            across: 4.5,
            flare: 1.0,
            peak: peak * (0.25 * pool.variation.halo).exp(),
        })
    }
}

/// The scanner and the chamber's window, through which the camera sees the plate.
#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct PlateOptics {
    /// The share of light that is lost 100 mm from the plate's middle.
    pub falloff: f32,
    /// The share of light that is gained over 100 mm in x, and in y.
    pub tilt: [f32; 2],
    /// How far the pool has moved in the image, 100 mm from the plate's middle.
    pub shift_px: f32,
    /// The angle from the laser's move on the plate to the pool's move in the image.
    pub shift_deg: f32,
    /// The share of light that the window loses with each hundred layers.
    pub soiling: f32,
    /// The last layer in which the window is clean.
    pub clean_until_layer: u32,
}

impl PlateOptics {
    /// The share of light that the scanner passes from a place.
    pub(crate) fn transmission(&self, at: Position) -> f32 {
        let (x, y) = (at.x_mm / STATED_AT_MM, at.y_mm / STATED_AT_MM);
        (1.0 - self.falloff).powf(x * x + y * y) * (self.tilt[0] * x + self.tilt[1] * y).exp()
    }

    /// The share of light that the window passes.
    pub(crate) fn clearness(&self, layer: u32) -> f32 {
        (1.0 - self.soiling).powf(layer.saturating_sub(self.clean_until_layer) as f32 / 100.0)
    }

    /// How far the pool lies to the right of its usual place in the image, and above it. It
    /// grows faster than the distance, as the colour error of a scan lens does.
    pub(crate) fn shift_px(&self, at: Position) -> [f32; 2] {
        let distance = at.x_mm.hypot(at.y_mm) / STATED_AT_MM;
        let angle = at.y_mm.atan2(at.x_mm) + self.shift_deg.to_radians();
        polar(self.shift_px * distance * (0.8 + 0.2 * distance * distance), angle)
    }
}

/// The sensor and its lens.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Camera {
    /// Pixels in a row.
    pub width: u32,
    /// Rows in a frame.
    pub height: u32,
    /// 8, 10, 12 or 16.
    pub bits: u8,
    /// The pool's column and row. Unless given, it sits a little off centre, as real ones do.
    pub pool_px: Option<[f32; 2]>,
    /// 1 is 8 µm a pixel; 2 makes the pool twice as wide.
    pub magnification: f32,
    /// Frames a second.
    pub rate_hz: f32,
    /// The background, in 8-bit grey levels.
    pub black_level: f32,
    /// Scales the light.
    pub gain: f32,
    /// Whether it takes no frames while the laser is off.
    pub pauses: bool,
}

impl Default for Camera {
    fn default() -> Self {
        Self {
            width: 120,
            height: 120,
            bits: 8,
            pool_px: None,
            magnification: 1.0,
            rate_hz: 10_000.0,
            black_level: 5.8,
            gain: 1.0,
            pauses: false,
        }
    }
}

impl Camera {
    pub(crate) fn period_ns(&self) -> u64 {
        (1e9 / f64::from(self.rate_hz)).round() as u64
    }

    pub(crate) fn frames_in(&self, duration_ms: f32) -> u32 {
        (duration_ms * self.rate_hz / 1000.0).round() as u32
    }
}
