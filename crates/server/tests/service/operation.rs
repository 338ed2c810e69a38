use meltwatch_api::v1;
use meltwatch_detect::Model;
use meltwatch_server::build_report;
use tonic::Code;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::{HealthCheckRequest, health_client::HealthClient};
use tonic_reflection::pb::v1::ServerReflectionRequest;
use tonic_reflection::pb::v1::server_reflection_client::ServerReflectionClient;
use tonic_reflection::pb::v1::server_reflection_request::MessageRequest;

use crate::support::{Camera, JSON, Plant, faulty, frames_in, judge_directly, model, start, until};

#[tokio::test]
async fn a_model_is_changed_under_a_running_stream_and_a_damaged_one_is_refused() {
    let (plant, frames) = (Plant::start(|_| {}).await, faulty());
    let (old, path) = (model(), plant.data.path().join("next.model"));
    let mut camera =
        Camera::connect(&plant.client().await, start(v1::Pace::Recording)).await.unwrap();
    camera.stream(&frames[..200]).await;
    camera.read(|progress| !progress.verdicts.is_empty()).await.unwrap();

    std::fs::write(&path, &old.to_bytes()[..1000]).unwrap();
    let refusal = plant.service.load_model(&path).await.unwrap_err().to_string();
    assert!(refusal.contains("next.model"), "{refusal}");
    assert_eq!(plant.service.model().id, old.description().id);

    let mut parts = old.contents().clone();
    parts.settings.preparation.optics.width += 8;
    Model::from_contents(&parts).unwrap().save(&path).unwrap();
    let refusal = plant.service.load_model(&path).await.unwrap_err().to_string();
    assert!(refusal.contains("next.model: m/c is streaming"), "{refusal}");

    let mut parts = old.contents().clone();
    parts.settings.provenance.seed += 1;
    let new = Model::from_contents(&parts).unwrap();
    new.save(&path).unwrap();
    plant.service.load_model(&path).await.unwrap();
    camera.stream(&frames[200..]).await;
    let totals = camera.finish().await.unwrap();
    assert_eq!((frames_in(&totals), &totals.model_id), (frames.len(), &new.description().id));

    let spans = plant.layers().await.remove(0).models;
    let ids: Vec<_> = spans.iter().map(|span| &span.model_id).collect();
    assert_eq!(ids, [&old.description().id, &new.description().id]);
    let request = v1::GetModelRequest { id: ids[0].clone() };
    let earlier = plant.client().await.monitor().get_model(request).await.unwrap();
    assert_eq!(&earlier.into_inner().model.unwrap().id, ids[0]);
}

#[tokio::test]
async fn shutdown_records_the_open_layer_and_tells_the_camera() {
    let (plant, frames) = (Plant::start(|_| {}).await, faulty());
    let mut camera =
        Camera::connect(&plant.client().await, start(v1::Pace::Recording)).await.unwrap();
    camera.stream(&frames[..450]).await;
    camera.read_through(&judge_directly(&frames[..450])[70]).await;
    let (stopped, told) = tokio::join!(plant.service.shutdown(), camera.read(|_| false));
    stopped.unwrap();
    assert_eq!(told.unwrap_err().code(), Code::Unavailable);
    assert!(build_report(plant.data.path(), "b", None).is_ok());
}

#[tokio::test]
async fn without_disk_space_scoring_and_alarms_go_on_and_health_says_so() {
    let plant = Plant::start(|_| {}).await;
    let mut health = HealthClient::new(plant.client().await.transport());
    let mut status = async |service: &str| {
        let request = HealthCheckRequest { service: service.into() };
        health.check(request).await.unwrap().into_inner().status()
    };
    // With a folder in its place, the reserve cannot be set aside, as on a disk that is full.
    let reserve = plant.data.path().join("reserve");
    plant.replay("m", faulty()[..20].to_vec()).await;
    std::fs::remove_file(&reserve).unwrap();
    std::fs::create_dir(&reserve).unwrap();

    assert_eq!(plant.replay("m", faulty()).await.frames_unscored, 0);
    until(async || status("").await == ServingStatus::NotServing).await;
    assert_eq!(status("meltwatch.v1.IngestService").await, ServingStatus::Serving);
    assert_eq!(plant.http("GET /healthz", &[], "").await.0, 503);
    assert!(plant.get_json("/api/status").await["journal_error"].is_string());
    assert_eq!((plant.alarm_history().await[0].id, plant.layers().await.len()), (1, 1));

    std::fs::remove_dir(&reserve).unwrap();
    until(async || status("").await == ServingStatus::Serving).await;
    assert_eq!(plant.layers().await.len(), 3, "what waited is written");
}

