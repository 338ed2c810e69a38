//! Cross-validation: how well a surface predicts settings that it was not fitted to.

use serde::Serialize;

use super::experiment::{Run, replicates};
use super::regression::Terms;
use super::surface::Surface;
use super::variable::Scale;
use crate::statistics::{mean, median};

/// Up to this many settings are left out one at a time, and more in [`FOLDS`] groups.
pub(super) const FEW_SETTINGS: usize = 30;
const FOLDS: usize = 10;

/// The errors on runs that took no part in the fit or in the choice of its terms. Runs of one
/// setting are held out together.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct HeldOut {
    /// How many runs could be predicted from the others.
    pub runs: usize,
    /// The root of the mean squared error, in the response's unit.
    pub rmse: f64,
    /// The median of the error's size, as a share of the measured value.
    pub median_relative_error: f64,
    /// The share of the response's variance that the predictions explain.
    pub r2: f64,
    /// The share of the runs within their 95 % prediction intervals.
    pub coverage: f64,
    /// Each run's predicted and measured value.
    #[serde(skip)]
    pub(super) pairs: Vec<[f64; 2]>,
}

impl HeldOut {
    /// `None` where the design has too few settings to spare.
    pub(super) fn measure(terms: &Terms, runs: &[Run], scale: Scale) -> Option<Self> {
        let settings = replicates(runs);
        let folds = if settings.len() <= FEW_SETTINGS { settings.len() } else { FOLDS };
        // Steps of the golden ratio share no period with a factor's levels, as every tenth would.
        let fold_of = |setting: usize| match folds == settings.len() {
            true => setting,
            false => ((setting as f64 * 0.618_033_988_75).fract() * folds as f64) as usize,
        };
        let (mut pairs, mut covered) = (Vec::new(), 0.0);
        for fold in 0..folds {
            let part = |held: bool| {
                let chosen = (0..settings.len()).filter(|&at| (fold_of(at) == fold) == held);
                Vec::from_iter(chosen.flat_map(|at| settings[at].iter().copied()))
            };
            let Ok((surface, ..)) = Surface::fit(terms, &part(false), scale, 0) else { continue };
            for run in part(true) {
                let prediction = surface.predict(run.at);
                let [low, high] = prediction.prediction_interval;
                covered += f64::from((low..=high).contains(&run.value));
                pairs.push([prediction.value, run.value]);
            }
        }
        if 2 * pairs.len() < runs.len() {
            return None;
        }
        let squared_error =
            mean(pairs.iter().map(|[predicted, measured]| (predicted - measured).powi(2)));
        let centre = mean(runs.iter().map(|run| run.value));
        Some(Self {
            runs: pairs.len(),
            rmse: squared_error.sqrt(),
            median_relative_error: median(
                pairs.iter().map(|[predicted, measured]| (predicted / measured - 1.0).abs()),
            ),
            r2: 1.0 - squared_error / mean(runs.iter().map(|run| (run.value - centre).powi(2))),
            coverage: covered / pairs.len() as f64,
            pairs,
        })
    }
}
