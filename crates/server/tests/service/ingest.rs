use meltwatch_api::{ReplayOptions, v1};
use tonic::Code;

use crate::support::{
    Camera, Plant, essence, faulty, frames_in, in_layers, judge_directly, next_entry, soon, start,
    until,
};

fn resumable() -> v1::Start {
    v1::Start { stream_id: "run-1".into(), ..start(v1::Pace::Recording) }
}

#[tokio::test]
async fn verdicts_do_not_depend_on_batching() {
    let (plant, frames) = (Plant::start(|_| {}).await, faulty());
    let (client, expected) = (plant.client().await, judge_directly(&frames));
    assert!(expected.iter().any(|&(.., signal)| signal));
    for batch_frames in [1, 7, 64, 600] {
        let mut options = ReplayOptions::new("m", "b");
        options.batch_frames = Some(batch_frames);
        let mut verdicts = Vec::new();
        let replay = client.replay(frames.clone().into_iter(), options, |verdict| {
            verdicts.push(essence(verdict));
        });
        let report = soon(replay).await.unwrap();
        assert_eq!(verdicts, expected, "{batch_frames} frames a batch");
        assert_eq!(report.frames_scored + report.frames_dark, frames.len() as u64);
    }
    assert_eq!(plant.layers().await.len(), 4 * 2, "each replay is recorded");
}

#[tokio::test]
async fn a_bad_start_is_refused_with_its_cause() {
    let plant = Plant::start(|_| {}).await;
    let (client, good) = (plant.client().await, || start(v1::Pace::Live));
    for (start, cause) in [
        (v1::Start { width: 64, ..good() }, "64×120"),
        (v1::Start { height: 100_000, ..good() }, "100000"),
        (v1::Start { pixel_format: v1::PixelFormat::Mono12p.into(), ..good() }, "Mono12p"),
        (v1::Start { pixel_format: 77, ..good() }, "pixel_format 77"),
        (v1::Start { pace: 0, ..good() }, "`pace`"),
        (v1::Start { machine: String::new(), ..good() }, "`machine` is required"),
        (v1::Start { build: "b".repeat(129), ..good() }, "the limit is 128"),
        (v1::Start { camera: "a\nb".into(), ..good() }, "control character"),
    ] {
        let status = Camera::connect(&client, start).await.err().unwrap();
        assert_eq!(status.code(), Code::InvalidArgument, "{status}");
        assert!(status.message().contains(cause), "{status}");
    }
}

#[tokio::test]
async fn a_bad_batch_ends_its_own_stream_alone() {
    let (plant, frames) = (Plant::start(|_| {}).await, faulty());
    let client = plant.client().await;
    let mut bystander = Camera::connect(&client, start(v1::Pace::Recording)).await.unwrap();
    bystander.stream(&frames[..500]).await;

    let pack = |range: std::ops::Range<usize>| v1::FrameBatch::pack(&frames[range]);
    let sized = |bytes| v1::FrameBatch { pixels: vec![0; bytes].into(), ..pack(20..21) };
    let far = vec![v1::FrameInfo { index: u64::MAX, ..v1::FrameInfo::default() }];
    let many = vec![v1::FrameInfo::default(); 5000];
    for (batch, code, cause) in [
        (sized(100), Code::InvalidArgument, "has 100 bytes"),
        (sized(10 << 20), Code::OutOfRange, "too large"),
        (pack(9..12), Code::InvalidArgument, "does not follow frame 9"),
        (pack(10..12), Code::InvalidArgument, "after the end of its layer"),
        (v1::FrameBatch { layer: 0, ..pack(20..21) }, Code::InvalidArgument, "of layer 0"),
        (
            v1::FrameBatch { layer: 2, frames: far, ..pack(20..21) },
            Code::InvalidArgument,
            "index above",
        ),
        (v1::FrameBatch { frames: many, ..pack(20..21) }, Code::InvalidArgument, "4096 frames"),
    ] {
        let unnamed = v1::Start { camera: String::new(), ..start(v1::Pace::Recording) };
        let mut camera = Camera::connect(&client, unnamed).await.unwrap();
        camera.send(v1::FrameBatch { ends_layer: true, ..pack(0..10) }).await;
        camera.send(batch).await;
        let status = camera.finish().await.unwrap_err();
        assert!(status.code() == code && status.message().contains(cause), "{status}");
    }

    bystander.stream(&frames[500..]).await;
    bystander.finish().await.unwrap();
    assert_eq!(bystander.verdicts, judge_directly(&frames));
}

