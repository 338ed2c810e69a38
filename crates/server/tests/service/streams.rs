//! A stream that outlives the service, a counter's wrap, blindness, and an engine that fails.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use meltwatch_alarms::Reader;
use meltwatch_api::v1::{self, AlarmKind, Change, Severity};
use meltwatch_detect::{
    CpuEngine, DeviceKind, Engine, EngineError,
    internal::{Input, Readouts},
};
use meltwatch_frames::{Frame, FrameInfo};
use meltwatch_server::{Config, build_report};
use tonic::Code;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::{HealthCheckRequest, health_client::HealthClient};

use crate::support::{Camera, Plant, faulty, frames_in, judge_directly, model_path, start, until};

fn resumable() -> v1::Start {
    v1::Start { stream_id: "run-1".into(), ..start(v1::Pace::Recording) }
}

async fn connect(plant: &Plant, start: v1::Start) -> Camera {
    Camera::connect(&plant.client().await, start).await.unwrap()
}

/// A service on the files as they are now, which is what a crash leaves. The journal is at rest.
async fn after_crash(plant: &Plant, adjust: impl FnOnce(&mut Config)) -> Plant {
    Plant::start(|config| {
        for name in ["journal.sqlite", "journal.sqlite-wal"] {
            std::fs::copy(plant.data.path().join(name), config.data.join(name)).unwrap();
        }
        adjust(config);
    })
    .await
}

async fn until_recorded(plant: &Plant, is_far_enough: impl Fn((u32, u64)) -> bool) {
    let reader = Reader::open(plant.data.path()).unwrap();
    until(async || reader.resume_points().unwrap().iter().any(|(at, _)| is_far_enough(at.last)))
        .await;
}

fn following(frames: &[Frame], last: Option<v1::FrameId>) -> &[Frame] {
    let last = last.map(|id| (id.layer, id.index));
    &frames[frames.partition_point(|frame| Some((frame.info.layer, frame.info.index)) <= last)..]
}

async fn events(plant: &Plant) -> Vec<v1::Event> {
    let page = plant.client().await.monitor().list_events(v1::ListEventsRequest::default()).await;
    page.unwrap().into_inner().events
}

/// Each layer is one entry, with each of its frames and events counted once.
async fn assert_whole(plant: &Plant, frames: &[Frame]) {
    let (layers, events) = (plant.layers().await, events(plant).await);
    assert_eq!(Vec::from_iter(layers.iter().map(|layer| layer.layer)), [1, 2]);
    for layer in layers {
        let counts = layer.counts.unwrap();
        let sent = frames.iter().filter(|frame| frame.info.layer == layer.layer).count() as u64;
        assert_eq!((counts.scored + counts.dark + counts.unscored, counts.missing), (sent, 0));
        let own = events.iter().filter(|event| event.layer == layer.layer);
        assert_eq!(own.count() as u64, layer.events);
    }
}

