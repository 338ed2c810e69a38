//! The detector with the demo model, on simulated frames.

mod support;

use std::sync::Arc;

use meltwatch_detect::{Cause, Counts, CpuEngine, Film, Output, Verdict};
use meltwatch_frames::{FrameError, Position};
use meltwatch_sim::{FaultKind, PlacedFault};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::support::{detect, detector, events, model, simulate, verdicts};

#[test]
fn outputs_do_not_depend_on_when_it_is_polled() {
    let frames = simulate(2, [PlacedFault::run(FaultKind::Plume, 1, 900, 40)]);
    let (at_once, mut rng) = (detect(&frames, || false), Xoshiro256PlusPlus::seed_from_u64(1));
    assert!(events(&at_once.0).count() > 0);
    for chance in [1.0, 0.1, 0.004] {
        assert!(
            detect(&frames, || rng.gen_bool(chance)) == at_once,
            "polling with chance {chance}"
        );
    }
}

#[test]
fn every_lit_frame_is_in_a_window() {
    let frames = simulate(1, []);
    let (outputs, counts) = detect(&frames, || false);
    let optics = model().preparation().optics;
    let lit: Vec<_> =
        frames.iter().filter(|frame| optics.is_lit(frame)).map(|frame| frame.info.index).collect();
    assert_eq!((counts.scored, counts.frames()), (lit.len() as u64, frames.len() as u64));
    let spans: Vec<_> =
        verdicts(&outputs).map(|verdict| (verdict.first_frame, verdict.last_frame)).collect();
    let mut expected: Vec<_> =
        lit.windows(10).step_by(5).map(|window| (window[0], window[9])).collect();
    expected.push((lit[lit.len() - 10], lit[lit.len() - 1]));
    expected.dedup();
    assert_eq!(spans, expected);
}

#[test]
fn gaps_and_shed_frames_are_counted_and_only_short_gaps_are_spanned() {
    let (frames, mut rng) = (simulate(2, []), Xoshiro256PlusPlus::seed_from_u64(2));
    let (mut detector, mut outputs, mut holes, mut missing) =
        (detector(), Vec::new(), Vec::new(), 0);
    for frame in &frames {
        let index = frame.info.index;
        match rng.gen_range(0..60) {
            _ if index < 3000 && index % 200 >= 190 => missing += 1,
            // Alone, a lost frame is no hole.
            0 if index < 3000 && index % 2 == 0 => {
                missing += 1;
                continue;
            }
            1 => detector.shed(&frame.info),
            _ => {
                detector.push(frame).unwrap();
                continue;
            }
        }
        holes.push((frame.info.layer, frame.info.index));
        outputs.extend(detector.poll().unwrap());
    }
    detector.end_layer();
    outputs.extend(detector.poll().unwrap());

    let (counts, mut summed) = (detector.counts(), Counts::default());
    assert_eq!((counts.missing, counts.frames()), (missing, frames.len() as u64 - missing));
    for output in &outputs {
        match output {
            Output::Layer(summary) => summed += summary.counts,
            Output::Verdict(Verdict { layer, first_frame, last_frame, .. }) => {
                assert!(!holes.iter().any(|hole| ((*layer, *first_frame)..=(*layer, *last_frame)).contains(hole)));
            }
            _ => {}
        }
    }
    assert_eq!(summed, counts);
}

#[test]
fn a_repeated_index_is_refused_and_not_counted() {
    let (frames, mut detector) = (simulate(1, []), detector());
    detector.push(&frames[5]).unwrap();
    let before = detector.counts();
    assert_eq!(
        detector.push(&frames[5]),
        Err(FrameError::Order { layer: 1, index: 5, previous: 5 })
    );
    assert_eq!(detector.counts(), before);
}

#[test]
fn each_kind_of_fault_fires_its_chart() {
    let kinds = [
        (FaultKind::Twin, Cause::Lasting, "px of spatter"),
        (FaultKind::Overheating, Cause::T2, "above normal, no unusual spatter"),
        (FaultKind::LowPower, Cause::Lasting, "below normal"),
        (FaultKind::Flicker, Cause::Motion, "frame to frame"),
        (FaultKind::LostPool, Cause::MissingPool, "pool while the laser is on"),
        (FaultKind::Frozen, Cause::Frozen, "repeats one image"),
    ];
    let starts = (600..).step_by(500);
    let faults = kinds
        .iter()
        .zip(starts.clone())
        .map(|(kind, start)| PlacedFault::run(kind.0, 1, start, 40));
    let (outputs, _) = detect(&simulate(1, faults), || false);
    for ((kind, cause, words), start) in kinds.into_iter().zip(starts) {
        let event = events(&outputs)
            .find(|event| (event.first_frame..=event.last_frame).contains(&(start + 25)));
        let event = event.unwrap_or_else(|| panic!("{kind} was not found"));
        assert!(
            event.causes.contains(cause) && event.reason.contains(words),
            "{kind}: {}",
            event.reason
        );
        assert_eq!((event.film.frames.len(), event.film.residual.len()), (10 * 40 * 40, 40 * 40));
    }
}

