//! Pictures that are not the trained camera's are camera trouble, and no fault of the process.

use std::sync::Arc;

use meltwatch_alarms::{Kind, PartVerdict, Policy, ResumePoint};
use meltwatch_detect::{Cause, CpuEngine, Model, Topic, Verdict};
use meltwatch_frames::Frame;
use meltwatch_pipeline::{Pipeline, Summary, Update};
use meltwatch_sim::{Scenario, Simulation};

use crate::support::demo_model;

fn pipeline() -> Pipeline {
    let model = Arc::new(Model::load(&demo_model()).unwrap());
    Pipeline::new(Arc::clone(&model), Arc::new(CpuEngine::new(&model)), &Policy::default())
}

fn layer() -> Vec<Frame> {
    let simulation = Simulation::new(&Scenario::named("sound").unwrap(), 3).unwrap();
    simulation.layer(2).frames().take(1500).collect()
}

fn judge(pipeline: &mut Pipeline, frames: &[Frame], batch: usize) -> Vec<Verdict> {
    let mut updates = Vec::new();
    for frames in frames.chunks(batch) {
        frames.iter().for_each(|frame| pipeline.sink().push(frame).unwrap());
        updates.extend(pipeline.poll().unwrap());
    }
    let window = |update| if let Update::Window(verdict) = update { Some(verdict) } else { None };
    updates.into_iter().filter_map(window).collect()
}

fn score(frames: &[Frame], batch: usize) -> (Vec<Verdict>, Summary) {
    let mut pipeline = pipeline();
    let verdicts = judge(&mut pipeline, frames, batch);
    pipeline.sink().end_layer();
    pipeline.poll().unwrap();
    (verdicts, pipeline.summary())
}

/// `level` gets a frame's number, a pixel's column and row, and the sound frame's level at any pixel.
fn spoil(level: impl Fn(usize, [usize; 2], &dyn Fn(usize, usize) -> u8) -> u8) -> Vec<Frame> {
    let change = |(number, frame): (usize, Frame)| {
        let (width, height) = (frame.format().width() as usize, frame.format().height() as usize);
        let sound = |x: usize, y: usize| frame.data()[y % height * width + x % width];
        let pixels = (0..width * height).map(|at| level(number, [at % width, at / width], &sound));
        Frame::new(frame.info, frame.format(), pixels.collect()).unwrap()
    };
    layer().into_iter().enumerate().map(change).collect()
}

#[test]
fn each_spoilt_picture_is_named_and_the_process_is_not_blamed() {
    let [width, height] =
        [layer()[0].format().width(), layer()[0].format().height()].map(|it| it as usize);
    let gamma = |level: u8, power: f32| (255.0 * (f32::from(level) / 255.0).powf(power)) as u8;
    let cases = [
        ("mosaic", spoil(|_, [x, y], sound| sound(x, y) >> (x % 2 + y % 2))),
        ("stripes", spoil(|_, [x, y], sound| sound(x, y) >> (y % 2))),
        ("stripes", spoil(|_, [x, y], sound| sound(x, y) >> (x % 2))),
        ("rotated", spoil(|_, [x, y], sound| sound(width - 1 - x, height - 1 - y))),
        ("wrap", spoil(|_, [x, y], sound| Some(sound(x, y)).filter(|&it| it < 128).unwrap_or(0))),
        ("inverted", spoil(|_, [x, y], sound| 255 - sound(x, y))),
        ("tone curve", spoil(|_, [x, y], sound| gamma(sound(x, y), 0.45))),
        ("tone curve", spoil(|_, [x, y], sound| gamma(sound(x, y), 2.2))),
        ("two cameras", spoil(|number, [x, y], sound| sound(x + number % 2 * 8, y))),
        ("byte order", spoil(|_, [x, y], sound| sound(x, y).rotate_left(5))),
    ];
    for (words, frames) in cases {
        let (verdicts, summary) = score(&frames, 1500);
        let mut notes = summary.notes.iter().filter(|note| note.topic == Topic::Picture);
        assert!(notes.any(|note| note.message.contains(words)), "{words}: {:?}", summary.notes);
        let kinds = Vec::from_iter(summary.alarms.iter().map(|alarm| alarm.kind));
        assert_eq!(kinds, [Kind::FrozenCamera], "{words}");
        assert_eq!(summary.verdict(), PartVerdict::NotAssessed, "{words}");
        assert!(score(&frames, 7).0 == verdicts, "{words}: the verdicts depend on the polls");
    }
    assert!(score(&layer(), 100).1.notes.iter().all(|note| note.topic != Topic::Picture));
}

#[test]
fn a_buffer_that_replays_is_a_frozen_camera() {
    for length in [2, 8, 300] {
        let (sound, mut frames) = (layer(), layer());
        let start = (200..)
            .find(|&at| sound[at..][..8].iter().all(|it| it.info.power_w > Some(0.0)))
            .unwrap();
        for (at, frame) in frames[start..].iter_mut().enumerate() {
            *frame =
                Frame::new(frame.info, frame.format(), sound[start + at % length].data().clone())
                    .unwrap();
        }
        let (verdicts, summary) = score(&frames, 100);
        let last = verdicts.last().unwrap();
        assert!(last.causes.contains(Cause::Frozen), "{length}: {last:?}");
        assert!(summary.alarms.iter().any(|alarm| alarm.kind == Kind::FrozenCamera), "{length}");
    }
}

#[test]
fn a_pipeline_that_resumes_within_a_layer_remembers_the_heat_and_the_drift() {
    let (frames, mut first, mut second) = (layer(), pipeline(), pipeline());
    judge(&mut first, &frames[..1000], 100);
    let mut point = ResumePoint::default();
    (point.last, point.followed) = ((2, 999), first.followed());
    second.resume(&point);
    // Both begin a window here.
    first.sink().shed(&frames[1000].info);
    second.sink().shed(&frames[1000].info);
    let [on, resumed] = [first, second].map(|mut it| judge(&mut it, &frames[1001..], 100));
    let [on, resumed] = [&on[on.len() - resumed.len()..], &resumed[..]];
    for (on, resumed) in on.iter().zip(resumed) {
        assert_eq!(on.expected_area_px, resumed.expected_area_px);
        assert!(
            (on.statistics.drift - resumed.statistics.drift).abs() < 1e-3,
            "{on:?} {resumed:?}"
        );
    }
    assert!(resumed.len() > 50);
}
