//! Calibrates the machine's own sensors against the commands.

use meltwatch_detect::internal::{SensorLine, Sensors};
use meltwatch_frames::SensorReadings;
use meltwatch_process::Conditions;
use meltwatch_spc::{Prior, Regression, Rows, quantile};

use crate::TrainError;

/// The least tolerances. One job cannot show how a sensor differs on the next, and smaller
/// departures than these harm no part.
const POWER_SHARE: f32 = 0.03;
const POSITION_MM: f32 = 0.05;
const PHOTODIODE_SHARE: f32 = 0.2;
/// Readings that a sensor needs to be calibrated.
const LEAST_READINGS: usize = 200;

/// One lit frame: its readings, its commands, and its pool's expected area over the usual one.
pub(crate) type Reading = (SensorReadings, Conditions, f32);

pub(crate) fn fit(readings: &[Reading]) -> Result<Sensors, TrainError> {
    let pairs = |pair: &dyn Fn(&Reading) -> Option<(f32, f32)>| -> Vec<_> {
        readings.iter().filter_map(pair).filter(|(x, y)| (x + y).is_finite()).collect()
    };
    let lag = |axis: usize| {
        let lags = pairs(&|(measured, now, _)| Some(Sensors::lag(measured, now)?[axis]));
        // A scanner lags by tens of microseconds.
        line(&lags, Prior::normal(0.0, 1e-3), POSITION_MM, 1.0)
    };
    Ok(Sensors {
        power: proportion(&pairs(&|(read, now, _)| now.power_w.zip(read.power_w)), POWER_SHARE)?,
        position: lag(0)?.zip(lag(1)?).map(Into::into),
        photodiode: proportion(
            &pairs(&|&(read, _, area)| Some((area, read.photodiode?))),
            PHOTODIODE_SHARE,
        )?,
    })
}

/// A line that goes through 0 unless the values vary enough to show otherwise.
fn proportion(pairs: &[(f32, f32)], least: f32) -> Result<Option<SensorLine>, TrainError> {
    let median = |value: fn(&(f32, f32)) -> f32| {
        quantile(&pairs.iter().map(value).collect::<Vec<_>>(), 0.5) as f32
    };
    if pairs.len() < LEAST_READINGS {
        return Ok(None);
    }
    let usual = median(|pair| pair.1);
    let gain = usual / median(|pair| pair.0);
    match gain.is_normal() {
        true => {
            line(pairs, Prior::normal(gain.into(), (0.3 * gain.abs()).into()), least, usual.abs())
        }
        false => Ok(None),
    }
}

/// The tolerance is twice the readings' spread in `unit`s, and at least `least`.
fn line(
    pairs: &[(f32, f32)],
    slope: Prior,
    least: f32,
    unit: f32,
) -> Result<Option<SensorLine>, TrainError> {
    if pairs.len() < LEAST_READINGS {
        return Ok(None);
    }
    let (values, readings): (Vec<_>, Vec<_>) = pairs.iter().copied().unzip();
    let fit = Regression::fit(Rows::new(&values, 1)?, &readings, &[slope], 100.0)?;
    let tolerance = least.max(2.0 * fit.spread / unit);
    Ok(Some(SensorLine { intercept: fit.intercept, slope: fit.coefficients[0], tolerance }))
}
