//! From what the network says about a window to its verdict.

use crate::charts::{Measurement, Window};
use crate::drift::Drift;
use crate::engine::Readout;
use crate::intake::PreparedFrame;
use crate::machine::Commands;
use crate::parts::Parts;
use crate::reference::FrameFeatures;
use crate::{Cause, Causes, Look, Verdict};

/// The score of a missing pool or a frozen camera, which are facts and have no chart.
const CERTAIN: f32 = 10.0;

pub(crate) fn judge(
    Parts { settings, reference, .. }: &Parts,
    readout: Readout,
    frames: &[PreparedFrame],
    features: &[FrameFeatures],
    drift: &mut Drift,
) -> Verdict {
    let given = frames.iter().map(|frame| Commands::of(&frame.info)).fold(Commands::ALL, Commands::and);
    let (blind, others) = settings.calibrations.split_last().expect("a model has a calibration");
    let calibration = others.iter().find(|other| given.cover(other.commands)).unwrap_or(blind);
    let with_power = calibration.commands.power;
    let measurement = Measurement::of(&Window { reference, readout, frames, features, with_power });
    let mut statistics = calibration.statistics(&measurement);
    let mut limits = calibration.widened(drift.widening());
    let (mut score, mut causes) = calibration.judge(statistics, &limits);
    drift.widen(score, settings.alpha as f32, &settings.drift);

    let is_missing = frames.iter().any(|frame| frame.is_missing);
    let is_frozen = frames.iter().any(|frame| frame.is_frozen);
    let (first, middle, last) = (frames[0], frames[frames.len() / 2], frames[frames.len() - 1]);
    // What the other charts have caught stays out, or a long fault would echo on as drift.
    if limits.drift.is_some() && causes.is_empty() && !is_missing && !is_frozen {
        drift.update(measurement.deviation, middle.level, settings.hop);
    }
    statistics.drift = drift.size();
    limits.drift = limits.drift.map(|limit| drift.hold_to(limit, &settings.drift));
    let drift_limit = limits.drift.unwrap_or(f32::INFINITY);
    for (cause, fires, severity) in [
        (Cause::Drift, statistics.drift > drift_limit, statistics.drift / drift_limit),
        (Cause::MissingPool, is_missing, CERTAIN),
        (Cause::Frozen, is_frozen, CERTAIN),
    ] {
        if fires {
            score = score.max(severity);
            causes = causes.union(Causes::from_iter([cause]));
        }
    }

    let expected = frames.iter().map(|frame| frame.expected.exp()).sum::<f32>() / frames.len() as f32;
    Verdict {
        layer: first.info.layer,
        first_frame: first.info.index,
        last_frame: last.info.index,
        time_ns: last.info.time_ns,
        part: middle.info.part,
        position: middle.info.position,
        statistics,
        limits,
        score,
        causes,
        look: Look::mean(features.iter().map(|frame| frame.look)),
        expected_area_px: expected * reference.area_px.unwrap_or(settings.normal.area_px),
    }
}
