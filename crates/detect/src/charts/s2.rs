//! The variance S² of the residual: how much of the frames the network cannot rebuild.

use super::chart::{Chart, Tail, Window};
use super::trimmed_mean::trimmed_mean;
use crate::Cause;

pub(super) const CHART: Chart = Chart {
    name: "s2",
    title: "S²",
    indicators: 1,
    measure,
    tails: &[
        Tail {
            cause: Cause::S2High,
            share: 0.08,
            finding: "frames unlike any in training (S² high)",
        },
        Tail {
            cause: Cause::S2Low,
            share: 0.05,
            finding: "frames plainer than any in training (S² low)",
        },
    ],
    least_limit: 0.0,
    statistic: |statistics| &mut statistics.s2,
    limits: |limits| [Some(limits.s2_upper), limits.s2_lower],
    set_limits: |limits, upper, lower| (limits.s2_upper, limits.s2_lower) = (upper, lower),
};

fn measure(&Window { readout, reference, .. }: &Window, out: &mut [f32]) {
    let (squares, frames) = (readout.squares.iter().copied(), readout.squares.len() as f32);
    let sum = match reference.spark_frames {
        0 => squares.sum(),
        sparks => frames * trimmed_mean(squares, 0, sparks),
    };
    out[0] = sum / (frames * readout.map.len() as f32 - 1.0);
}
