//! Holds what the machine's own sensors measure to what was commanded.

use meltwatch_frames::{Position, SensorReadings};
use meltwatch_process::Conditions;
use serde::{Deserialize, Serialize};

/// A reading this many tolerances off counts no more than that, so that it stays a number.
const FARTHEST: f32 = 1e3;

/// The straight line that training found from an expected value to a sensor's reading.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct SensorLine {
    /// The reading where the value is 0.
    pub intercept: f32,
    /// What each unit of the value adds.
    pub slope: f32,
    /// How far from the line a reading may lie: a share of it, or millimetres for a position.
    pub tolerance: f32,
}

impl SensorLine {
    fn at(self, value: f32) -> f32 {
        self.intercept + self.slope * value
    }

    /// By how many tolerances `reading` is above what `value` should give.
    fn departure(self, reading: f32, value: f32) -> f32 {
        (reading / self.at(value) - 1.0) / self.tolerance
    }
}

/// The sensors that the training builds had.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Sensors {
    /// The measured power, from the commanded one.
    pub power: Option<SensorLine>,
    /// For x and y, the measured position less the commanded one, from the scan's velocity: a
    /// scanner lags behind its commands.
    pub position: Option<[SensorLine; 2]>,
    /// The photodiode, from the expected area as a share of the usual one.
    pub photodiode: Option<SensorLine>,
}

/// How far one frame's readings are from the expected ones, each in its tolerance. A sensor that
/// gave no reading has 0.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Departure {
    /// Of the laser's power.
    pub power: f32,
    /// Of its position, in x and y.
    pub position: [f32; 2],
    /// Of the pool's light.
    pub photodiode: f32,
}

impl Sensors {
    /// For x and y, the scan's velocity in mm/s and how far `measured` is from the commanded place.
    pub fn lag(measured: &SensorReadings, now: &Conditions) -> Option<[(f32, f32); 2]> {
        let (Position { x_mm, y_mm }, commanded) = measured.position.zip(now.position)?;
        let velocity = now.direction.scaled(now.speed_mm_s?);
        Some([(velocity.x, x_mm - commanded.x_mm), (velocity.y, y_mm - commanded.y_mm)])
    }

    /// `area` is that of the pool to expect, as a share of the usual one.
    pub(crate) fn departure(
        &self,
        measured: &SensorReadings,
        now: &Conditions,
        area: f32,
    ) -> Departure {
        let bounded = |departure: Option<f32>| {
            departure.filter(|value| !value.is_nan()).unwrap_or(0.0).clamp(-FARTHEST, FARTHEST)
        };
        let power = self.power.zip(measured.power_w.zip(now.power_w));
        let position = self.position.zip(Self::lag(measured, now));
        let photodiode = self.photodiode.zip(measured.photodiode);
        Departure {
            power: bounded(power.map(|(line, (read, commanded))| line.departure(read, commanded))),
            position: [0, 1].map(|axis| {
                bounded(position.map(|(lines, lags)| {
                    (lags[axis].1 - lines[axis].at(lags[axis].0)) / lines[axis].tolerance
                }))
            }),
            photodiode: bounded(photodiode.map(|(line, read)| line.departure(read, area))),
        }
    }
}
