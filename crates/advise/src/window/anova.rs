//! The analysis of variance.

use serde::Serialize;

use super::experiment::{Run, replicates};
use super::regression::{Regression, SumOfSquares};
use crate::statistics::mean;

/// One source of variation.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct AnovaRow {
    /// `regression`, a term, `residual`, `lack_of_fit`, `pure_error`, `total` or `curvature`.
    pub source: String,
    /// Its degrees of freedom.
    pub df: usize,
    /// For a term, what it explains beyond all the others.
    pub sum_of_squares: f64,
    /// The F statistic, where there is a test.
    pub f: Option<f64>,
    /// The chance of so large an F without a real effect.
    pub p: Option<f64>,
}

impl AnovaRow {
    fn new(source: &str, squares: SumOfSquares, error: Option<SumOfSquares>) -> Self {
        let (f, p) = error.map(|error| squares.against(error)).unzip();
        Self { source: source.into(), df: squares.degrees, sum_of_squares: squares.sum, f, p }
    }
}

/// The whole table. Its first row is the regression's.
pub(super) fn table(regression: &Regression) -> Vec<AnovaRow> {
    let residual = regression.residual();
    let mut rows =
        vec![AnovaRow::new("regression", regression.total.without(residual), Some(residual))];
    rows.extend(regression.included().skip(1).map(|at| {
        AnovaRow::new(&regression.terms[at].name, regression.effect(at), Some(residual))
    }));
    rows.push(AnovaRow::new("residual", residual, None));
    if let Some((lack, pure)) = regression.lack_of_fit() {
        rows.push(AnovaRow::new("lack_of_fit", lack, Some(pure)));
        rows.push(AnovaRow::new("pure_error", pure, None));
    }
    rows.push(AnovaRow::new("total", regression.total, None));
    rows
}

/// How far the centre's runs lie from the mean of the corners, against the scatter of both.
/// `None` unless the design has a centre, and corners that are balanced about it.
pub(super) fn curvature(regression: &Regression, runs: &[Run]) -> Option<AnovaRow> {
    let lies_at =
        |runs: &[Run], size: f64| runs[0].at.iter().all(|x| (x.abs() - size).abs() < 1e-6);
    let mut groups = replicates(runs);
    let centre = groups.remove(groups.iter().position(|runs| lies_at(runs, 0.0))?);
    groups.retain(|runs| lies_at(runs, 1.0));
    let is_balanced =
        |factor: usize| mean(groups.iter().map(|runs| runs[0].at[factor])).abs() < 1e-6;
    if !(0..centre[0].at.len()).all(is_balanced) {
        return None;
    }
    let level = |runs: &Vec<Run>| mean(runs.iter().map(|run| run.value));
    let contrast = mean(groups.iter().map(level)) - level(&centre);
    let variance = mean(groups.iter().map(|runs| 1.0 / runs.len() as f64)) / groups.len() as f64
        + 1.0 / centre.len() as f64;
    groups.push(centre);
    let pure = Some(regression.above_rounding(SumOfSquares::within(&groups)))
        .filter(|pure| pure.degrees > 0);
    Some(AnovaRow::new(
        "curvature",
        SumOfSquares { sum: contrast.powi(2) / variance, degrees: 1 },
        pure,
    ))
}