#[tokio::test]
async fn a_camera_that_reconnects_goes_on_without_counting_twice() {
    let (plant, frames) = (Plant::start(|_| {}).await, faulty());
    let expected = judge_directly(&frames);
    let through = |frame: u64| expected.iter().rfind(|window| window.0 == 1 && window.2 < frame);

    let mut first = Camera::connect(&plant.client().await, resumable()).await.unwrap();
    first.stream(&frames[..300]).await;
    first.read_through(through(300).unwrap()).await;
    let mut verdicts = std::mem::take(&mut first.verdicts);
    drop(first);
    until(async || plant.get_json("/api/status").await["cameras"][0]["state"] == "disconnected")
        .await;

    let mut second = Camera::connect(&plant.client().await, resumable()).await.unwrap();
    assert_eq!(second.accepted.resume_after, Some(v1::FrameId { layer: 1, index: 299 }));
    second.stream(&frames[213..450]).await;
    second.read_through(through(450).unwrap()).await;

    // The service has not noticed that the second connection is dead.
    let mut third = Camera::connect(&plant.client().await, resumable()).await.unwrap();
    assert_eq!(second.finish().await.unwrap_err().code(), Code::Aborted);
    third.stream(&frames).await;
    let totals = third.finish().await.unwrap();
    verdicts.extend(second.verdicts.into_iter().chain(third.verdicts));
    assert_eq!(verdicts, expected);
    assert_eq!((frames_in(&totals), totals.counts.unwrap().missing), (frames.len(), 0));

    let again = Camera::connect(&plant.client().await, resumable()).await;
    assert_eq!(again.err().unwrap().code(), Code::FailedPrecondition);
}

#[tokio::test]
async fn a_stream_that_is_not_resumed_has_its_layer_recorded() {
    let plant = Plant::start(|config| config.limits.resume_within = Default::default()).await;
    let mut camera = Camera::connect(&plant.client().await, resumable()).await.unwrap();
    camera.stream(&faulty()[..100]).await;
    camera.read(|progress| !progress.verdicts.is_empty()).await.unwrap();
    drop(camera);
    until(async || plant.layers().await.len() == 1).await;
    let camera = Camera::connect(&plant.client().await, resumable()).await.unwrap();
    assert_eq!(camera.accepted.resume_after, None);
}

#[tokio::test]
async fn a_gap_is_counted_and_no_window_spans_it() {
    let (plant, mut frames) = (Plant::start(|_| {}).await, faulty());
    frames.drain(200..230);
    let mut camera = Camera::connect(&plant.client().await, resumable()).await.unwrap();
    camera.stream(&frames).await;
    assert_eq!(camera.finish().await.unwrap().counts.unwrap().missing, 30);
    assert!(
        !camera.verdicts.iter().any(|window| window.0 == 1 && window.1 < 200 && window.2 >= 230)
    );
}

#[tokio::test]
async fn limits_refuse_at_once_and_free_up_again() {
    let plant =
        Plant::start(|config| (config.limits.cameras, config.limits.subscribers) = (1, 1)).await;
    let client = plant.client().await;
    let named = |camera: &str| v1::Start { camera: camera.into(), ..start(v1::Pace::Live) };
    let mut camera = Camera::connect(&client, named("a")).await.unwrap();
    for (name, code) in [("a", Code::AlreadyExists), ("b", Code::ResourceExhausted)] {
        assert_eq!(Camera::connect(&client, named(name)).await.err().unwrap().code(), code);
    }
    camera.finish().await.unwrap();
    assert!(Camera::connect(&client, named("b")).await.is_ok());

    let watch = async || client.watch_events(v1::Filter::default(), None).await;
    let subscription = watch().await.unwrap();
    assert!(watch().await.unwrap_err().to_string().contains("the limit is 1 subscribers"));
    drop(subscription);
    until(async || watch().await.is_ok()).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn eight_cameras_and_fifty_subscribers_do_not_disturb_each_other() {
    // Each short layer is an event, so that there is more than the stuck subscriber's buffers hold.
    let frames: Vec<_> = in_layers(faulty()[420..440].to_vec(), 100).collect();
    let (plant, expected) = (Plant::start(|_| {}).await, judge_directly(&frames));

    let narrow = tonic::transport::Endpoint::new(plant.service.grpc_url().to_owned()).unwrap();
    let narrow = narrow.initial_stream_window_size(1).connect().await.unwrap();
    let mut stuck = v1::monitor_service_client::MonitorServiceClient::new(narrow);
    let _stuck = stuck.watch_events(v1::WatchEventsRequest::default()).await.unwrap();
    let mut subscriptions = Vec::new();
    for _ in 0..49 {
        let client = plant.client().await;
        subscriptions.push(client.watch_events(v1::Filter::default(), None).await.unwrap());
    }

    let mut cameras = tokio::task::JoinSet::new();
    for _ in 0..8 {
        let (client, frames) = (plant.client().await, frames.clone());
        cameras.spawn(async move {
            let (mut verdicts, options) = (Vec::new(), ReplayOptions::new("m", "b"));
            let keep = |verdict: &v1::Verdict| verdicts.push(essence(verdict));
            client.replay(frames.into_iter(), options, keep).await.unwrap();
            verdicts
        });
    }
    for verdicts in soon(cameras.join_all()).await {
        assert_eq!(verdicts, expected);
    }
    for subscription in &mut subscriptions {
        for sequence in 1..=8 * 100 {
            assert_eq!(next_entry(subscription).await.sequence, sequence);
        }
    }
}