#[tokio::test]
async fn a_stream_goes_on_after_a_clean_restart_and_its_layer_stays_one_entry() {
    let (mut plant, frames) = (Plant::start(|_| {}).await, faulty());
    for stop_at in [450, 800, 900] {
        let mut camera = connect(&plant, resumable()).await;
        camera.stream(following(&frames[..stop_at], camera.accepted.resume_after)).await;
        camera.read(|progress| frames_in(progress) + 10 > stop_at).await.unwrap();
        plant = plant.restart(|_| {}).await;
        let report = build_report(plant.data.path(), "b", None).unwrap().html();
        assert!(report.contains(r#""missing":0"#), "the open layer is reported meanwhile");
    }
    let mut camera = connect(&plant, resumable()).await;
    assert!(camera.accepted.resume_after.is_some_and(|id| id.layer == 2 && id.index > 80));
    // A camera that sends everything again is not counted twice either.
    camera.stream(&frames).await;
    let totals = camera.finish().await.unwrap();
    assert_eq!((frames_in(&totals), totals.counts.unwrap().unscored), (frames.len(), 0));
    assert_whole(&plant, &frames).await;

    let plant = plant.restart(|_| {}).await;
    let again = Camera::connect(&plant.client().await, resumable()).await;
    assert_eq!(again.err().unwrap().code(), Code::FailedPrecondition);
}

#[tokio::test]
async fn a_crash_in_the_middle_of_a_fault_costs_neither_its_event_nor_a_frame() {
    let (plant, frames) = (Plant::start(|_| {}).await, faulty());
    let mut camera = connect(&plant, resumable()).await;
    camera.stream(&frames[..380]).await;
    until_recorded(&plant, |last| last == (1, 379)).await;
    camera.stream(&frames[380..460]).await;
    camera.read(|progress| frames_in(progress) > 450).await.unwrap();
    until(async || !plant.alarm_history().await.is_empty()).await;
    // Another stream's end is committed after all that this one has given.
    connect(&plant, v1::Start { camera: "other".into(), ..start(v1::Pace::Recording) })
        .await
        .finish()
        .await
        .unwrap();

    let plant = after_crash(&plant, |_| {}).await;
    let mut camera = connect(&plant, resumable()).await;
    assert!(camera.accepted.resume_after.is_some_and(|id| (379..410).contains(&id.index)));
    camera.stream(following(&frames, camera.accepted.resume_after)).await;
    assert_eq!(frames_in(&camera.finish().await.unwrap()), frames.len());
    assert_whole(&plant, &frames).await;
    let spans_fault = |event: &v1::Event| event.first_frame <= 410 && event.last_frame >= 495;
    assert!(events(&plant).await.iter().any(spans_fault));
    assert!(plant.alarm_history().await.iter().all(|change| change.id == 1));
}

#[tokio::test]
async fn after_a_crash_frames_that_are_not_sent_again_are_missing_and_a_lost_camera_is_let_go() {
    let (plant, frames) = (Plant::start(|_| {}).await, faulty());
    let camera = connect(&plant, resumable()).await;
    camera.stream(&frames[..200]).await;
    until_recorded(&plant, |last| last == (1, 199)).await;

    let resumed = after_crash(&plant, |_| {}).await;
    let mut camera = connect(&resumed, resumable()).await;
    camera.stream(&frames[250..300]).await;
    let totals = camera.finish().await.unwrap();
    assert_eq!((frames_in(&totals), totals.counts.unwrap().missing), (250, 50));

    let deserted = after_crash(&plant, |config| config.limits.resume_within = Duration::ZERO).await;
    until(async || !deserted.layers().await.is_empty()).await;
    let counts = deserted.layers().await[0].counts.unwrap();
    assert_eq!((counts.scored + counts.dark + counts.unscored, counts.missing), (200, 0));
    assert_eq!(Reader::open(deserted.data.path()).unwrap().resume_points().unwrap(), []);
}

#[tokio::test]
async fn no_crash_asks_for_a_frame_that_was_said_to_be_recorded() {
    let (plant, mut frames) = (Plant::start(|_| {}).await, faulty()[..300].to_vec());
    frames.iter_mut().for_each(|frame| frame.info.index = (65_436 + frame.info.index) % 65_536);
    let mut camera = connect(&plant, resumable()).await;
    camera.stream(&frames[..200]).await;
    until_recorded(&plant, |last| last == (1, 65_635)).await;
    // Another stream's end is committed after that point.
    plant.replay("other", frames[..20].to_vec()).await;
    let resumed = after_crash(&plant, |_| {}).await;
    let resume_after = connect(&resumed, resumable()).await.accepted.resume_after;
    assert_eq!(resume_after, Some(v1::FrameId { layer: 1, index: 99 }));

    assert_eq!(camera.leave().await.unwrap().recorded_through, resume_after);
}

#[tokio::test]
async fn a_counter_that_wraps_loses_no_frame_to_a_reconnection_or_a_restart() {
    let (mut plant, mut frames) = (Plant::start(|_| {}).await, faulty());
    frames.truncate(300);
    frames.iter_mut().for_each(|frame| frame.info.index = (65_436 + frame.info.index) % 65_536);
    let mut camera = connect(&plant, resumable()).await;
    camera.stream(&frames[..100]).await;
    until_recorded(&plant, |last| last == (1, 65_535)).await;

    let mut camera_back = connect(&plant, resumable()).await;
    assert_eq!(camera.finish().await.unwrap_err().code(), Code::Aborted);
    camera_back.stream(&frames[80..200]).await;
    camera_back.read(|progress| frames_in(progress) > 190).await.unwrap();
    plant = plant.restart(|_| {}).await;

    let mut camera = connect(&plant, resumable()).await;
    assert_eq!(camera.accepted.resume_after, Some(v1::FrameId { layer: 1, index: 99 }));
    camera.stream(&frames[90..]).await;
    let totals = camera.finish().await.unwrap();
    assert_eq!((frames_in(&totals), totals.counts.unwrap().missing), (300, 65_436));
    assert!(camera.verdicts.iter().all(|window| window.1 >= 65_636));
}

fn marking() -> v1::Start {
    v1::Start { marks_layer_ends: true, ..start(v1::Pace::Live) }
}

fn never_shedding(policy: &str) -> impl FnOnce(&mut Config) {
    move |config| {
        config.policy = policy.parse().unwrap();
        config.limits.queue_delay = Duration::MAX;
    }
}

#[tokio::test]
async fn a_camera_that_loses_too_many_frames_raises_an_alarm_until_it_is_judged_again() {
    let policy = "silent_camera.judged_over_frames = 100\nalarms.off_delay_frames = 100";
    let (plant, frames) = (Plant::start(never_shedding(policy)).await, faulty());
    let camera = connect(&plant, marking()).await;
    // Runs of six frames, between gaps too long to bridge.
    let mut lossy = frames[..180].to_vec();
    lossy.iter_mut().for_each(|frame| frame.info.index += frame.info.index / 6 * 40);
    camera.stream(&lossy).await;
    until(async || !plant.alarm_history().await.is_empty()).await;
    let raised = plant.alarm_history().await.remove(0);
    assert_eq!((raised.kind(), raised.severity()), (AlarmKind::SilentCamera, Severity::Critical));
    assert!(raised.message.starts_with("Only 0 % of the last"), "{}", raised.message);

    // Frames that are judged together with the last of the loss do not count towards clearing it.
    // How many those are depends on the machine's speed, so the camera runs on.
    let (whole, mut layers) = (v1::FrameBatch::pack(&frames[800..900]), 2..);
    let is_cleared = |entry: &v1::AlarmChange| (entry.id, entry.change()) == (1, Change::Cleared);
    until(async || {
        camera.send(v1::FrameBatch { layer: layers.next().unwrap(), ..whole.clone() }).await;
        plant.alarm_history().await.iter().any(is_cleared)
    })
    .await;
}

#[tokio::test]
async fn darkness_raises_an_alarm_unless_commands_or_recoating_explain_it() {
    let plant = Plant::start(never_shedding("silent_camera.within_layer_s = 3")).await;
    let mut lit = faulty()[..40].to_vec();
    lit.iter_mut().for_each(|frame| frame.info.power_w = None);
    // The layer in which each goes on in the dark, and the commanded power.
    let cases = [
        ("covered", 1, None),
        ("off", 1, Some(0.0)),
        ("recoating", 2, None),
        ("unmarked", 1, None),
    ];
    let mut cameras = Vec::new();
    for (name, layer, _) in cases {
        let start =
            v1::Start { camera: name.into(), marks_layer_ends: name != "unmarked", ..marking() };
        let camera = connect(&plant, start).await;
        camera.send(v1::FrameBatch { ends_layer: layer == 2, ..v1::FrameBatch::pack(&lit) }).await;
        cameras.push(camera);
    }
    let (mut index, mut raised_at, format) = (40, None, lit[0].format());
    until(async || {
        for (camera, (_, layer, power_w)) in cameras.iter().zip(cases) {
            let info = FrameInfo { layer, index, power_w, ..FrameInfo::default() };
            let dark = Frame::new(info, format, vec![6; format.byte_len()].into()).unwrap();
            camera.stream(&[dark]).await;
        }
        index += 1;
        // The others are given time to follow, if they would.
        !plant.alarm_history().await.is_empty()
            && raised_at.get_or_insert_with(Instant::now).elapsed() > Duration::from_secs(1)
    })
    .await;
    let mut history = plant.alarm_history().await;
    history.retain(|change| change.message.contains("only dark frames"));
    assert!(!history.is_empty() && history.iter().all(|change| change.camera == "covered"));
}

#[derive(Clone, Copy, PartialEq)]
enum Failure {
    Error,
    Panic,
    NotANumber,
}

/// Works for its first two calls.
struct Failing {
    device: &'static str,
    failure: Failure,
    kernel: CpuEngine,
    calls: AtomicUsize,
}

impl Engine for Failing {
    fn kind(&self) -> DeviceKind {
        if self.device == "gpu (test)" { DeviceKind::Gpu } else { DeviceKind::Cpu }
    }

    fn device(&self) -> String {
        self.device.to_owned()
    }

    fn run(&self, input: Input, at: &[usize], into: &mut Readouts) -> Result<(), EngineError> {
        match self.failure {
            _ if self.calls.fetch_add(1, Ordering::Relaxed) < 2 => self.kernel.run(input, at, into),
            Failure::Error => Err(EngineError("the device is gone".into())),
            Failure::Panic => panic!("as the test wishes"),
            Failure::NotANumber => {
                into.reset(at.len()).fill(f32::NAN);
                Ok(())
            }
        }
    }
}

async fn failing_plant(device: &'static str, failure: Failure) -> Plant {
    let engine = move |model: &_| {
        Arc::new(Failing { device, failure, kernel: CpuEngine::new(model), calls: 0.into() }) as _
    };
    Plant::with_engine(|_| {}, engine).await
}

async fn is_healthy(plant: &Plant) -> [bool; 2] {
    let mut health = HealthClient::new(plant.client().await.transport());
    let status = health.check(HealthCheckRequest::default()).await.unwrap().into_inner().status();
    [status == ServingStatus::Serving, plant.http("GET /healthz", &[], "").await.0 == 200]
}

#[tokio::test]
async fn a_gpu_that_fails_is_replaced_by_the_cpu_with_an_alarm_and_without_a_window_lost() {
    let frames = &faulty()[..120];
    for failure in [Failure::Error, Failure::Panic, Failure::NotANumber] {
        let plant = failing_plant("gpu (test)", failure).await;
        let mut camera = connect(&plant, start(v1::Pace::Recording)).await;
        for batch in frames.chunks(30) {
            camera.send(v1::FrameBatch::pack(batch)).await;
            camera.read(|_| true).await.unwrap();
        }
        camera.finish().await.unwrap();
        assert_eq!(camera.verdicts, judge_directly(frames));

        let raised = plant.alarm_history().await.remove(0);
        assert_eq!(
            (raised.kind(), raised.severity()),
            (AlarmKind::ScoringFailed, Severity::Warning)
        );
        assert_eq!(raised.message.contains("the device is gone"), failure == Failure::Error);
        assert!(plant.service.device().starts_with("cpu"));
        assert_eq!(is_healthy(&plant).await, [true; 2]);
        plant.service.load_model(&model_path()).await.unwrap();
        assert_eq!(plant.service.device(), "gpu (test)");
    }
}

#[tokio::test]
async fn without_an_engine_to_fall_back_on_health_fails_and_the_open_layer_is_kept() {
    let plant = failing_plant("cpu (test)", Failure::NotANumber).await;
    let mut camera = connect(&plant, resumable()).await;
    for batch in faulty()[..60].chunks(30) {
        camera.send(v1::FrameBatch::pack(batch)).await;
        camera.read(|_| true).await.unwrap();
    }
    camera.send(v1::FrameBatch::pack(&faulty()[60..90])).await;
    assert_eq!(camera.finish().await.unwrap_err().code(), Code::Internal);
    until(async || is_healthy(&plant).await == [false; 2]).await;
    // The layer is recorded after the alarm, and both may come after the camera's answer.
    until(async || !plant.layers().await.is_empty()).await;
    let raised = plant.alarm_history().await.remove(0);
    assert_eq!((raised.kind(), raised.severity()), (AlarmKind::ScoringFailed, Severity::Critical));
    let counts = plant.layers().await[0].counts.unwrap();
    assert!(counts.scored + counts.dark + counts.unscored == 90 && counts.unscored >= 30);

    plant.service.load_model(&model_path()).await.unwrap();
    until(async || is_healthy(&plant).await == [true; 2]).await;
}
