use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use meltwatch_api::v1::{self, AlarmKind};
use meltwatch_detect::{
    CpuEngine, Engine, EngineError,
    internal::{Input, Readouts},
};
use meltwatch_server::Config;

use crate::support::{Camera, Plant, faulty, frames_in, in_layers, judge_directly, start, until};

#[derive(Default)]
struct Gate {
    is_open: AtomicBool,
    is_reached: AtomicBool,
}

impl Gate {
    fn open(&self) {
        self.is_open.store(true, Ordering::Relaxed);
    }
}

/// An engine that stands still while its gate is shut.
struct Gated(CpuEngine, Arc<Gate>);

impl Engine for Gated {
    fn device(&self) -> String {
        self.0.device()
    }

    fn run(&self, input: Input, starts: &[usize], into: &mut Readouts) -> Result<(), EngineError> {
        self.1.is_reached.store(true, Ordering::Relaxed);
        while !self.1.is_open.load(Ordering::Relaxed) {
            std::thread::sleep(Duration::from_millis(1));
        }
        self.0.run(input, starts, into)
    }
}

async fn stalled_plant(adjust: impl FnOnce(&mut Config)) -> (Plant, Arc<Gate>) {
    let gate = Arc::new(Gate::default());
    let of_engine = Arc::clone(&gate);
    let plant = Plant::with_engine(adjust, move |model| {
        Arc::new(Gated(CpuEngine::new(model), Arc::clone(&of_engine)))
    });
    (plant.await, gate)
}

async fn queued_bytes(plant: &Plant) -> u64 {
    plant.get_json("/api/status").await["cameras"][0]["queued_bytes"].as_u64().unwrap()
}

#[tokio::test]
async fn a_live_camera_is_never_stalled_and_what_is_shed_is_counted() {
    let (plant, gate) = stalled_plant(|config| config.limits.queue_bytes = 1 << 20).await;
    let mut camera = Camera::connect(&plant.client().await, start(v1::Pace::Live)).await.unwrap();
    // Several times what the queue and HTTP/2's window hold together.
    for layer in 1..=5 {
        for batch in faulty()[..800].chunks(20) {
            camera.send(v1::FrameBatch { layer, ..v1::FrameBatch::pack(batch) }).await;
        }
    }
    assert!(queued_bytes(&plant).await <= 1 << 20);
    gate.open();
    let totals = camera.finish().await.unwrap();
    assert!(totals.frames_shed > 2000 && totals.counts.unwrap().unscored >= totals.frames_shed);
    assert_eq!(frames_in(&totals), 4000);
    let recorded: u64 =
        plant.layers().await.iter().map(|layer| layer.counts.unwrap().unscored).sum();
    assert_eq!(recorded, totals.counts.unwrap().unscored);
}

#[tokio::test]
async fn a_recording_waits_and_loses_nothing() {
    let (plant, gate) = stalled_plant(|config| config.limits.queue_delay = Duration::ZERO).await;
    let mut camera =
        Camera::connect(&plant.client().await, start(v1::Pace::Recording)).await.unwrap();
    // More than the queue holds, with the two lots that the detector may have taken.
    let frames: Vec<_> = in_layers(faulty()[..800].to_vec(), 5).collect();
    tokio::join!(camera.stream(&frames), async {
        until(async || queued_bytes(&plant).await > 15 << 20).await;
        assert!(queued_bytes(&plant).await <= 16 << 20);
        gate.open();
    });
    assert_eq!(camera.finish().await.unwrap().frames_shed, 0);
    assert_eq!(camera.verdicts, judge_directly(&frames));
}

#[tokio::test]
async fn lasting_overload_raises_one_alarm_of_its_own() {
    let plant = Plant::start(|config| config.limits.queue_delay = Duration::ZERO).await;
    let camera = Camera::connect(&plant.client().await, start(v1::Pace::Live)).await.unwrap();
    let (batch, mut layers) = (v1::FrameBatch::pack(&faulty()[..20]), 1..);
    until(async || {
        camera.send(v1::FrameBatch { layer: layers.next().unwrap(), ..batch.clone() }).await;
        !plant.alarm_history().await.is_empty()
    })
    .await;
    let history = plant.alarm_history().await;
    assert!(history.iter().all(|change| (change.id, change.kind()) == (1, AlarmKind::Overload)));
    assert!(history[0].evidence.as_ref().unwrap().frames >= 40);
}

#[tokio::test]
async fn shutdown_keeps_its_deadline_when_scoring_hangs() {
    let (plant, gate) =
        stalled_plant(|config| config.limits.drain_within = Duration::from_millis(200)).await;
    let camera = Camera::connect(&plant.client().await, start(v1::Pace::Recording)).await.unwrap();
    camera.stream(&faulty()[..40]).await;
    until(async || gate.is_reached.load(Ordering::Relaxed)).await;
    assert!(plant.service.shutdown().await.unwrap_err().to_string().contains("did not finish"));
    gate.open();
}
