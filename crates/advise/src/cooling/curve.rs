//! Newton's law of cooling with a constant term, fitted to one position in one layer.

use serde::Serialize;

use crate::search::{minimum, spaced};
use crate::statistics::{extent, mean, median};
use crate::sweep::{Sweep, dot};

/// Three coefficients, and two readings more to tell the noise.
const LEAST_READINGS: usize = 5;
/// A reading is an outlier when it lies this many standard deviations and degrees off the curve.
const OUTLIER_SDS: f64 = 4.0;
const OUTLIER_C: f64 = 1.0;
/// No thermometer is better. It keeps computed data from being taken as certain.
const LEAST_NOISE_C: f64 = 1e-3;

/// Of the coefficients, in the order of [`Curve::coefficients`].
pub(crate) type Covariance = [[f64; 3]; 3];

/// dT/dt = β₀ + β₁ (T − ambient).
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Curve {
    /// The temperature when the position was printed, T₀.
    pub start_c: f64,
    /// Heat that flows in from the part, in K/s.
    pub beta0: f64,
    /// The rate of cooling, in 1/s. It is negative.
    pub beta1: f64,
    #[serde(skip)]
    pub(crate) ambient_c: f64,
}

impl Curve {
    /// The temperature `time_s` after printing.
    pub fn temperature_c(&self, time_s: f64) -> f64 {
        self.settled_c() + (self.start_c - self.settled_c()) * (self.beta1 * time_s).exp()
    }

    /// The temperature that the curve tends to.
    pub fn settled_c(&self) -> f64 {
        self.ambient_c - self.beta0 / self.beta1
    }

    pub(crate) fn coefficients(&self) -> [f64; 3] {
        [self.start_c, self.beta0, self.beta1]
    }

    /// The derivative of the temperature by each coefficient.
    pub(crate) fn gradient(&self, time_s: f64) -> [f64; 3] {
        let decay = (self.beta1 * time_s).exp();
        let by_beta0 = (decay - 1.0) / self.beta1;
        let by_rate = (self.start_c - self.settled_c()) * time_s * decay;
        [decay, by_beta0, by_rate - by_beta0 * self.beta0 / self.beta1]
    }

    /// The variance of the temperature, by the delta method.
    pub(crate) fn variance(&self, covariance: &Covariance, time_s: f64) -> f64 {
        let gradient = self.gradient(time_s);
        dot(&gradient, &covariance.map(|row| dot(&row, &gradient)))
    }
}

/// A curve with what the readings say of its errors.
#[derive(Debug, Clone)]
pub(crate) struct Fit {
    pub(crate) curve: Curve,
    pub(crate) covariance: Covariance,
    /// The variance of a reading about the curve.
    pub(crate) noise: f64,
    pub(crate) degrees_of_freedom: f64,
    pub(crate) outliers: usize,
    pub(crate) last_s: f64,
    /// The readings run above and below the curve in long stretches.
    pub(crate) lacks_fit: bool,
}

impl Fit {
    /// Fits `[time_s, temperature_c]` in order of time, or says what is wrong with them. Readings
    /// far off the curve are left out, as when the head hid the position from the camera.
    pub(crate) fn new(readings: &[[f64; 2]], ambient_c: f64) -> Result<Self, &'static str> {
        if readings.len() < LEAST_READINGS {
            return Err("fewer than 5 readings");
        }
        if readings.chunk_by(|a, b| a[0] == b[0]).count() < 3 {
            return Err("readings at fewer than 3 times");
        }
        let mut kept = readings.to_vec();
        let mut curve = least_squares(&kept, ambient_c);
        for _ in 0..8 {
            let inliers = inliers(readings, &curve);
            if inliers == kept || inliers.len() < LEAST_READINGS {
                break;
            }
            (curve, kept) = (least_squares(&inliers, ambient_c), inliers);
        }

