use std::path::{Path, PathBuf};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use meltwatch_api::v1::stream_frames_response::Message as Answer;
use meltwatch_api::v1::{self, stream_frames_request::Message};
use meltwatch_api::{Client, ClientOptions, ReplayOptions, ReplayReport, Subscription, Update};
use meltwatch_detect::{CpuEngine, Detector, Engine, Model, Output};
use meltwatch_frames::Frame;
use meltwatch_server::{Config, Service};
use meltwatch_sim::{FaultKind, PlacedFault, Scenario, Simulation};
use tempfile::TempDir;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Status, Streaming};

pub(crate) fn model_path() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../../models/demo.model")
}

pub(crate) fn model() -> Model {
    Model::load(&model_path()).unwrap()
}

/// Layers from 1 on, for ever.
pub(crate) fn simulate(fault: Option<PlacedFault>) -> impl Iterator<Item = Frame> + Send {
    let mut scenario = Scenario::named("sound").unwrap();
    scenario.placed.extend(fault);
    let simulation = Simulation::new(&scenario, 5).unwrap();
    (1..).flat_map(move |layer| simulation.layer(layer).frames())
}

/// Two short layers, with a fault of 100 frames from frame 400 of the first.
pub(crate) fn faulty() -> Vec<Frame> {
    static FRAMES: LazyLock<Vec<Frame>> = LazyLock::new(|| {
        let frames = simulate(Some(PlacedFault::run(FaultKind::Plume, 1, 400, 100)));
        let two_layers = frames.take_while(|frame| (frame.info.layer, frame.info.index) < (2, 300));
        two_layers.filter(|frame| frame.info.index < 800).collect()
    });
    FRAMES.clone()
}

/// The same frames in each of the layers from 1 to `count`.
pub(crate) fn in_layers(frames: Vec<Frame>, count: u32) -> impl Iterator<Item = Frame> + Send {
    (1..=count).flat_map(move |layer| {
        frames.clone().into_iter().map(move |mut frame| {
            frame.info.layer = layer;
            frame
        })
    })
}

/// What must not change on the way through the service, with the statistics bit for bit.
pub(crate) type Essence = (u32, u64, u64, [u32; 3], bool);

pub(crate) fn essence(verdict: &v1::Verdict) -> Essence {
    let statistics = verdict.statistics.unwrap();
    let bits = [statistics.t2, statistics.s2, verdict.score].map(f32::to_bits);
    (verdict.layer, verdict.first_frame, verdict.last_frame, bits, verdict.signal)
}

/// The detector on its own, as `score` runs it.
pub(crate) fn judge_directly(frames: &[Frame]) -> Vec<Essence> {
    let model = Arc::new(model());
    let mut detector = Detector::new(Arc::clone(&model), Arc::new(CpuEngine::new(&model)));
    frames.iter().for_each(|frame| detector.push(frame).unwrap());
    detector.end_layer();
    let essence = |output| {
        let Output::Verdict(verdict) = output else { return None };
        let bits = [verdict.statistics.t2, verdict.statistics.s2, verdict.score].map(f32::to_bits);
        Some((verdict.layer, verdict.first_frame, verdict.last_frame, bits, verdict.signal()))
    };
    detector.poll().unwrap().into_iter().filter_map(essence).collect()
}

/// Turns a hang into a failure.
pub(crate) async fn soon<T>(future: impl Future<Output = T>) -> T {
    tokio::time::timeout(Duration::from_secs(120), future).await.expect("it never happened")
}

