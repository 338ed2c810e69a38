//! The detector on a machine that is no longer as it was trained.

mod support;

use std::collections::BTreeMap;
use std::sync::Arc;

use meltwatch_detect::internal::{Commands, Input, Intake, Machine, PreparedFrames, Readouts};
use meltwatch_detect::{
    Cause, CpuEngine, Detector, Diagnosis, Engine, EngineError, FrameSink, Topic,
};
use meltwatch_frames::{CameraTracker, Direction, Frame, PlumeSurvey, TailMeter};
use meltwatch_sim::{FaultKind, PlacedFault, Scenario, Simulation};

use crate::support::{detect, detector, events, model, simulate, verdicts};

/// A build in control, with the `changes` of a scenario file.
fn changed(changes: &str, faults: impl IntoIterator<Item = PlacedFault>) -> Vec<Frame> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, format!("base = 'sound'\nlayers = 3\n{changes}")).unwrap();
    let mut scenario = Scenario::load(file.path()).unwrap();
    scenario.placed.extend(faults);
    Simulation::new(&scenario, 7).unwrap().layers().flat_map(|layer| layer.frames()).collect()
}

/// The share of the windows that signal, and the notes.
fn watch(frames: &[Frame]) -> (f64, Vec<(Topic, String)>) {
    let mut detector = detector();
    frames.iter().for_each(|frame| detector.push(frame).unwrap());
    detector.end_layer();
    detector.poll().unwrap();
    let (counts, notes) = (detector.counts(), detector.notes().into_iter());
    assert!(counts.unscored < 20 && counts.windows > 1000, "{counts:?}");
    (counts.signals as f64 / counts.windows as f64, notes.map(|n| (n.topic, n.message)).collect())
}

#[test]
fn a_camera_that_has_changed_is_named_and_raises_no_signals() {
    assert_eq!(watch(&changed("", [])).1, []);
    for (changes, topic, words) in [
        ("camera.pool_px = [50.0, 63.6]", Topic::PoolShift, "4 px to the left of"),
        ("camera.black_level = 9.8", Topic::BlackLevel, "4 grey levels higher"),
        ("defects.hot_px = [[66, 58]]", Topic::MaskedPixels, "covers 1 pixel "),
        ("defects.counter = true", Topic::MaskedPixels, "a counter"),
        ("defects.time_stamp = true", Topic::MaskedPixels, "or text"),
    ] {
        let (rate, notes) = watch(&changed(changes, []));
        assert!(rate < 0.025, "{changes}: {rate}");
        assert!(
            matches!(&notes[..], [note] if note.0 == topic && note.1.contains(words)),
            "{notes:?}"
        );
    }
}

#[test]
fn a_sharp_pattern_is_masked_if_it_stands_still_and_not_if_it_has_noise() {
    let masked = |noise: u8| {
        let mut tracker = CameraTracker::new(
            model().preparation().optics,
            model().contents().settings.machine.camera.as_ref(),
        );
        for frame in changed("", []).iter().take(300) {
            let is_lit = |at: usize| (10..25).contains(&(at / 120)) && at % 120 > 90 && at % 6 < 3;
            let level =
                |(at, &own): (usize, &u8)| if is_lit(at) { 120 + noise * own.min(20) } else { own };
            let pixels = frame.data().iter().enumerate().map(level).collect();
            tracker.correct(&Frame::new(frame.info, frame.format(), pixels).unwrap()).unwrap();
        }
        tracker.masked_pixels()
    };
    assert!(masked(0) > 200);
    assert_eq!(masked(1), 0);
}

#[test]
fn an_idling_laser_and_lost_frames_raise_no_signals() {
    for changes in ["laser.idle_w = 2.0", "defects.lost_every = 7"] {
        let (rate, _) = watch(&changed(changes, []));
        assert!(rate < 0.04, "{changes}: {rate}");
    }
}

#[test]
fn another_frame_rate_or_power_gets_a_warning() {
    for (changes, topic, words) in [
        ("camera.rate_hz = 20000.0", Topic::FrameRate, "20000 frames/s and was trained at 10000"),
        ("scan.power_w = 280.0", Topic::BeyondTraining, "280"),
    ] {
        let (_, notes) = watch(&changed(changes, []));
        assert!(notes.iter().any(|note| note.0 == topic && note.1.contains(words)), "{notes:?}");
    }
}

#[test]
fn a_counter_does_not_hide_a_frozen_image() {
    let frames =
        changed("defects.counter = true", [PlacedFault::run(FaultKind::Frozen, 1, 900, 30)]);
    assert!(verdicts(&detect(&frames, || false).0).any(|v| v.causes.contains(Cause::Frozen)));
}

#[test]
fn a_short_fault_stands_out_under_a_weak_laser() {
    let frames = changed("laser.delivered = 0.8", [PlacedFault::run(FaultKind::Twin, 3, 900, 30)]);
    let (outputs, _) = detect(&frames, || false);
    let late: Vec<_> = verdicts(&outputs).filter(|verdict| verdict.layer == 3).collect();
    assert!(late.iter().all(|verdict| verdict.causes.contains(Cause::Drift)));
    let only_drift = late.iter().filter(|verdict| verdict.causes.iter().count() == 1);
    assert!(only_drift.clone().count() > late.len() * 9 / 10);
    assert!(only_drift.clone().all(|verdict| verdict.diagnosis == Some(Diagnosis::LowEnergy)));
    let twin = events(&outputs).find(|event| event.diagnosis == Diagnosis::SecondPool).unwrap();
    assert!(twin.first_frame.abs_diff(900) < 25 && twin.last_frame < 970, "{}", twin.reason);
}

