//! How far the measured power, position and photodiode depart from the commands.

use super::chart::{Chart, Tail};
use super::trimmed_mean::trimmed_mean;
use crate::Cause;
use crate::intake::PreparedFrame;
use crate::sensors::Departure;

pub(super) const CHART: Chart = Chart {
    name: "measured",
    title: "Measured against commanded",
    indicators: 1,
    measure: |window, out| {
        let photodiode = lasting(window.frames, |departure| departure.photodiode).abs();
        out[0] = of_laser(window.frames).max(photodiode);
    },
    tails: &[Tail {
        cause: Cause::Measured,
        share: 0.10,
        finding: "a sensor that disagrees with the commands (measured)",
    }],
    // A precise sensor would otherwise signal on departures that harm no part.
    least_limit: 1.0,
    statistic: |statistics| &mut statistics.measured,
    limits: |limits| [limits.measured, None],
    set_limits: |limits, upper, _| limits.measured = Some(upper),
};

/// The departure of the laser's own power or position, in tolerances.
pub(crate) fn of_laser(frames: &[PreparedFrame]) -> f32 {
    let [x, y] = [0, 1].map(|axis| lasting(frames, |departure| departure.position[axis]));
    lasting(frames, |departure| departure.power).abs().max(x.hypot(y))
}

/// The mean of the middle values. At a track's ends, a reading may belong to the pause beside it.
fn lasting(frames: &[PreparedFrame], value: impl Fn(Departure) -> f32) -> f32 {
    let outer = frames.len() / 3;
    trimmed_mean(frames.iter().map(|frame| value(frame.departure)), outer, outer)
}
