//! Finds the faults in the training data by the charts' own statistics.
//!
//! Dropping every window beyond a limit would cut off the tail of the process in control, and the limits
//! would come out too tight. A fault differs from that tail in that it lasts, so only runs that
//! stay far out for longer than a window are dropped.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use meltwatch_detect::internal::{Chart, Scale};
use meltwatch_spc::quantile;

use crate::annotation::clusters::Coordinates;
use crate::fitter::{Fitter, Measurements};

use crate::data::sample::Sample;
use crate::data::windows::Windows;

/// The quantile of the normal windows at which unusualness is 1. Faults below the rest of the
/// share hardly move it.
const UNUSUAL: f64 = 0.95;
/// A run is far out if it stays above one of these levels for that many frames. The longer it
/// lasts, the less it takes: normal excursions are either short or slight. One odd
/// frame is in only ten windows.
const FAR_OUT: [(f32, usize); 3] = [(3.5, 12), (2.2, 20), (1.5, 30)];
/// The frames for which a run must stay in small clusters to be a fault without being far out.
const SUSPECT_FRAMES: usize = 24;
/// Windows that a commanded power needs to be compared only with its own kind.
const LEAST_GROUP: usize = 60;
/// A look recurs in a layer that has a run of it this many frames long.
const RECURRING_FRAMES: usize = 60;
/// It is normal if it recurs in this share of the layers.
const RECURRING_SHARE: f32 = 0.75;
/// However small a sample of the frames is, it must recur in this many layers, or in
/// [`RECURRING_SHARE`] of them if that is fewer.
const RECURRING_LAYERS: f32 = 5.0;
/// Powers closer than about this share count as one.
const POWER_STEP: f32 = 0.04;

/// A number that close powers share.
fn power_class(power_w: f32) -> i32 {
    (power_w.ln_1p() / POWER_STEP).round() as i32
}

/// How unusual each window is beside those that are not `anomalous`: 0 is typical.
pub(crate) fn unusualness(
    fitter: &Fitter,
    measured: &Measurements,
    anomalous: &[bool],
) -> Vec<f32> {
    let mut groups = BTreeMap::<_, Vec<usize>>::new();
    for at in 0..anomalous.len() {
        let frames = fitter.windows.frames(fitter.sample, at);
        groups.entry(frames[frames.len() / 2].info.power_w.map(power_class)).or_default().push(at);
    }
    let column = |chart: &Chart| {
        Vec::from_iter(measured.windows.iter().map(|window| chart.value(window.statistics).sqrt()))
    };
    // The untrained network hardly sees the pool's size, and must not learn a wrong one as sound.
    let sizes = measured.windows.iter().map(|window| window.deviation.abs()).collect();
    let columns: Vec<_> = fitter.charts.iter().map(column).chain([sizes]).collect();
    let normal = |windows: &[usize]| {
        windows.iter().copied().filter(|&at| !anomalous[at]).collect::<Vec<_>>()
    };
    let everyone = normal(&(0..anomalous.len()).collect::<Vec<_>>());

    let mut highest = vec![f32::NEG_INFINITY; anomalous.len()];
    for group in groups.values() {
        let own = normal(group);
        let peers = if own.len() >= LEAST_GROUP { &own } else { &everyone };
        for column in &columns {
            let scale = scale_of(peers, column);
            for &at in group {
                highest[at] = highest[at].max(scale.place(column[at]));
            }
        }
    }
    let scale = scale_of(&everyone, &highest);
    highest.into_iter().map(|value| scale.place(value)).collect()
}

/// The scale on which the `values` of these `windows` are typically 0, and seldom above 1.
pub(crate) fn scale_of(windows: &[usize], values: &[f32]) -> Scale {
    let values: Vec<_> = windows.iter().map(|&at| values[at]).collect();
    let [typical, rare] = [0.5, UNUSUAL].map(|share| quantile(&values, share) as f32);
    Scale { typical, rare }
}

/// Marks the windows of faults, given each window's `unusualness` and whether it is `suspect`.
pub(crate) fn faults(
    fitter: &Fitter,
    unusualness: &[f32],
    coordinates: &Coordinates,
    suspect: impl Fn(usize) -> bool,
) -> Vec<bool> {
    let runs = faulty_runs(fitter, unusualness, suspect);
    flag(fitter.sample, fitter.windows, &runs, |at| coordinates.get(at))
}