#[tokio::test]
async fn the_dashboard_sees_the_camera_and_acts_on_its_alarm() {
    let plant = Plant::start(|_| {}).await;
    let report = plant.replay("m \"1\"", faulty()).await;
    let status = plant.get_json("/api/status").await;
    assert_eq!(status["cameras"][0]["counts"]["scored"], report.frames_scored);
    assert_eq!(status["cameras"][0]["state"], "finished");
    assert_eq!(status["alarms"][0]["kind"], "fault");

    let route = "/api/live?machine=m%20%221%22&camera=camera-1";
    let live = plant.get_json(route).await;
    assert_eq!(live["frame"]["pixels"].as_str().unwrap().len(), 120 * 120 * 4 / 3);
    assert!(live["chart"].as_array().unwrap().iter().any(|point| point["signal"] == true));
    assert!(live["map"]["layer"] == 2 && live["map"]["points"].as_array().unwrap().len() > 30);
    let next =
        plant.get_json(&format!("{route}&cursor={}", live["cursor"].as_str().unwrap())).await;
    assert_eq!(next["map"], serde_json::json!({ "layer": 2, "reset": false, "points": [] }));

    let labels = r#"machine="m \"1\"",camera="camera-1",outcome="dark""#;
    let line = format!("meltwatch_frames_total{{{labels}}} {}\n", report.frames_dark);
    assert!(plant.get("/metrics").await.contains(&line));

    let shelve = async |body| plant.http("POST /api/alarms/1/shelve", &[JSON], body).await;
    assert_eq!(shelve(r#"{"duration_s": 60}"#).await.0, 400, "nobody is named");
    assert_eq!(shelve(r#"{"by": "kim", "duration_s": 0}"#).await.0, 409);
    assert!(shelve(r#"{"by": "kim", "duration_s": 1}"#).await.1.contains(r#""change":"shelved""#));
    until(async || plant.get_json("/api/status").await["alarms"][0]["change"] == "unshelved").await;
}

#[tokio::test]
async fn a_build_that_is_streamed_twice_has_two_runs() {
    let plant = Plant::start(|_| {}).await;
    assert_eq!(plant.http("GET /report?build=b", &[], "").await.0, 404);
    let scored = plant.replay("m", faulty()).await.frames_scored;
    let once = plant.get("/report?build=b").await;
    assert!(once.contains(&format!(r#""scored":{scored}"#)));
    plant.replay("m", faulty()).await;
    let twice = plant.get("/report?build=b").await;
    assert!(
        twice.contains(&format!(r#""scored":{scored}"#)) && twice.contains("This is run 2 of 2")
    );

    plant.replay("other", faulty()).await;
    assert!(plant.http("GET /report?build=b", &[], "").await.1.contains("name the machine"));
    assert!(plant.get("/report?build=b&machine=m").await == twice);
    assert_eq!(plant.get_json("/api/builds").await[0]["machine"], "other");
}

#[tokio::test]
async fn a_busy_port_moves_the_dashboard_only_if_it_may() {
    let busy = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let address = busy.local_addr().unwrap();
    let plant = Plant::start(|config| (config.http, config.http_may_move) = (address, true)).await;
    assert_eq!(plant.get("/healthz").await, "ok\n");

    let mut config = meltwatch_server::Config::new(plant.data.path());
    config.http = address;
    let started = meltwatch_server::Service::start(config, model(), |_| unreachable!()).await;
    assert!(started.err().unwrap().to_string().contains(&address.to_string()));
}

#[tokio::test]
async fn reflection_lists_the_services() {
    let plant = Plant::start(|_| {}).await;
    let message_request = Some(MessageRequest::ListServices(String::new()));
    let request =
        tokio_stream::once(ServerReflectionRequest { message_request, ..Default::default() });
    let mut reflection = ServerReflectionClient::new(plant.client().await.transport());
    let mut answers = reflection.server_reflection_info(request).await.unwrap().into_inner();
    let listed = format!("{:?}", answers.message().await.unwrap());
    for service in ["v1.IngestService", "v1.MonitorService", "v1.OperatorService", "v1.Health"] {
        assert!(listed.contains(service), "{listed}");
    }
}
