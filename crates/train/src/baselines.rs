//! Fits the two baselines to the same windows as the model, for the same false-signal rate.

use meltwatch_detect::internal::{BaselineStatistics, Baselines};
use meltwatch_spc::{Covariance, Hotelling, IndividualsChart, Rows};

use crate::TrainError;
use crate::data::windows::spread;
use crate::fitter::{Fitter, Measurements};
use crate::limits::{Density, shared_by_two};

const COMPONENTS: usize = 32;

pub(crate) fn fit(
    fitter: &Fitter,
    measured: &Measurements,
    [fitted, held_out]: [&[usize]; 2],
    alpha: f64,
) -> Result<Baselines, TrainError> {
    let (frames, len) = (fitter.windows.pictures_in(fitted), fitter.windows.len);
    let areas: Vec<f64> = frames.iter().map(|&at| measured.looks[at].area_px.into()).collect();
    let some = spread(&frames, 1200);
    let levels: Vec<f32> = some
        .iter()
        .flat_map(|&at| fitter.sample.pictures(at, 1))
        .map(|&level| level.into())
        .collect();
    let rows = Rows::new(&levels, fitter.preparation.side.pow(2))?;
    let mut baselines = Baselines {
        area: IndividualsChart::fit(&areas).ok(),
        pixels: Hotelling::fit(rows, COMPONENTS.min(some.len() / 4), Covariance::Sample)?,
        limits: BaselineStatistics::default(),
    };

    let measure = |start: usize| {
        baselines.measure(fitter.sample.pictures(start, len), &measured.looks[start..][..len])
    };
    let statistics: Vec<_> =
        fitter.windows.starts(&spread(held_out, 4000)).into_iter().map(measure).collect();
    // A baseline without spread gets the limit 0, which switches it off.
    let limit = |value: fn(&BaselineStatistics) -> f32, alpha: f64| {
        Density::fit(statistics.iter().map(value).collect())
            .map_or(0.0, |chart| chart.quantile(1.0 - alpha))
    };
    baselines.limits = BaselineStatistics {
        area: limit(|s| s.area, alpha),
        pixel_t2: limit(|s| s.pixel_t2, shared_by_two(alpha)),
        pixel_q: limit(|s| s.pixel_q, shared_by_two(alpha)),
    };
    Ok(baselines)
}
