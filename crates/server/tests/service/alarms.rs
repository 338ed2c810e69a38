use meltwatch_api::v1::{self, AlarmKind, Change};
use meltwatch_api::{ReplayOptions, Update};
use meltwatch_frames::Frame;
use meltwatch_sim::{FaultKind, PlacedFault};
use tonic::Code;

use crate::support::{
    Camera, Plant, faulty, in_layers, next_entry, simulate, soon, start, stream_until_cleared,
    until,
};

async fn raised_by(frames: impl Iterator<Item = Frame> + Send + 'static) -> Vec<AlarmKind> {
    let plant = Plant::start(|_| {}).await;
    let (client, options) = (plant.client().await, ReplayOptions::new("m", "b"));
    client.replay(frames, options, |_| {}).await.unwrap();
    let history = plant.alarm_history().await;
    history
        .iter()
        .filter(|entry| entry.change() == Change::Raised)
        .map(|entry| entry.kind())
        .collect()
}

#[tokio::test]
async fn a_process_in_control_raises_nothing() {
    assert_eq!(raised_by(simulate(None).take(10_000)).await, []);
}

#[tokio::test]
async fn a_fault_of_ten_seconds_is_one_alarm() {
    // Drawing frames takes longer than scoring them, so one faulty layer serves for all.
    let fault = PlacedFault::run(FaultKind::Spatter, 1, 0, 2000);
    let frames: Vec<_> = simulate(Some(fault)).take(2000).collect();
    assert_eq!(raised_by(in_layers(frames, 50)).await, [AlarmKind::Fault]);
}

#[tokio::test]
async fn a_frozen_camera_is_no_fault_of_the_process() {
    let fault = PlacedFault::run(FaultKind::Frozen, 1, 300, 500);
    assert_eq!(raised_by(simulate(Some(fault)).take(1000)).await, [AlarmKind::FrozenCamera]);
}

#[tokio::test]
async fn a_fault_is_raised_while_it_lasts_and_is_active_until_acknowledged() {
    let plant = Plant::start(|_| {}).await;
    let client = plant.client().await;
    let mut changes = client.watch_alarms(v1::Filter::default(), None).await.unwrap();
    let mut camera = Camera::connect(&client, start(v1::Pace::Recording)).await.unwrap();
    camera.stream(&faulty()[..500]).await;
    let raised = next_entry(&mut changes).await;
    assert_eq!((raised.change(), raised.kind()), (Change::Raised, AlarmKind::Fault));
    let place = raised.place.unwrap();
    assert!((380..420).contains(&place.first_frame) && place.position.is_some(), "{place:?}");

    camera.finish().await.unwrap();
    let mut late = client.watch_alarms(v1::Filter::default(), None).await.unwrap();
    let listed = next_entry(&mut late).await;
    assert_eq!((listed.change(), listed.active), (Change::Cleared, true));

    let request = v1::AcknowledgeAlarmRequest { id: 1, by: "kim".into(), comment: "seen".into() };
    let answer = client.operator().acknowledge_alarm(request.clone()).await.unwrap();
    let acknowledged = next_entry(&mut late).await;
    assert_eq!(answer.into_inner().change.as_ref(), Some(&acknowledged));
    assert_eq!((acknowledged.sequence, acknowledged.active), (listed.sequence + 1, false));
    assert_eq!(acknowledged.acknowledged.unwrap().comment, "seen");
    let again = client.operator().acknowledge_alarm(request).await;
    assert_eq!(again.unwrap_err().code(), Code::NotFound);
}