        let residuals: Vec<_> = kept.iter().map(|&[t, c]| c - curve.temperature_c(t)).collect();
        let degrees_of_freedom = (kept.len() - 3) as f64;
        let squares = dot(&residuals, &residuals);
        let noise = (squares / degrees_of_freedom).max(LEAST_NOISE_C.powi(2));
        let (first_s, last_s) = extent(kept.iter().map(|reading| reading[0]));
        let fall_c = curve.temperature_c(first_s) - curve.temperature_c(last_s);
        if fall_c.is_nan() || fall_c < 3.0 * noise.sqrt() {
            return Err("no cooling beyond the noise");
        }
        let mut normal = Sweep::of_rows(3, kept.iter().map(|reading| curve.gradient(reading[0])));
        if !(0..3).all(|coefficient| normal.enter(coefficient)) {
            return Err("readings that do not fix a curve; time must count from printing");
        }
        let correlation = dot(&residuals, &residuals[1..]) / squares;
        Ok(Self {
            curve,
            covariance: [0, 1, 2].map(|i| [0, 1, 2].map(|j| noise * normal.at(i, j))),
            noise,
            degrees_of_freedom,
            outliers: readings.len() - kept.len(),
            last_s,
            lacks_fit: noise > 0.01 && correlation > (3.0 / degrees_of_freedom.sqrt()).max(0.5),
        })
    }
}

/// At a given rate the curve is a straight line in e^(β₁t), so only the rate is searched for.
fn least_squares(readings: &[[f64; 2]], ambient_c: f64) -> Curve {
    let (first_s, last_s) = extent(readings.iter().map(|reading| reading[0]));
    let mean_c = mean(readings.iter().map(|reading| reading[1]));
    let at_rate = |log_decays: f64| {
        let beta1 = -log_decays.exp() / (last_s - first_s);
        let (mut sum, mut squares, mut products) = (0.0, 0.0, 0.0);
        for reading in readings {
            let decay = (beta1 * (reading[0] - first_s)).exp();
            sum += decay;
            squares += decay * decay;
            products += decay * (reading[1] - mean_c);
        }
        let mean_decay = sum / readings.len() as f64;
        let excess_c = products / (squares - sum * mean_decay);
        let settled_c = mean_c - excess_c * mean_decay;
        let start_c = settled_c + excess_c * (-beta1 * first_s).exp();
        let curve = Curve { start_c, beta0: (ambient_c - settled_c) * beta1, beta1, ambient_c };
        (curve, excess_c * products)
    };
    // From readings that span a fiftieth of the time constant to ones that span fifty times it.
    let grid = Vec::from_iter(spaced(-4.0, 4.0, 17));
    at_rate(minimum(&grid, |log_decays| -at_rate(log_decays).1)).0
}

/// Judged by the median deviation, which the outliers themselves cannot inflate.
fn inliers(readings: &[[f64; 2]], curve: &Curve) -> Vec<[f64; 2]> {
    const SDS_PER_MEDIAN_DEVIATION: f64 = 1.4826;
    let residual =
        |&[time_s, temperature_c]: &[f64; 2]| temperature_c - curve.temperature_c(time_s);
    let centre = median(readings.iter().map(residual));
    let deviation = |reading: &[f64; 2]| (residual(reading) - centre).abs();
    // Rousseeuw and Leroy's allowance for few readings.
    let allowance = 1.0 + 5.0 / (readings.len() - 3) as f64;
    let sd = SDS_PER_MEDIAN_DEVIATION * allowance * median(readings.iter().map(deviation));
    let limit = OUTLIER_C.max(OUTLIER_SDS * sd);
    readings.iter().copied().filter(|reading| deviation(reading) <= limit).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::reference::{assert_close, cases, numbers};

    #[test]
    fn coefficients_and_their_errors_agree_with_scipy() {
        for case in cases("curves") {
            let readings = numbers(&case["readings"]);
            let fit = Fit::new(readings.as_chunks().0, 24.0).unwrap();
            assert_close(&fit.curve.coefficients(), &case["coefficients"], 1e-5);
            assert_close(fit.covariance.as_flattened(), &case["covariance"], 1e-4);
        }
    }
}