/// The unusual runs that stay far out, or that have a lasting core of `suspect` windows.
fn faulty_runs(
    fitter: &Fitter,
    unusualness: &[f32],
    suspect: impl Fn(usize) -> bool,
) -> Vec<Range<usize>> {
    let lasts = |run: &Range<usize>, frames: usize, holds: &dyn Fn(usize) -> bool| {
        let needed = frames.div_ceil(fitter.windows.stride).max(2);
        (run.start..run.end.saturating_sub(needed - 1)).any(|at| (at..at + needed).all(holds))
    };
    let mut runs =
        fitter.windows.runs(&unusualness.iter().map(|&value| value > 1.0).collect::<Vec<_>>());
    runs.retain(|run| {
        let far_out =
            |&(level, frames): &(f32, usize)| lasts(run, frames, &|at| unusualness[at] > level);
        FAR_OUT.iter().any(far_out) || lasts(run, SUSPECT_FRAMES, &suspect)
    });
    runs
}

/// Marks the windows of `runs`, except where most layers have a long run of the same look. That
/// is how the part is built, as a contour is, and not a fault.
///
/// `place` gives a window's coordinates, which are 0 for the typical one.
fn flag<'a>(
    sample: &Sample,
    windows: &Windows,
    runs: &[Range<usize>],
    place: impl Fn(usize) -> &'a [f32],
) -> Vec<bool> {
    let layer_of = |at: usize| {
        let build = sample.stretches[windows.all[at].stretch].build;
        (build, windows.frames(sample, at)[0].info.layer)
    };
    let layers = (0..windows.all.len()).map(layer_of).collect::<BTreeSet<_>>().len();
    let centre = |run: &Range<usize>| -> Vec<f32> {
        (0..place(0).len())
            .map(|axis| run.clone().map(|at| place(at)[axis]).sum::<f32>() / run.len() as f32)
            .collect()
    };
    let centres: Vec<_> = runs.iter().map(centre).collect();

    let mut flagged = vec![false; windows.all.len()];
    for (run, own) in runs.iter().zip(&centres) {
        let alike = |other: &[f32]| {
            let apart: f32 = own.iter().zip(other).map(|(a, b)| (a - b) * (a - b)).sum();
            apart < 0.5 * own.iter().map(|a| a * a).sum::<f32>()
        };
        let long = |other: &Range<usize>| other.len() * windows.stride >= RECURRING_FRAMES;
        let recurring =
            runs.iter().zip(&centres).filter(|(other, centre)| long(other) && alike(centre));
        let starts: Vec<_> = recurring.map(|(other, _)| other.start).collect();
        let layers_with_it =
            starts.iter().map(|&at| layer_of(at)).collect::<BTreeSet<_>>().len() as f32;
        // A sample misses a recurring look in most layers, unless the look is so common that the
        // sample has it several times in each layer where it has it at all.
        let stretches = starts.iter().map(|&at| windows.all[at].stretch).collect::<BTreeSet<_>>();
        let caught = sample.share().max(1.0 - layers_with_it / stretches.len().max(1) as f32);
        let most = RECURRING_SHARE * layers as f32;
        if layers_with_it < (caught * most).max(RECURRING_LAYERS.min(most)).max(2.0) {
            flagged[run.clone()].fill(true);
        }
    }
    flagged
}

#[cfg(test)]
mod tests {
    use meltwatch_detect::Preset;

    use super::*;
    use crate::method::Method;

    #[test]
    fn one_long_run_in_each_layer_is_normal_and_many_short_ones_are_not() {
        let sample = Sample::blank(&[1009; 4]);
        let windows = Windows::cut(&sample, 10, &Method::of(Preset::Realtime)).unwrap();
        let flagged = |starts: &[usize], len: usize| {
            let in_layer = |layer: usize| starts.iter().map(move |start| 1000 * layer + start);
            let runs: Vec<_> = (0..4).flat_map(in_layer).map(|start| start..start + len).collect();
            flag(&sample, &windows, &runs, |_| &[3.0, 1.0])
                .into_iter()
                .filter(|&flagged| flagged)
                .count()
        };
        assert_eq!(flagged(&[0], 120), 0);
        assert_eq!(flagged(&[0, 200, 400, 600], 30), 4 * 120);
    }

    #[test]
    fn two_faulty_layers_in_the_sample_of_a_long_build_are_not_normal() {
        let sample = Sample::blank(&[48_000; 40]);
        let windows = Windows::cut(&sample, 10, &Method::of(Preset::Realtime)).unwrap();
        let is_flagged = |faulty_layers: usize| {
            let layer_of = |&at: &usize| windows.frames(&sample, at)[0].info.layer;
            let all: Vec<_> = (0..windows.all.len()).collect();
            let layers = all.chunk_by(|a, b| layer_of(a) == layer_of(b)).take(faulty_layers);
            let runs: Vec<_> = layers.map(|layer| layer[0]..layer[0] + 120).collect();
            flag(&sample, &windows, &runs, |_| &[3.0, 1.0])[0]
        };
        assert!(sample.share() < 0.03 && is_flagged(2) && !is_flagged(12));
    }
}
