//! Hotelling's T² of the bottleneck: how unusual the pool's shape is.

use super::chart::{Chart, Tail};
use crate::Cause;

pub(super) const CHART: Chart = Chart {
    name: "t2",
    title: "T²",
    indicators: 1,
    measure: |window, out| out[0] = window.reference.bottleneck.t2(window.readout.bottleneck),
    tails: &[Tail { cause: Cause::T2, share: 0.22, finding: "unusual pool shape (T²)" }],
    least_limit: 0.0,
    statistic: |statistics| &mut statistics.t2,
    limits: |limits| [Some(limits.t2), None],
    set_limits: |limits, upper, _| limits.t2 = upper,
};
