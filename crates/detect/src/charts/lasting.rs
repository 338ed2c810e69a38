//! Faint differences that last through a window, as a spark or a track's start does not.

use meltwatch_frames::vectors::LANES;

use super::chart::{Chart, SPARKS, Tail, Window};
use super::trimmed_mean::trimmed_mean;
use crate::Cause;

pub(super) const CHART: Chart = Chart {
    name: "lasting",
    title: "Lasting residual",
    indicators: 5,
    measure,
    // It finds the most faults, and gets the most.
    tails: &[Tail {
        cause: Cause::Lasting,
        share: 0.40,
        finding: "a difference that lasts (lasting residual)",
    }],
    least_limit: 0.0,
    statistic: |statistics| &mut statistics.lasting,
    limits: |limits| [limits.lasting, None],
    set_limits: |limits, upper, _| limits.lasting = Some(upper),
};

/// The residual's excess, the residual's map, too bright, too dim, and out of place.
fn measure(window: &Window, out: &mut [f32]) {
    let pixels = window.readout.map.len() as f32;
    let excess = trimmed_mean(window.readout.excess.iter().copied(), 0, SPARKS) / pixels;
    // Fourth powers, so that a few pixels far off outweigh many slightly off.
    let map = window.reference.lasting_residual(window.readout).map(|z| (z * z) * (z * z));
    let map = sum(&map.collect::<Vec<_>>()) / pixels;
    let deviation = window.brightness_deviation();
    let [x, y] = [0, 1].map(|axis| {
        trimmed_mean(window.frames.iter().map(|frame| frame.offset_px[axis]), SPARKS, SPARKS)
    });
    out.copy_from_slice(&[excess.sqrt(), map.sqrt().sqrt(), deviation, -deviation, x.hypot(y)]);
}

/// In several sums at once, because each addition would otherwise wait for the one before.
fn sum(values: &[f32]) -> f32 {
    let (blocks, rest) = values.as_chunks::<LANES>();
    let add = |sums: [f32; LANES], more: &[f32; LANES]| std::array::from_fn(|i| sums[i] + more[i]);
    blocks.iter().fold([0.0; LANES], add).iter().chain(rest).sum()
}
