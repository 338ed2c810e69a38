//! Fits the expected brightness, and the limit of drift from it.

use std::collections::BTreeMap;

use meltwatch_detect::parts::{Drift, ExpectedBrightness, Shot};
use meltwatch_spc::quantile;

/// A track has settled by this frame.
const RAMP: usize = 32;
/// Frames that a power or an age needs for a median of its own.
const LEAST_FRAMES: usize = 8;
/// Powers closer than about this share count as one.
const POWER_STEP: f32 = 0.04;
/// Less drift than this share of the brightness is never reported: it is within what a camera
/// and a laser do as they warm up.
const LEAST_DRIFT: f32 = 0.05;

/// A number that close powers share.
pub(crate) fn power_class(power_w: f32) -> i32 {
    (power_w.ln_1p() / POWER_STEP).round() as i32
}

/// Fits to shots with their brightness, by median polish over power and age.
pub(crate) fn fit_expected(frames: &[(Shot, f32)]) -> ExpectedBrightness {
    let mut expected = ExpectedBrightness::default();
    let deviations = |expected: &ExpectedBrightness, with_power: bool| -> Vec<(Shot, f32)> {
        let deviation = |&(shot, brightness): &(Shot, f32)| {
            (
                shot,
                expected.deviation(brightness, shot.age, shot.info.power_w.filter(|_| with_power)),
            )
        };
        frames.iter().map(deviation).collect()
    };
    for _ in 0..2 {
        let without_levels = ExpectedBrightness { ramp: expected.ramp, ..Default::default() };
        let levels = deviations(&without_levels, false);
        let level = medians(&levels, |_| Some(())).first().map_or(0.0, |&(_, level)| level);
        let by_power = medians(&levels, |shot| shot.info.power_w.map(power_class));
        let by_power = by_power
            .iter()
            .filter_map(|(shot, level)| Some((shot.info.power_w?, *level)))
            .collect();
        expected = ExpectedBrightness { level, by_power, ramp: Vec::new() };

        let place = |shot: &Shot| (shot.age as usize).min(RAMP - 1);
        let mut ramp = vec![0.0; RAMP];
        for (shot, offset) in medians(&deviations(&expected, true), |shot| Some(place(shot))) {
            ramp[place(&shot)] = offset;
        }
        expected.ramp = ramp;
    }
    expected
}

/// For each class that is large enough, one of its shots and the median of its values.
fn medians<K: Ord>(values: &[(Shot, f32)], class: impl Fn(&Shot) -> Option<K>) -> Vec<(Shot, f32)> {
    let mut classes = BTreeMap::new();
    for (shot, value) in values {
        if let Some(class) = class(shot) {
            classes.entry(class).or_insert((*shot, Vec::new())).1.push(*value);
        }
    }
    let large = classes.into_values().filter(|(_, values)| values.len() >= LEAST_FRAMES);
    large.map(|(shot, values)| (shot, quantile(&values, 0.5) as f32)).collect()
}

/// The limit of drift for normal windows that have these `deviations` and lie `stride` frames
/// apart; `None` if they are too few to tell.
///
/// A drift signal lasts thousands of frames, so no build is long enough to calibrate its rate.
/// The limit is instead set where a sound process should never reach it, and takes none of α.
pub(crate) fn drift_limit(deviations: &[f32], stride: usize) -> Option<f32> {
    const BLOCK_FRAMES: usize = 200;
    if ((deviations.len() * stride) as f32) < 2.0 * Drift::FRAMES {
        return None;
    }
    let (mut drift, mut seen) = (Drift::default(), 0.0_f32);
    for &deviation in deviations {
        drift.update(deviation, stride);
        seen = seen.max(drift.size());
    }
    let clipped = |value: &f32| value.clamp(-Drift::CLIP, Drift::CLIP);
    let blocks = deviations.chunks_exact(BLOCK_FRAMES.div_ceil(stride));
    let means: Vec<_> =
        blocks.map(|block| block.iter().map(clipped).sum::<f32>() / block.len() as f32).collect();
    let variance = means.iter().map(|mean| mean * mean).sum::<f32>() / means.len() as f32;
    let sigma = (variance * BLOCK_FRAMES as f32 / (2.0 * Drift::FRAMES)).sqrt();
    Some(LEAST_DRIFT.max(1.5 * seen).max(6.0 * sigma))
}
