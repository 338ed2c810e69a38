//! What is said and kept when a camera, the scoring, the journal or the service itself goes away.

use std::sync::Arc;

use meltwatch_api::v1::{self, AlarmKind, Change};
use meltwatch_detect::{
    Engine, EngineError,
    internal::{Input, Readouts},
};
use meltwatch_server::Config;
use serde_json::Value;
use tokio::io::AsyncReadExt;
use tokio::net::TcpStream;

use crate::support::{
    Camera, Plant, faulty, frames_in, next_entry, soon, start, stream_until_cleared, until,
};

fn impatient(config: &mut Config) {
    config.policy = "silent_camera.within_layer_s = 1".parse().unwrap();
}

async fn report(plant: &Plant) -> Value {
    let page = plant.get("/report?build=b").await;
    let (_, data) = page.split_once(r#"id="data">"#).unwrap();
    serde_json::from_str(data.split_once("</script>").unwrap().0).unwrap()
}

struct Broken {
    panics: bool,
}

impl Engine for Broken {
    fn device(&self) -> String {
        "broken".into()
    }

    fn run(&self, _: Input, _: &[usize], _: &mut Readouts) -> Result<(), EngineError> {
        assert!(!self.panics, "as the test wishes");
        Err(EngineError("the device is gone".into()))
    }
}

#[tokio::test]
async fn scoring_that_fails_or_panics_raises_an_alarm() {
    for panics in [false, true] {
        let plant = Plant::with_engine(|_| {}, move |_| Arc::new(Broken { panics })).await;
        let client = plant.client().await;
        let mut camera = Camera::connect(&client, start(v1::Pace::Recording)).await.unwrap();
        camera.stream(&faulty()[..100]).await;
        camera.finish().await.unwrap_err();
        until(async || !plant.alarm_history().await.is_empty()).await;
        let raised = plant.alarm_history().await.remove(0);
        assert_eq!(
            (raised.kind(), raised.severity()),
            (AlarmKind::ScoringFailed, v1::Severity::Critical)
        );
        assert_eq!(raised.message.contains("the device is gone"), !panics);

        let request = v1::AcknowledgeAlarmRequest { id: 1, by: "kim".into(), ..Default::default() };
        client.operator().acknowledge_alarm(request).await.unwrap();
        // That clears it only if its stream is known to have ended.
        until(async || !plant.alarm_history().await.last().unwrap().active).await;
    }
}

#[tokio::test]
async fn connecting_again_neither_prevents_nor_ends_silence() {
    for stream_id in ["resumed", ""] {
        let (plant, frames) = (Plant::start(impatient).await, faulty());
        let client = plant.client().await;
        let start = v1::Start { stream_id: stream_id.into(), ..start(v1::Pace::Live) };
        let reconnect = async |camera: Camera| {
            drop(camera);
            until(async || plant.get_json("/api/status").await["cameras"][0]["connected"] == false)
                .await;
            Camera::connect(&client, start.clone()).await.unwrap()
        };
        let mut camera = Camera::connect(&client, start.clone()).await.unwrap();
        camera.stream(&frames[..20]).await;
        camera.read(|_| true).await.unwrap();
        let camera = reconnect(camera).await;
        until(async || !plant.alarm_history().await.is_empty()).await;

        let camera = reconnect(camera).await;
        // Whatever the connection did to the alarm is committed before this stream's end.
        plant.replay("other", frames[..20].to_vec()).await;
        let is_cleared = |entry: &v1::AlarmChange| entry.change() == Change::Cleared;
        let history = plant.alarm_history().await;
        assert!(history[0].kind() == AlarmKind::SilentCamera && !history.iter().any(is_cleared));
        stream_until_cleared(&plant, &camera, &frames[20..]).await;
    }
}

#[tokio::test]
async fn a_live_camera_that_does_not_return_after_a_restart_is_missed() {
    let plant = Plant::start(|_| {}).await;
    let client = plant.client().await;
    let named = |name: &str| v1::Start { camera: name.into(), ..start(v1::Pace::Live) };
    Camera::connect(&client, named("finished")).await.unwrap().finish().await.unwrap();
    let _gone = Camera::connect(&client, named("gone")).await.unwrap();

    let plant = plant.restart(impatient).await;
    let client = plant.client().await;
    let mut changes = client.watch_alarms(v1::Filter::default(), Some(0)).await.unwrap();
    let raised = next_entry(&mut changes).await;
    assert_eq!((raised.kind(), raised.camera.as_str()), (AlarmKind::SilentCamera, "gone"));
    let back = Camera::connect(&client, named("gone")).await.unwrap();
    back.stream(&faulty()[..20]).await;
    let cleared = next_entry(&mut changes).await;
    assert_eq!((cleared.id, cleared.change()), (raised.id, Change::Cleared));
}

#[tokio::test]
async fn a_layer_that_a_restart_cut_in_two_is_reported_whole() {
    for (resumed_at, missing) in [(600, 0), (560, 0), (650, 50)] {
        let (plant, frames) = (Plant::start(|_| {}).await, faulty());
        let connect = async |plant: &Plant| {
            Camera::connect(&plant.client().await, start(v1::Pace::Recording)).await.unwrap()
        };
        let mut camera = connect(&plant).await;
        camera.stream(&frames[..600]).await;
        assert_eq!(frames_in(&camera.finish().await.unwrap()), 600);
        let plant = plant.restart(|_| {}).await;
        let mut camera = connect(&plant).await;
        camera.stream(&frames[resumed_at..800]).await;
        camera.finish().await.unwrap();

        let report = report(&plant).await;
        let count = |name: &str| report["counts"][name].as_u64().unwrap();
        let arrived = count("scored") + count("dark") + count("unscored");
        assert_eq!((arrived, count("missing")), (800 - missing, missing), "from {resumed_at}");
        assert!(report["events"]["marked"].as_u64() >= Some(1));
    }
}

#[tokio::test]
async fn a_report_owns_up_to_what_retention_has_removed() {
    let plant = Plant::start(|_| {}).await;
    plant.replay("m", faulty()).await;
    assert!(!report(&plant).await["conclusion"].to_string().contains("no longer has"));
    let plant = plant.restart(|config| config.limits.journal_bytes = 160_000).await;
    let all_faults = faulty()[300..600].to_vec();
    let client = plant.client().await;
    let mut other =
        Camera::connect(&client, v1::Start { build: "other".into(), ..start(v1::Pace::Recording) })
            .await
            .unwrap();
    // One long layer, so that the summaries of the first build stay.
    let numbered = |(frame, index): (&meltwatch_frames::Frame, u64)| {
        // Each round has its own noise, or it would be a camera's replay.
        let (mut pixels, round) = (frame.data().to_vec(), (index / 300) as u8);
        pixels
            .chunks_mut(120)
            .for_each(|row| row[..2].copy_from_slice(&[3 + round % 7, 3 + round / 7]));
        let info = meltwatch_frames::FrameInfo { index, ..frame.info };
        meltwatch_frames::Frame::new(info, frame.format(), pixels.into()).unwrap()
    };
    let frames: Vec<_> = all_faults.iter().cycle().zip(0..12_000).map(numbered).collect();
    other.stream(&frames).await;
    other.finish().await.unwrap();

    let report = report(&plant).await;
    assert_eq!(report["events"]["total"], 0);
    let conclusion = &report["conclusion"];
    let mut findings = conclusion["findings"].as_array().unwrap().iter();
    let is_about_events = |text: &str| text.contains("no longer has") && text.contains(" event");
    assert!(
        findings.any(|finding| is_about_events(finding["text"].as_str().unwrap())),
        "{conclusion}"
    );
    assert_eq!(report["parts"][0]["verdict"], "inspect", "the part keeps its indication");
}

#[tokio::test]
async fn shutdown_fails_when_entries_could_not_be_recorded() {
    let plant = Plant::start(|_| {}).await;
    plant.replay("m", faulty()[..20].to_vec()).await;
    // With a folder in its place, the reserve cannot be set aside, as on a disk that is full.
    let reserve = plant.data.path().join("reserve");
    std::fs::remove_file(&reserve).and_then(|()| std::fs::create_dir(&reserve)).unwrap();
    plant.replay("m", faulty()).await;
    let message = plant.service.shutdown().await.unwrap_err().to_string();
    assert!(message.contains("entries could not be recorded"), "{message}");
}

#[tokio::test]
async fn idle_connections_give_way_to_callers() {
    let plant =
        Plant::start(|config| (config.limits.cameras, config.limits.subscribers) = (1, 1)).await;
    let mut camera =
        Camera::connect(&plant.client().await, start(v1::Pace::Recording)).await.unwrap();
    let mut idle = Vec::new();
    for _ in 0..140 {
        let address = plant.service.grpc_url().trim_start_matches("http://");
        idle.push(TcpStream::connect(address).await.unwrap());
    }
    assert_eq!(plant.alarm_history().await, []);
    soon(idle[0].read_to_end(&mut Vec::new())).await.ok();
    camera.finish().await.expect("an admitted connection keeps its slot");
}
