//! The probability of detection from hits and misses, as in MIL-HDBK-1823A.
//!
//! The log-odds of a hit rise in a straight line with the logarithm of the flaw's size.

use serde::Serialize;

/// The log-odds of nine hits in ten.
const NINE_IN_TEN: f64 = 2.197_224_577_336_219;
/// Half of the χ² with one degree of freedom that leaves 5 % in one tail.
const CONFIDENCE_DROP: f64 = 1.352_771_727_047_7;
/// The sizes that are tried for a90, and the least and the greatest slope with their number.
const SIZES: u32 = 240;
const SLOPES: ([f64; 2], u32) = ([0.5, 60.0], 60);

/// How the probability of detection grows with a flaw's size.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct DetectionCurve {
    /// The size that is found nine times in ten.
    pub a90: f64,
    /// The size that is so with 95 % confidence, by the likelihood ratio. `None` if that lies beyond
    /// the sizes that were tried.
    pub a90_95: Option<f64>,
    /// The rise of the log-odds with the logarithm of the size.
    pub slope: f64,
}

impl DetectionCurve {
    /// Fits `trials`: each a size above 0, and whether it was found. `None` if none was.
    pub fn fit(trials: &[(f64, bool)]) -> Option<Self> {
        let sizes = trials.iter().map(|trial| trial.0);
        let (least, most) = (sizes.clone().reduce(f64::min)?, sizes.reduce(f64::max)?);
        if !(least > 0.0 && trials.iter().any(|trial| trial.1)) {
            return None;
        }
        let between = |[from, to]: [f64; 2], steps: u32| {
            (0..=steps).map(move |step| from * (to / from).powf(f64::from(step) / f64::from(steps)))
        };
        // A grid, because Newton's method runs away where hits and misses do not overlap.
        let best_at = |a90: f64| {
            let fits = between(SLOPES.0, SLOPES.1).map(|slope| {
                let curve = Self { a90, a90_95: None, slope };
                let each = trials.iter().map(|&(size, found)| {
                    let against = if found { -1.0 } else { 1.0 } * curve.log_odds(size);
                    -(against.max(0.0) + (-against.abs()).exp().ln_1p())
                });
                (each.sum::<f64>(), curve)
            });
            fits.max_by(|a, b| a.0.total_cmp(&b.0))
        };
        let profile = Vec::from_iter(between([least, 4.0 * most], SIZES).filter_map(best_at));
        let &(highest, curve) = profile.iter().max_by(|a, b| a.0.total_cmp(&b.0))?;
        let beyond = profile
            .iter()
            .find(|(likelihood, it)| it.a90 > curve.a90 && highest - likelihood > CONFIDENCE_DROP);
        Some(Self { a90_95: beyond.map(|(_, it)| it.a90).filter(|&size| size <= most), ..curve })
    }

    /// The probability that a flaw of this `size` is found.
    pub fn probability(&self, size: f64) -> f64 {
        1.0 / (1.0 + (-self.log_odds(size)).exp())
    }

    fn log_odds(&self, size: f64) -> f64 {
        NINE_IN_TEN + self.slope * (size / self.a90).ln()
    }
}

#[test]
fn the_bound_lies_above_the_true_size_in_about_nineteen_of_twenty_experiments() {
    use rand::{Rng, SeedableRng};

    let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
    let mut experiment = || {
        // Half of the flaws of size 1 are found, and nine in ten of size 9 to the power 1/4.
        let sizes = (0..60).map(|at| 0.3 * 1.05_f64.powi(at));
        let trials = sizes.map(|size| (size, rng.gen_bool(1.0 / (1.0 + size.powi(-4)))));
        DetectionCurve::fit(&Vec::from_iter(trials)).unwrap()
    };
    let (curves, truth) = (Vec::from_iter((0..60).map(|_| experiment())), 9_f64.powf(0.25));
    let mean = curves.iter().map(|curve| curve.a90).sum::<f64>() / 60.0;
    let covered =
        curves.iter().filter(|curve| curve.a90_95.is_none_or(|size| size > truth)).count();
    assert!((mean / truth - 1.0).abs() < 0.06 && (52..60).contains(&covered), "{mean}, {covered}");
    assert_eq!(DetectionCurve::fit(&[(1.0, false), (2.0, false)]), None);
}
