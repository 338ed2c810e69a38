//! The few distributions and averages that the advice needs.

use statrs::distribution::{ContinuousCDF, FisherSnedecor, StudentsT};

/// The chance that Student's t exceeds `t`. Where that is undefined, nothing is ruled out.
pub(crate) fn t_tail(t: f64, degrees: f64) -> f64 {
    let student = StudentsT::new(0.0, 1.0, degrees).ok().filter(|_| !t.is_nan());
    student.map_or(1.0, |student| student.sf(t))
}

/// The value that Student's t stays below with the chance `share`.
pub(crate) fn t_quantile(share: f64, degrees: f64) -> f64 {
    StudentsT::new(0.0, 1.0, degrees).map_or(f64::INFINITY, |student| student.inverse_cdf(share))
}

/// The chance that Fisher's F exceeds `f`.
pub(crate) fn f_tail(f: f64, above: usize, below: usize) -> f64 {
    let fisher = FisherSnedecor::new(above as f64, below as f64).ok().filter(|_| !f.is_nan());
    fisher.map_or(1.0, |fisher| fisher.sf(f))
}

pub(crate) fn mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let (sum, count) = values.into_iter().fold((0.0, 0.0), |(sum, n), x| (sum + x, n + 1.0));
    sum / count
}

/// The upper median. Not a number where there are no values.
pub(crate) fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let values = Vec::from_iter(values);
    if values.is_empty() { f64::NAN } else { meltwatch_frames::quantile(values, 0.5) }
}

/// The least and the greatest.
pub(crate) fn extent(values: impl IntoIterator<Item = f64>) -> (f64, f64) {
    let widen = |(low, high): (f64, f64), value: f64| (low.min(value), high.max(value));
    values.into_iter().fold((f64::INFINITY, f64::NEG_INFINITY), widen)
}
