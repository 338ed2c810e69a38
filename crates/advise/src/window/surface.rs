//! A fitted response surface, which predicts.

use serde::Serialize;

use super::experiment::Run;
use super::regression::{Regression, Terms};
use super::term::Term;
use super::variable::Scale;
use crate::statistics::{extent, t_quantile};
use crate::sweep::dot;

/// The confidence of every interval.
pub(super) const CONFIDENCE: f64 = 0.95;

#[derive(Debug, Clone)]
pub(super) struct Surface {
    pub(super) terms: Vec<Term>,
    pub(super) coefficients: Vec<f64>,
    /// (XᵀX)⁻¹, row by row.
    inverse: Vec<Vec<f64>>,
    residual_sd: f64,
    /// Student's t for the intervals.
    quantile: f64,
    scale: Scale,
    /// Of the run furthest from the others. Beyond it the surface extrapolates.
    greatest_leverage: f64,
}

/// A response at one setting, with 95 % intervals.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Prediction {
    /// The surface's value. On a logarithmic or square-root scale it is the median.
    pub value: f64,
    /// Where the true value lies.
    pub confidence_interval: [f64; 2],
    /// Where one new run will lie.
    pub prediction_interval: [f64; 2],
}

impl Surface {
    /// Fits `runs` on `scale`. Also returns them as they are on that scale. For `spent`, see
    /// [`Regression::fit`].
    pub(super) fn fit<'t, 'r>(
        terms: &'t Terms,
        runs: &[Run<'r>],
        scale: Scale,
        spent: usize,
    ) -> Result<(Self, Regression<'t>, Vec<Run<'r>>), String> {
        let scaled = runs.iter().map(|run| Some(Run { value: scale.apply(run.value)?, ..*run }));
        let runs: Vec<_> =
            scaled.collect::<Option<_>>().ok_or(format!("a value {}", scale.refusal()))?;
        let regression = Regression::fit(terms, &runs, spent)?;
        let (included, residual) = (Vec::from_iter(regression.included()), regression.residual());
        let column = |j: usize| Vec::from_iter(included.iter().map(|&i| regression.sweep.at(i, j)));
        let mut surface = Self {
            terms: included.iter().map(|&at| regression.terms[at].clone()).collect(),
            coefficients: column(regression.terms.len()),
            inverse: included.iter().map(|&at| column(at)).collect(),
            residual_sd: residual.mean().sqrt(),
            quantile: t_quantile(CONFIDENCE.midpoint(1.0), residual.degrees as f64),
            scale,
            greatest_leverage: 0.0,
        };
        surface.coefficients[0] += regression.mean;
        surface.greatest_leverage = extent(runs.iter().map(|run| surface.leverage(run.at))).1;
        Ok((surface, regression, runs))
    }

    fn scaled_value(&self, at: &[f64]) -> f64 {
        self.terms
            .iter()
            .zip(&self.coefficients)
            .map(|(term, factor)| factor * term.value(at))
            .sum()
    }

    pub(super) fn value(&self, at: &[f64]) -> f64 {
        self.scale.undo(self.scaled_value(at))
    }

    /// The variance of the value, as a multiple of one run's.
    pub(super) fn leverage(&self, at: &[f64]) -> f64 {
        let row: Vec<_> = self.terms.iter().map(|term| term.value(at)).collect();
        self.inverse.iter().zip(&row).map(|(inverse, x)| x * dot(inverse, &row)).sum()
    }

    /// Whether the value is less sure here than a single run, or clearly less than at any run.
    pub(super) fn extrapolates(&self, at: &[f64]) -> bool {
        self.leverage(at) > (1.5 * self.greatest_leverage).min(1.0 + 1e-6)
    }

    pub(super) fn standard_error(&self, term: usize) -> f64 {
        self.residual_sd * self.inverse[term][term].sqrt()
    }

    pub(super) fn predict(&self, at: &[f64]) -> Prediction {
        let (value, leverage) = (self.scaled_value(at), self.leverage(at));
        let interval = |variance: f64| {
            let margin = self.quantile * self.residual_sd * variance.sqrt();
            [value - margin, value + margin].map(|end| self.scale.undo(end))
        };
        Prediction {
            value: self.scale.undo(value),
            confidence_interval: interval(leverage),
            prediction_interval: interval(1.0 + leverage),
        }
    }
}
