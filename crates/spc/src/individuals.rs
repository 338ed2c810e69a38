//! The individuals and moving-range (I-MR) chart.

use serde::{Deserialize, Serialize};

use crate::SpcError;
use crate::error::require;

/// The mean range of two normal values, in standard deviations: 2/√π.
const D2: f64 = std::f64::consts::FRAC_2_SQRT_PI;

/// Shewhart's charts of single values and of the steps between them.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct IndividualsChart {
    mean: f64,
    sigma: f64,
}

impl IndividualsChart {
    /// Estimates the spread from the mean moving range of `values`, which are in time order.
    pub fn fit(values: &[f64]) -> Result<Self, SpcError> {
        require(2, values.len())?;
        let ranges = values.windows(2).map(|pair| (pair[1] - pair[0]).abs());
        let sigma = ranges.sum::<f64>() / (values.len() - 1) as f64 / D2;
        match sigma {
            0.0 => Err(SpcError::Constant),
            _ if !sigma.is_finite() => Err(SpcError::NotFinite),
            _ => Ok(Self { mean: values.iter().sum::<f64>() / values.len() as f64, sigma }),
        }
    }

    /// How far `value` is from the mean, or its step from `previous` from none, whichever is the
    /// more standard deviations.
    pub fn deviation(&self, previous: f64, value: f64) -> f64 {
        let step = (value - previous).abs() / std::f64::consts::SQRT_2;
        (value - self.mean).abs().max(step) / self.sigma
    }
}
