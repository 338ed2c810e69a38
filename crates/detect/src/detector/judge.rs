//! From what the network says about a window to its verdict.

use meltwatch_frames::FrameInfo;

use crate::charts::{Calibration, Drift};
use crate::intake::{Commands, PictureState, PreparedFrame, Timing};
use crate::model::ModelContents;
use crate::statistics::{Measurement, Readout, Window};
use crate::{Cause, Causes, PoolFeatures, Statistics, Verdict};

/// No scan moves this far from one frame to the next while it melts.
const LONGEST_STEP_MM: f32 = 100.0;

/// Measures a window, and finds the calibration for the commands that its frames have. It needs
/// nothing of the windows before it.
pub(crate) fn measure<'a>(
    ModelContents { settings, reference, legacy, .. }: &'a ModelContents,
    readout: Readout,
    frames: &[PreparedFrame],
    seen: (&[u8], &[PoolFeatures]),
) -> (&'a Calibration, Measurement) {
    let given =
        frames.iter().map(|frame| Commands::of(&frame.info)).fold(Commands::ALL, Commands::and);
    let at = settings.calibrations.iter().position(|it| given.cover(it.commands));
    let at = at.expect("the last calibration needs no commands");
    let (calibration, window) = (&settings.calibrations[at], Window { reference, readout, frames });
    match legacy {
        Some(legacy) => {
            (calibration, legacy.measure(&window, seen, at, calibration.commands.power))
        }
        None => (calibration, window.measure()),
    }
}

/// Holds a measurement to its limits. `before` are the statistics of the window before it.
pub(crate) fn judge(
    ModelContents { settings, reference, .. }: &ModelContents,
    (calibration, measurement): (&Calibration, Measurement),
    frames: &[PreparedFrame],
    looks: &[PoolFeatures],
    (before, drift): (Statistics, &mut Drift),
) -> Verdict {
    let mut statistics = measurement.statistics.after(before, reference.odds);
    let mut limits = calibration.widened(drift.widening());
    let (mut score, mut causes) = calibration.judge(statistics, &limits);
    drift.widen(score, settings.alpha as f32, &settings.drift);

    let is_spoilt = frames.iter().any(|frame| frame.picture == PictureState::Spoilt);
    if is_spoilt {
        (score, causes) = (0.0, Causes::default());
    }
    let is_missing = !is_spoilt && frames.iter().any(|frame| frame.is_missing);
    let is_frozen = frames.iter().any(|frame| frame.is_frozen);
    let (first, middle, last) = (frames[0], frames[frames.len() / 2], frames[frames.len() - 1]);
    drift.enter(middle.info.part, &settings.drift);
    // What the other charts have caught stays out, or a long fault would echo on as drift.
    if limits.drift.is_some() && causes.is_empty() && !(is_missing || is_frozen || is_spoilt) {
        drift.update(measurement.deviation, middle.level, settings.hop);
    }
    statistics.drift = drift.size();
    limits.drift = limits.drift.map(|limit| drift.hold_to(limit, &settings.drift));
    let drift_limit = limits.drift.unwrap_or(f32::INFINITY);
    // A fault's score is its own. With the drift's, every stray signal would look severe.
    let counts_drift = causes.is_empty() || !settings.drift.separate_events;
    let drift_score = if counts_drift { statistics.drift / drift_limit } else { 0.0 };
    for (cause, fires, severity) in [
        (Cause::Drift, !is_spoilt && statistics.drift > drift_limit, drift_score),
        (Cause::MissingPool, is_missing, settings.machine.rules.certain_score),
        (Cause::Frozen, is_frozen, settings.machine.rules.certain_score),
        (Cause::Picture, is_spoilt, settings.machine.rules.certain_score),
    ] {
        if fires {
            score = score.max(severity);
            causes = causes.union(Causes::from_iter([cause]));
        }
    }

    let expected =
        frames.iter().map(|frame| frame.expected.exp()).sum::<f32>() / frames.len() as f32;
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
        look: PoolFeatures::mean(looks.iter().copied()),
        expected_area_px: expected * reference.area_px.unwrap_or(settings.normal.area_px),
        diagnosis: None,
        duration_ms: duration_ms(&first.info, &last.info, &settings.machine.timing),
        length_mm: length_mm(frames),
    }
}

/// By the camera's clock, or else by its rate in training.
fn duration_ms(first: &FrameInfo, last: &FrameInfo, timing: &Timing) -> Option<f32> {
    let steps = (last.index - first.index) as f32;
    let clock_ns =
        first.time_ns.zip(last.time_ns).and_then(|(first, last)| last.checked_sub(first));
    let by_clock = clock_ns.filter(|&ns| ns > 0).map(|ns| 1e-6 * ns as f32 * (steps + 1.0) / steps);
    by_clock.or(timing.rate_hz.map(|_| timing.ms(steps + 1.0)))
}

/// Each frame stands for the usual step within a track, so that jumps between tracks do not count.
fn length_mm(frames: &[PreparedFrame]) -> Option<f32> {
    // A camera that has failed shows a pool during a jump too, and only the power tells.
    let mut melting = frames.len();
    for frame in frames.iter().filter(|frame| frame.is_blind()) {
        melting -= usize::from(frame.info.power_w? <= 0.0);
    }
    if melting == 0 {
        return frames[0].info.position.map(|_| 0.0);
    }
    let jumps = |frame: &PreparedFrame| frame.is_blind() && frame.info.power_w <= Some(0.0);
    let steps = frames.windows(2).filter(|pair| pair[1].info.index - pair[0].info.index == 1);
    let steps = steps.filter(|pair| !pair.iter().any(jumps));
    let steps = steps.filter_map(|pair| {
        let (from, to) = pair[0].info.position.zip(pair[1].info.position)?;
        Some(((to.x_mm - from.x_mm).powi(2) + (to.y_mm - from.y_mm).powi(2)).sqrt())
    });
    let mut steps: Vec<_> = steps.filter(|&mm| mm < LONGEST_STEP_MM).collect();
    let middle = steps.len().checked_sub(1)? / 2;
    Some(*steps.select_nth_unstable_by(middle, f32::total_cmp).1 * melting as f32)
}

#[test]
fn a_frozen_image_does_not_make_a_jump_into_track() {
    let frame = |index: u64| {
        let is_on = index < 4;
        let x_mm = if is_on { 0.1 * index as f32 } else { 5.0 * index as f32 };
        let position = Some(meltwatch_frames::Position { x_mm, y_mm: 0.0 });
        let power_w = Some(if is_on { 200.0 } else { 0.0 });
        let info = FrameInfo { index, position, power_w, ..FrameInfo::default() };
        PreparedFrame { info, is_frozen: true, ..PreparedFrame::default() }
    };
    let lengths = [0..10, 4..14].map(|indices| length_mm(&Vec::from_iter(indices.map(frame))));
    assert_eq!(lengths.map(|mm| mm.map(|mm| (10.0 * mm).round())), [Some(4.0), Some(0.0)]);
}