#[test]
fn plain_faults_get_their_diagnosis() {
    use Diagnosis::*;
    let kinds = [
        (FaultKind::Overheating, Overheating),
        (FaultKind::LowPower, LowEnergy),
        (FaultKind::Collapse, LowEnergy),
        (FaultKind::Spatter, Spatter),
        (FaultKind::Plume, Plume),
        (FaultKind::Twin, SecondPool),
        (FaultKind::Flicker, UnstablePool),
        (FaultKind::Oscillation, UnstablePool),
        (FaultKind::Jumping, UnstablePool),
        (FaultKind::LostPool, LostPool),
        (FaultKind::Frozen, Camera),
    ];
    let places =
        (1..=4).flat_map(|layer| (200..).step_by(320).zip(kinds).map(move |at| (layer, at)));
    let fault = |(layer, (start, (kind, _)))| {
        let mut fault = PlacedFault::run(kind, layer, start, 30);
        fault.strength = 0.35 + 0.15 * layer as f32;
        fault
    };
    let (outputs, _) = detect(&simulate(4, places.clone().map(fault)), || false);
    let mut mistakes = BTreeMap::new();
    for (layer, (start, (kind, expected))) in places {
        let there = events(&outputs).filter(|event| {
            event.layer == layer && event.first_frame < start + 40 && event.last_frame > start
        });
        let found = there.max_by_key(|event| event.windows).map(|event| event.diagnosis);
        if found != Some(expected) {
            mistakes.insert((layer, kind.to_string()), found);
        }
    }
    assert!(mistakes.len() <= 3, "{mistakes:?}");
}

#[test]
fn a_value_that_is_not_a_number_is_a_failure_and_never_a_verdict() {
    struct Poisoned(CpuEngine, usize);
    impl Engine for Poisoned {
        fn device(&self) -> String {
            self.0.device()
        }

        fn run(&self, _: Input, starts: &[usize], rows: &mut Readouts) -> Result<(), EngineError> {
            rows.reset(starts.len())[self.1] = f32::NAN;
            Ok(())
        }
    }
    let frames = simulate(1, []);
    // In the bottleneck, the sums and the map.
    for at in [0, model().bottleneck_len() + 5, 1000] {
        let mut detector = Detector::new(model(), Arc::new(Poisoned(CpuEngine::new(&model()), at)));
        frames[..100].iter().for_each(|frame| detector.push(frame).unwrap());
        assert!(detector.poll().unwrap_err().to_string().contains("not a number"));
        assert_eq!(detector.counts().windows, 0);
    }
}

#[test]
fn outputs_do_not_depend_on_the_number_of_threads() {
    let frames =
        changed("defects.time_stamp = true", [PlacedFault::run(FaultKind::Plume, 1, 900, 40)]);
    let frames = &frames[..3000];
    let expected = detect(frames, || false);
    let pipelined = |batch: usize| {
        let (mut detector, mut outputs) = (detector(), Vec::new());
        for frames in frames.chunks(batch) {
            let push = |mut sink: FrameSink| frames.iter().for_each(|it| sink.push(it).unwrap());
            let before = detector.counts();
            outputs.extend(detector.poll_beside(&mut |_| {}, push).unwrap().0);
            assert_eq!(detector.polled_counts().dark, before.dark);
        }
        detector.end_layer();
        outputs.extend(detector.poll().unwrap());
        (outputs, detector.counts())
    };
    for (threads, batch) in [(1, 600), (2, 7), (5, 333)] {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        assert!(pool.install(|| detect(frames, || false)) == expected, "{threads} threads");
        assert!(pool.install(|| pipelined(batch)) == expected, "{threads} threads, pipelined");
    }
}

#[test]
fn the_plume_does_not_turn_the_pictures_of_frames_without_positions() {
    let (frames, model) =
        (changed("gas = { towards_deg = 90.0, plume_level = 12.0 }", []), model());
    let settings = &model.contents().settings;
    let preparation = settings.preparation;
    let mut camera = CameraTracker::new(preparation.optics, settings.machine.camera.as_ref());
    let (mut tail, mut survey) = (TailMeter::new(&preparation), PlumeSurvey::default());
    for frame in &frames {
        if let Some(corrected) = camera.correct(frame).unwrap() {
            survey.add(frame.info.layer, tail.away_from_tail(&corrected));
        }
    }
    let headings = |commands, plume| {
        let machine = Machine { plume, ..settings.machine.clone() };
        let mut intake = Intake::new(preparation, settings.mounting, &machine, commands);
        let mut prepared = PreparedFrames::default();
        for frame in &frames {
            intake.push(frame, &mut prepared).unwrap();
            intake.discard_pictures();
        }
        Vec::from_iter(prepared.frames.iter().map(|frame| frame.heading))
    };
    let commanded = headings(Commands::ALL, Direction::default());
    let [left_in, taken_out] = [Direction::default(), survey.finish()].map(|plume| {
        let degrees = |(a, b): (Direction, &Direction)| {
            (a.x * b.y - a.y * b.x).atan2(a.x * b.x + a.y * b.y).abs().to_degrees()
        };
        let errors = headings(Commands::default(), plume).into_iter().zip(&commanded).map(degrees);
        meltwatch_spc::quantile(&errors.collect::<Vec<_>>(), 0.5)
    });
    assert!(taken_out < 0.5 * left_in, "{taken_out}° against {left_in}°");
}
