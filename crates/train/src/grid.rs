//! Measures what chance gives on the part.

use meltwatch_detect::Statistics;
use meltwatch_detect::internal::{
    CHANNELS, Calibration, GridBuilder, GridNoise, Sample, robust_spread,
};

use crate::data::hold_out::parts;
use crate::fitter::{Fitter, Measurements};

/// From the windows that are not `anomalous`, which have these `statistics`. `None` without positions.
pub(crate) fn noise(
    &Fitter { sample, windows, .. }: &Fitter,
    calibration: &Calibration,
    (measured, statistics): (&Measurements, &[Statistics]),
    anomalous: &[bool],
) -> Option<GridNoise> {
    let (frames, parts, mut layers) =
        (&sample.prepared.frames, parts(sample), Vec::<(_, Vec<_>)>::new());
    for (at, window) in windows.all.iter().enumerate().filter(|&(at, _)| !anomalous[at]) {
        let layer = (sample.stretches[window.stretch].build, frames[window.start].info.layer);
        if layers.last().is_none_or(|last| last.0 != layer) {
            layers.push((layer, Vec::new()));
        }
        let (score, end) =
            (calibration.judge(statistics[at], &calibration.limits).0, window.start + windows.len);
        let fresh = (end - windows.stride.min(windows.len)..end).map(|at| {
            let mut frame = frames[at];
            frame.info.part = parts[at].map(|(_, part)| part);
            Sample::new(&frame, measured.looks[at], score)
        });
        layers.last_mut()?.1.extend(fresh);
    }
    let residuals = layers.iter().flat_map(|(_, samples)| samples).filter_map(|it| it.residuals);
    let spreads: [f32; CHANNELS] =
        std::array::from_fn(|at| robust_spread(residuals.clone().map(|it| it[at]).collect()));
    let grid = |((_, layer), samples): &((usize, u32), Vec<Sample>)| {
        let mut builder = GridBuilder::default();
        samples.iter().for_each(|sample| _ = builder.push(sample, spreads));
        builder.finish(*layer, 0)
    };
    GridNoise::fit(spreads, &Vec::from_iter(layers.iter().map(grid)))
}
