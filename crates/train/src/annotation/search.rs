//! The source's search for the cut and α (its section 6.2.4).

use crate::TrainError;
use crate::annotation::clusters::{Clusters, f1};
use crate::data::windows::spread;
use crate::fitter::{Fitter, Measurements};
use crate::limits::{Density, shared_by_two};

/// Values that are tried of each.
const STEPS: usize = 10;

/// The rates at which each of the two charts has one of ten α′ from 0.005 to 0.05.
pub(crate) fn published_alphas() -> Vec<f64> {
    let each = (0..STEPS).map(|step| 0.005 * (step + 1) as f64);
    each.map(|each| 1.0 - (1.0 - each).powi(2)).collect()
}

/// The cut and the one of `alphas` at which T² and S², fitted to the large clusters, best tell
/// the small clusters from held-out normal windows.
pub(crate) fn search(
    fitter: &Fitter,
    measured: &Measurements,
    clusters: &Clusters,
    alphas: &[f64],
) -> Result<(f32, f64), TrainError> {
    let mut best = (0.0, clusters.top(), alphas[0]);
    for cut in clusters.cuts(STEPS) {
        let small = clusters.small(cut);
        let Ok([fitted, mut judged]) = fitter.windows.split(&small) else {
            continue;
        };
        judged.extend((0..small.len()).filter(|&at| small[at]));
        let fitted = spread(&fitted, 4000);
        let bottlenecks: Vec<_> =
            fitted.iter().flat_map(|&at| measured.bottleneck(at)).copied().collect();
        let hotelling = fitter.fit_t2(&bottlenecks, fitter.windows.pictures_in(&fitted).len())?;
        let measure = |&at: &usize| {
            (hotelling.t2(measured.bottleneck(at)), measured.windows[at].statistics.s2)
        };
        let (t2, s2) = fitted.iter().map(measure).unzip();
        let (t2, s2) = (Density::fit(t2)?, Density::fit(s2)?);
        let values: Vec<_> = judged.iter().map(measure).collect();
        for &alpha in alphas {
            let [t2_limit, s2_limit] =
                [&t2, &s2].map(|chart| chart.quantile(1.0 - shared_by_two(alpha)));
            let signals = values.iter().map(|&(t2, s2)| t2 > t2_limit || s2 > s2_limit);
            let score = f1(signals.zip(judged.iter().map(|&at| small[at])));
            if score > best.0 {
                best = (score, cut, alpha);
            }
        }
    }
    Ok((best.1, best.2))
}