pub(crate) async fn until(mut holds: impl AsyncFnMut() -> bool) {
    soon(async {
        while !holds().await {
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    })
    .await;
}

pub(crate) async fn next_entry<T: std::fmt::Debug>(subscription: &mut Subscription<T>) -> T {
    match soon(subscription.next()).await.unwrap() {
        Update::Entry(entry) => entry,
        other => panic!("{other:?}"),
    }
}

pub(crate) struct Plant {
    pub(crate) service: Service,
    pub(crate) data: TempDir,
}

impl Plant {
    pub(crate) async fn start(adjust: impl FnOnce(&mut Config)) -> Self {
        Self::with_engine(adjust, |model| Arc::new(CpuEngine::new(model))).await
    }

    pub(crate) async fn with_engine(
        adjust: impl FnOnce(&mut Config),
        engine: impl Fn(&Model) -> Arc<dyn Engine> + Send + Sync + 'static,
    ) -> Self {
        let data = tempfile::tempdir().unwrap();
        let mut config = Config::new(data.path());
        adjust(&mut config);
        let service =
            Service::start(config, model(), move |model| Ok(engine(model))).await.unwrap();
        Self { service, data }
    }

    /// Another service on the same journal.
    pub(crate) async fn restart(self, adjust: impl FnOnce(&mut Config)) -> Self {
        self.service.shutdown().await.unwrap();
        let mut config = Config::new(self.data.path());
        adjust(&mut config);
        let service = Service::start(config, model(), |model| Ok(Arc::new(CpuEngine::new(model))));
        Self { service: service.await.unwrap(), data: self.data }
    }

    /// A connection of its own.
    pub(crate) async fn client(&self) -> Client {
        Client::connect(&ClientOptions::new(self.service.grpc_url())).await.unwrap()
    }

    pub(crate) async fn replay(&self, machine: &str, frames: Vec<Frame>) -> ReplayReport {
        let (client, options) = (self.client().await, ReplayOptions::new(machine, "b"));
        soon(client.replay(frames.into_iter(), options, |_| {})).await.unwrap()
    }

    pub(crate) async fn alarm_history(&self) -> Vec<v1::AlarmChange> {
        let page =
            self.client().await.monitor().list_alarms(v1::ListAlarmsRequest::default()).await;
        page.unwrap().into_inner().changes
    }

    pub(crate) async fn layers(&self) -> Vec<v1::Layer> {
        let page =
            self.client().await.monitor().list_layers(v1::ListLayersRequest::default()).await;
        page.unwrap().into_inner().layers
    }

    pub(crate) async fn socket(&self) -> TcpStream {
        TcpStream::connect(self.service.http_url().split_once("://").unwrap().1).await.unwrap()
    }

    pub(crate) async fn http(&self, line: &str, headers: &[&str], body: &str) -> (u16, String) {
        http(self.socket().await, line, headers, body).await.unwrap()
    }

    pub(crate) async fn get(&self, route: &str) -> String {
        let (status, body) = self.http(&format!("GET {route}"), &[], "").await;
        assert_eq!(status, 200, "{body}");
        body
    }

    pub(crate) async fn get_json(&self, route: &str) -> serde_json::Value {
        serde_json::from_str(&self.get(route).await).unwrap()
    }
}

pub(crate) const JSON: &str = "Content-Type: application/json";

/// One request, written by hand so that any header can be wrong.
pub(crate) async fn http(
    mut socket: impl AsyncRead + AsyncWrite + Unpin,
    line: &str,
    headers: &[&str],
    body: &str,
) -> std::io::Result<(u16, String)> {
    let has_host = headers.iter().any(|header| header.starts_with("Host:"));
    let host = if has_host { "" } else { "Host: localhost\r\n" };
    let headers: String = headers.iter().flat_map(|header| [header, "\r\n"]).collect();
    let length = body.len();
    let request = format!(
        "{line} HTTP/1.1\r\n{host}{headers}Connection: close\r\nContent-Length: {length}\r\n\r\n{body}"
    );
    socket.write_all(request.as_bytes()).await?;
    let mut response = String::new();
    soon(socket.read_to_string(&mut response)).await?;
    let (head, body) = response.split_once("\r\n\r\n").ok_or(std::io::ErrorKind::UnexpectedEof)?;
    Ok((head[9..12].parse().unwrap(), body.to_owned()))
}

pub(crate) fn start(pace: v1::Pace) -> v1::Start {
    v1::Start {
        machine: "m".into(),
        camera: "c".into(),
        build: "b".into(),
        pace: pace.into(),
        width: 120,
        height: 120,
        pixel_format: v1::PixelFormat::Mono8.into(),
        ..v1::Start::default()
    }
}

/// A camera that is driven message by message.
pub(crate) struct Camera {
    requests: mpsc::Sender<v1::StreamFramesRequest>,
    answers: Streaming<v1::StreamFramesResponse>,
    pub(crate) accepted: v1::Accepted,
    pub(crate) verdicts: Vec<Essence>,
}

impl Camera {
    pub(crate) async fn connect(client: &Client, start: v1::Start) -> Result<Self, Status> {
        let (requests, outgoing) = mpsc::channel(1);
        let call = client.ingest().stream_frames(ReceiverStream::new(outgoing)).await?;
        let mut answers = call.into_inner();
        requests.send(Message::Start(start).into()).await.unwrap();
        match answers.message().await?.and_then(|answer| answer.message) {
            Some(Answer::Accepted(accepted)) => {
                Ok(Self { requests, answers, accepted, verdicts: Vec::new() })
            }
            other => panic!("{other:?}"),
        }
    }

    pub(crate) async fn send(&self, batch: v1::FrameBatch) {
        soon(self.requests.send(Message::Batch(batch).into())).await.ok();
    }

    pub(crate) async fn stream(&self, frames: &[Frame]) {
        for layer in frames.chunk_by(|one, next| one.info.layer == next.info.layer) {
            for batch in layer.chunks(20) {
                self.send(v1::FrameBatch::pack(batch)).await;
            }
        }
    }

    /// Reads until some progress satisfies `is_enough`.
    pub(crate) async fn read(
        &mut self,
        is_enough: impl Fn(&v1::Progress) -> bool,
    ) -> Result<v1::Progress, Status> {
        loop {
            let answer = soon(self.answers.message()).await?.and_then(|answer| answer.message);
            let Some(Answer::Progress(progress)) = answer else { panic!("{answer:?}") };
            self.verdicts.extend(progress.verdicts.iter().map(essence));
            if is_enough(&progress) {
                return Ok(progress);
            }
        }
    }

    pub(crate) async fn read_through(&mut self, window: &Essence) {
        let is_there = |verdict: &v1::Verdict| essence(verdict) == *window;
        self.read(|progress| progress.verdicts.iter().any(is_there)).await.unwrap();
    }

    /// Ends the call without Finish.
    pub(crate) async fn leave(&mut self) -> Result<v1::Progress, Status> {
        self.requests = mpsc::channel(1).0;
        self.read(|progress| progress.last).await
    }

    pub(crate) async fn finish(&mut self) -> Result<v1::Progress, Status> {
        self.requests.send(Message::Finish(v1::Finish {}).into()).await.ok();
        self.read(|progress| progress.last).await
    }
}

/// Sends one of `frames` after another until an alarm has cleared. After a single one, the camera
/// might be silent again before the service looks.
pub(crate) async fn stream_until_cleared(plant: &Plant, camera: &Camera, frames: &[Frame]) {
    let mut frames = frames.chunks(1);
    until(async || {
        camera.stream(frames.next().expect("no alarm cleared")).await;
        plant.alarm_history().await.iter().any(|entry| entry.change() == v1::Change::Cleared)
    })
    .await;
}

pub(crate) fn frames_in(progress: &v1::Progress) -> usize {
    let counts = progress.counts.unwrap();
    (counts.scored + counts.dark + counts.unscored) as usize
}
