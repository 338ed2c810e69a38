//! The process model against a plate that conducts heat from point sources.

use meltwatch_frames::Position;
use meltwatch_process::{Conditions, History, ProcessModel, Step};

const TICK_NS: u64 = 50_000;

/// A serpentine whose tracks shrink from `longest_mm` to 0.6 mm, one step each tick.
fn wedge(corner: [f32; 2], longest_mm: f32, power_w: impl Fn(usize) -> f32) -> Vec<Step> {
    let (mut steps, mut x_mm) = (Vec::new(), corner[0]);
    for track in 0..40 {
        let length_mm = longest_mm + (0.6 - longest_mm) * track as f32 / 39.0;
        let y_mm = corner[1] + 0.1 * track as f32;
        for tick in -10..(length_mm / 0.04) as i32 {
            let on = tick >= 0;
            x_mm += if on { [0.04, -0.04][track % 2] } else { 0.0 };
            let (position, power_w) = (Some(Position { x_mm, y_mm }), Some(power_w(track)));
            steps.push(Step { layer: 1, elapsed_ns: TICK_NS, on, position, power_w });
        }
    }
    steps
}

/// The true area at step `now`: it grows with the power and with the temperature ahead of the pool.
fn area(steps: &[Step], now: usize) -> f32 {
    let here = steps[now].position.unwrap();
    let warmth = |(age, earlier): (usize, &Step)| {
        let (there, spread) = (earlier.position.unwrap(), 16.0 * age as f32 * 5e-5);
        let squared = (here.x_mm - there.x_mm).powi(2) + (here.y_mm - there.y_mm).powi(2);
        earlier.power_w.unwrap() * (-squared / spread).exp() / spread.powf(1.5)
    };
    let earlier = steps[..=now].iter().rev().enumerate().skip(10).take(600);
    let heat: f32 = earlier.filter(|(_, step)| step.on).map(warmth).sum();
    steps[now].power_w.unwrap().powf(1.2) * (1.0 + 1.5e-6 * heat)
}

/// The lit frames of a camera that takes every `nth` step.
fn film(steps: &[Step], nth: usize) -> Vec<(Conditions, f32)> {
    let mut history = History::default();
    let frame = |at: usize| {
        let conditions = history.advance(&Step { elapsed_ns: nth as u64 * TICK_NS, ..steps[at] });
        steps[at].on.then(|| (conditions, area(steps, at)))
    };
    (0..steps.len()).step_by(nth).filter_map(frame).collect()
}

fn spread(values: impl Iterator<Item = f32> + Clone, about: f32) -> f32 {
    (values.clone().map(|value| (value - about).powi(2)).sum::<f32>() / values.count() as f32).sqrt()
}

#[test]
fn another_part_at_other_powers_is_predicted_at_any_frame_rate() {
    let trained = wedge([0.0, 0.0], 5.0, |track| [160.0, 220.0][track / 4 % 2]);
    let other = wedge([40.0, -30.0], 3.0, |track| 170.0 + track as f32);
    for (nth, most) in [(1, 0.2), (2, 0.2), (10, 0.45)] {
        let (model, frames) = (ProcessModel::fit(&film(&trained, nth)).unwrap(), film(&other, nth));
        let areas = frames.iter().map(|(_, area)| area.ln());
        let varies = spread(areas.clone(), areas.sum::<f32>() / frames.len() as f32);
        let miss = |(now, area): &(Conditions, f32)| {
            area.ln() - model.log_area(now) - model.log_light(now.position)
        };
        let misses = spread(frames.iter().map(miss), 0.0);
        assert!(misses < most * varies, "every {nth}: {misses} of {varies}");
    }
}

#[test]
fn a_power_set_afterwards_leaves_the_same_heat_as_one_commanded() {
    let (planned, changed) = (wedge([0.0; 2], 3.0, |_| 200.0), wedge([0.0; 2], 3.0, |_| 150.0));
    let (mut corrected, mut direct) = (History::default(), History::default());
    for (planned, changed) in planned.iter().zip(&changed) {
        assert_eq!(corrected.advance(planned).heat, direct.advance(changed).heat);
        corrected.set_power(150.0);
    }
}

#[test]
fn a_new_layer_starts_cold_and_speed_and_age_are_in_real_units() {
    let (steps, mut history) = (wedge([0.0; 2], 3.0, |_| 200.0), History::default());
    let run = |history: &mut History, layer| -> Vec<_> {
        steps.iter().map(|&step| history.advance(&Step { layer, ..step })).collect()
    };
    let (first, second) = (run(&mut history, 1), run(&mut history, 2));
    assert_eq!(first[50].heat, second[50].heat);
    let Conditions { speed_mm_s, track_age_ms, .. } = second[49];
    assert!((speed_mm_s.unwrap() - 800.0).abs() < 1.0 && (track_age_ms - 2.0).abs() < 0.01);
}
