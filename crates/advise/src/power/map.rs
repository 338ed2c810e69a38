//! A layer as its page draws it.

use meltwatch_report::page::base64;
use serde::Serialize;

use super::scan::Scan;

/// A longer layer is thinned out, which keeps a page near 3 MB.
const MOST_POINTS: usize = 100_000;

/// Points along the tracks.
#[derive(Debug, Clone, Default, PartialEq, Serialize)]
pub(super) struct Map {
    /// Six little-endian floats for each point, in Base64: its x and y, the area under the plan and
    /// under the advice, the advised power, and 1 where a track starts.
    points: String,
}

impl Map {
    pub(super) fn new(scan: &Scan, planned: &[f64], advised: &[f64], factors: &[f32]) -> Self {
        let step = scan.knots.len().div_ceil(MOST_POINTS).max(1);
        let points = scan.tracks.iter().flat_map(|track| {
            track.knots.clone().step_by(step).map(move |at| {
                let (knot, starts) = (&scan.knots[at], u8::from(at == track.knots.start));
                let (x_mm, y_mm, power_w) =
                    (knot.position.x_mm, knot.position.y_mm, knot.power_w * factors[at]);
                [x_mm, y_mm, planned[at] as f32, advised[at] as f32, power_w, starts.into()]
            })
        });
        Self { points: base64(&Vec::from_iter(points.flatten().flat_map(f32::to_le_bytes))) }
    }
}