#[test]
fn a_film_marks_the_place_of_a_second_spot() {
    let faults = (1..=4).map(|layer| PlacedFault::run(FaultKind::Twin, layer, 900, 40));
    let (outputs, _) = detect(&simulate(4, faults), || false);
    let twins: Vec<_> = events(&outputs)
        .filter(|event| (event.first_frame..event.last_frame).contains(&920))
        .collect();
    assert_eq!(twins.len(), 4);
    for Film { side, frames, residual } in twins.iter().map(|event| &event.film) {
        // The spot is the pixel beside the pool that rises furthest above those two pixels away.
        let level = |at: usize| {
            frames.iter().skip(at).step_by(side * side).map(|&it| i32::from(it)).sum::<i32>()
        };
        let place = |at: usize| [at % side, at / side].map(|it| it as f32 - 19.5);
        let beside = |at: &usize| (5.0..15.0).contains(&place(*at)[0].hypot(place(*at)[1]));
        let rise = |&at: &usize| {
            level(at)
                - [at - 2, at + 2, at - 2 * side, at + 2 * side]
                    .map(level)
                    .into_iter()
                    .max()
                    .unwrap()
        };
        let spot = place((0..side * side).filter(beside).max_by_key(rise).unwrap());
        let departure = |distances: std::ops::Range<f32>| {
            let apart = |at: usize| (place(at)[0] - spot[0]).hypot(place(at)[1] - spot[1]);
            let pixels = (0..side * side).filter(|&at| distances.contains(&apart(at)));
            pixels.clone().map(|at| f32::from(residual[at].abs_diff(128))).sum::<f32>()
                / pixels.count() as f32
        };
        let [near, far] = [0.0..2.0, 14.0..60.0].map(departure);
        assert!(near > 30.0 && near > 5.0 * far, "{spot:?}: {near} against {far}");
    }
}

#[test]
fn slow_drift_is_found_and_a_long_fault_leaves_no_echo() {
    let drifted = |fault| {
        verdicts(&detect(&simulate(2, [fault]), || false).0)
            .any(|verdict| verdict.causes.contains(Cause::Drift))
    };
    assert!(drifted(PlacedFault::run(FaultKind::Drift, 1, 100, 3800)));
    assert!(!drifted(PlacedFault::run(FaultKind::Overheating, 1, 100, 3000)));
}

#[test]
fn a_process_in_control_signals_at_about_alpha_whatever_the_stream_says() {
    let frames = simulate(10, []);
    for (positions, power) in [(true, true), (true, false), (false, true), (false, false)] {
        let mut frames = frames.clone();
        for frame in &mut frames {
            frame.info.position = frame.info.position.filter(|_| positions);
            frame.info.power_w = frame.info.power_w.filter(|_| power);
        }
        let (_, counts) = detect(&frames, || false);
        let rate = counts.signals as f64 / counts.windows as f64;
        assert!((0.005..0.016).contains(&rate), "{rate} with positions {positions}, power {power}");
    }
}

#[test]
fn absurd_commands_give_finite_verdicts() {
    let (mut frames, mut rng) = (simulate(1, []), Xoshiro256PlusPlus::seed_from_u64(3));
    let mut absurd =
        || [f32::NAN, f32::INFINITY, f32::MIN, f32::MAX, 0.0, 1e-30, -5.0][rng.gen_range(0..7)];
    frames.truncate(500);
    for frame in &mut frames {
        frame.info.position = Some(Position { x_mm: absurd(), y_mm: absurd() });
        frame.info.power_w = Some(absurd());
        frame.info.index += u64::MAX - 499;
    }
    let (outputs, counts) = detect(&frames, || false);
    assert!(counts.windows > 50 && verdicts(&outputs).all(|verdict| verdict.score.is_finite()));
}

#[test]
fn a_new_model_takes_over_within_a_layer() {
    let (frames, mut detector) = (simulate(1, []), detector());
    frames[..1000].iter().for_each(|frame| detector.push(frame).unwrap());
    let mut outputs = detector.switch_model(model(), Arc::new(CpuEngine::new(&model()))).unwrap();
    frames[1000..].iter().for_each(|frame| detector.push(frame).unwrap());
    detector.end_layer();
    outputs.extend(detector.poll().unwrap());
    let layers: Vec<_> = outputs
        .iter()
        .filter_map(
            |output| if let Output::Layer(layer) = output { Some(layer.counts) } else { None },
        )
        .collect();
    assert_eq!(layers, [detector.counts()]);
    assert_eq!(
        (layers[0].frames(), layers[0].unscored, layers[0].missing),
        (frames.len() as u64, 0, 0)
    );
}

#[test]
fn a_pool_that_keeps_dropping_out_is_missing_and_one_dropout_is_not() {
    let missing = |dropouts: u64| {
        let faults =
            (0..dropouts).map(|nth| PlacedFault::run(FaultKind::LostPool, 1, 60 + 6 * nth, 3));
        verdicts(&detect(&simulate(1, faults)[..500], || false).0)
            .any(|verdict| verdict.causes.contains(Cause::MissingPool))
    };
    assert!(missing(8) && !missing(1));
}