#[tokio::test]
async fn history_is_filtered_and_paged() {
    let plant = Plant::start(|_| {}).await;
    for machine in ["one", "two", "one"] {
        plant.replay(machine, faulty()).await;
    }
    let mut monitor = plant.client().await.monitor();
    let filter = v1::Filter { machine: "one".into(), ..v1::Filter::default() };
    let (mut paged, mut cursor) = (Vec::new(), v1::Cursor { more: true, ..v1::Cursor::default() });
    while cursor.more {
        let (filter, after) = (Some(filter.clone()), cursor.after);
        let page = monitor.list_alarms(v1::ListAlarmsRequest { filter, after, page_size: 1 }).await;
        let page = page.unwrap().into_inner();
        paged.extend(page.changes);
        cursor = page.cursor.unwrap();
    }
    let mut expected = plant.alarm_history().await;
    expected.retain(|change| change.machine == "one");
    assert!(paged.len() >= 4 && paged == expected);

    let filter = Some(v1::Filter { min_severity: v1::Severity::Critical.into(), ..filter });
    let critical =
        monitor.list_alarms(v1::ListAlarmsRequest { filter, ..Default::default() }).await;
    expected.retain(|change| change.severity() == v1::Severity::Critical);
    assert_eq!(critical.unwrap().into_inner().changes, expected);

    let film = monitor.get_film(v1::GetFilmRequest { sequence: 1 }).await.unwrap();
    let film = film.into_inner().film.unwrap();
    assert_eq!(film.frames.len(), 10 * (film.side * film.side) as usize);
    let foreign =
        monitor.list_events(v1::ListEventsRequest { after: 1 << 40, ..Default::default() });
    assert_eq!(foreign.await.unwrap_err().code(), Code::OutOfRange);
}

#[tokio::test]
async fn resuming_from_before_retention_is_said() {
    let plant = Plant::start(|config| config.limits.journal_bytes = 10_000).await;
    for _ in 0..4 {
        plant.replay("m", faulty()).await;
    }
    let mut events =
        plant.client().await.watch_events(v1::Filter::default(), Some(0)).await.unwrap();
    let Update::Lost(lost) = events.next().await.unwrap() else { panic!("nothing was said") };
    assert_eq!(next_entry(&mut events).await.sequence, lost + 1);
}

#[tokio::test]
async fn silence_alarms_within_a_layer_but_not_between_two() {
    let impatient = "silent_camera.within_layer_s = 1".parse().unwrap();
    let (plant, frames) = (Plant::start(|config| config.policy = impatient).await, faulty());
    let client = plant.client().await;
    let mut changes = client.watch_alarms(v1::Filter::default(), None).await.unwrap();
    let marking = |camera: &str| v1::Start {
        camera: camera.into(),
        marks_layer_ends: true,
        ..start(v1::Pace::Live)
    };
    let recoating = Camera::connect(&client, marking("recoating")).await.unwrap();
    recoating
        .send(v1::FrameBatch { ends_layer: true, ..v1::FrameBatch::pack(&frames[..50]) })
        .await;
    let stalled = Camera::connect(&client, marking("stalled")).await.unwrap();
    stalled.stream(&frames[..20]).await;

    let raised = next_entry(&mut changes).await;
    assert_eq!((raised.kind(), raised.camera.as_str()), (AlarmKind::SilentCamera, "stalled"));
    stream_until_cleared(&plant, &stalled, &frames[20..]).await;
    assert_eq!(next_entry(&mut changes).await.change(), Change::Cleared);
    drop(recoating);
    let is_lost = |change: &v1::AlarmChange| change.message.contains("connection is lost");
    until(async || plant.alarm_history().await.iter().any(is_lost)).await;
}

#[tokio::test]
async fn a_subscription_and_the_alarms_outlive_a_restart() {
    let plant = Plant::start(|_| {}).await;
    let mut changes = plant.client().await.watch_alarms(v1::Filter::default(), None).await.unwrap();
    plant.replay("m", faulty()).await;

    let address = plant.service.grpc_url().trim_start_matches("http://").parse().unwrap();
    let plant = plant.restart(|config| config.grpc = address).await;
    plant.replay("m", faulty()).await;

    let history = plant.alarm_history().await;
    assert_eq!(history.last().unwrap().id, 2);
    let mut heard = Vec::new();
    while heard.len() < history.len() {
        if let Update::Entry(change) = soon(changes.next()).await.unwrap() {
            heard.push(change);
        }
    }
    assert_eq!(heard, history);
    assert_eq!(plant.get_json("/api/status").await["alarms"].as_array().unwrap().len(), 2);
}
