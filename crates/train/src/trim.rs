//! Finds the faults in the training data by the charts' own indicators.
//!
//! Dropping every window beyond a limit would cut off the sound process's tail, and the limits
//! would come out too tight. A fault differs from that tail in that it lasts, so only runs that
//! stay far out for longer than a window are dropped.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use meltwatch_detect::parts::{Commands, Measurement};

use crate::brightness::power_class;
use crate::footage::Footage;
use crate::limits::anchors;
use crate::study::{Study, Survey};
use crate::windows::Windows;

/// The quantile of the normal windows at which unusualness is 1. Faults below the rest of the
/// share hardly move it.
const UNUSUAL: f64 = 0.95;
/// A run is far out if it stays above one of these levels for that many frames. The longer it
/// lasts, the less it takes: a sound process's excursions are either short or slight. One odd
/// frame is in only ten windows.
const FAR_OUT: [(f32, usize); 3] = [(3.5, 12), (2.2, 20), (1.5, 30)];
/// The frames for which a run must stay in small clusters to be a fault without being far out.
const SUSPECT_FRAMES: usize = 24;
/// Windows that a commanded power needs to be compared only with its own kind.
const LEAST_GROUP: usize = 60;
/// The frames of one run that make its look a layer's habit, and the share of layers that make it normal.
const HABIT: (usize, f32) = (60, 0.75);

/// How unusual each window is beside those that are not `anomalous`: 0 is typical.
pub(crate) fn unusualness(study: &Study, survey: &Survey, anomalous: &[bool]) -> Vec<f32> {
    let mut groups = BTreeMap::<_, Vec<usize>>::new();
    for at in 0..anomalous.len() {
        let shots = study.windows.shots(study.footage, at);
        groups.entry(shots[shots.len() / 2].info.power_w.map(power_class)).or_default().push(at);
    }
    let indicators = |at: usize| {
        let Measurement { t2, s2, lasting, motion, .. } =
            *survey.measurement(at, Commands { positions: true, power: true });
        [t2.sqrt(), s2.sqrt()].into_iter().chain(lasting).chain(motion)
    };
    let mut columns = vec![Vec::new(); indicators(0).count()];
    for at in 0..anomalous.len() {
        columns.iter_mut().zip(indicators(at)).for_each(|(column, value)| column.push(value));
    }
    let normal = |windows: &[usize]| {
        windows.iter().copied().filter(|&at| !anomalous[at]).collect::<Vec<_>>()
    };
    let everyone = normal(&(0..anomalous.len()).collect::<Vec<_>>());

    let mut highest = vec![f32::NEG_INFINITY; anomalous.len()];
    for group in groups.values() {
        let own = normal(group);
        let peers = if own.len() >= LEAST_GROUP { &own } else { &everyone };
        for column in &columns {
            let scale = anchors(&peers.iter().map(|&at| column[at]).collect::<Vec<_>>(), UNUSUAL);
            for &at in group {
                highest[at] = highest[at].max(scale.place(column[at]));
            }
        }
    }
    let scale = anchors(&everyone.iter().map(|&at| highest[at]).collect::<Vec<_>>(), UNUSUAL);
    highest.into_iter().map(|value| scale.place(value)).collect()
}

/// The unusual runs that stay far out, or that have a lasting core of `suspect` windows.
pub(crate) fn faulty_runs(
    study: &Study,
    unusualness: &[f32],
    suspect: impl Fn(usize) -> bool,
) -> Vec<Range<usize>> {
    let lasts = |run: &Range<usize>, frames: usize, holds: &dyn Fn(usize) -> bool| {
        let needed = frames.div_ceil(study.windows.stride).max(2);
        (run.start..run.end.saturating_sub(needed - 1)).any(|at| (at..at + needed).all(holds))
    };
    let mut runs =
        study.windows.runs(&unusualness.iter().map(|&value| value > 1.0).collect::<Vec<_>>());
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
pub(crate) fn flag<'a>(
    footage: &Footage,
    windows: &Windows,
    runs: &[Range<usize>],
    place: impl Fn(usize) -> &'a [f32],
) -> Vec<bool> {
    let layer_of = |at: usize| {
        let build = footage.stretches[windows.all[at].stretch].build;
        (build, windows.shots(footage, at)[0].info.layer)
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
        let long = |other: &Range<usize>| other.len() * windows.stride >= HABIT.0;
        let habits =
            runs.iter().zip(&centres).filter(|(other, centre)| long(other) && alike(centre));
        let habitual =
            habits.map(|(other, _)| layer_of(other.start)).collect::<BTreeSet<_>>().len();
        if habitual < 2 || (habitual as f32) < HABIT.1 * layers as f32 * footage.share() {
            flagged[run.clone()].fill(true);
        }
    }
    flagged
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_long_run_in_each_layer_is_a_habit_and_many_short_ones_are_not() {
        let footage = Footage::blank(&[1009; 4]);
        let windows = Windows::cut(&footage, 10, 60_000).unwrap();
        let flagged = |starts: &[usize], len: usize| {
            let in_layer = |layer: usize| starts.iter().map(move |start| 1000 * layer + start);
            let runs: Vec<_> = (0..4).flat_map(in_layer).map(|start| start..start + len).collect();
            flag(&footage, &windows, &runs, |_| &[3.0, 1.0])
                .into_iter()
                .filter(|&flagged| flagged)
                .count()
        };
        assert_eq!(flagged(&[0], 120), 0);
        assert_eq!(flagged(&[0, 200, 400, 600], 30), 4 * 120);
    }
}
