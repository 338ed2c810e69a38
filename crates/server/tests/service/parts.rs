//! The totals for each part, in the entries of layers and across a restart.

use meltwatch_api::v1;
use meltwatch_frames::Frame;

use crate::support::{Camera, Plant, faulty, in_layers, start};

/// Three layers of three parts, 20 mm apart, with a fault in the middle one. The second and third
/// layers scan them in the opposite order, so numbering them afresh would swap two.
fn three_parts() -> Vec<Frame> {
    let shift = |mut frame: Frame| {
        let slot = [300, 600].iter().filter(|&&from| frame.info.index >= from).count();
        let slot = if frame.info.layer == 1 { slot } else { 2 - slot };
        frame.info.part = None;
        let at = frame.info.position.as_mut().unwrap();
        (at.x_mm, at.y_mm) = (at.x_mm / 20.0 + 20.0 * slot as f32, at.y_mm / 20.0);
        frame
    };
    in_layers(faulty()[..800].to_vec(), 3).map(shift).collect()
}

#[tokio::test]
async fn parts_keep_their_numbers_and_totals_across_a_restart() {
    for cut in [800, 1000] {
        let (plant, frames) = (Plant::start(|_| {}).await, three_parts());
        let start = v1::Start { stream_id: "run".into(), ..start(v1::Pace::Recording) };
        let mut camera = Camera::connect(&plant.client().await, start.clone()).await.unwrap();
        camera.stream(&frames[..cut]).await;
        let is_near_cut = |verdict: &v1::Verdict| {
            800 * u64::from(verdict.layer - 1) + verdict.last_frame + 30 >= cut as u64
        };
        camera.read(|progress| progress.verdicts.iter().any(is_near_cut)).await.unwrap();
        drop(camera);

        let plant = plant.restart(|_| {}).await;
        let mut camera = Camera::connect(&plant.client().await, start).await.unwrap();
        camera.stream(&frames).await;
        let counts = camera.finish().await.unwrap().counts.unwrap();

        let layers = plant.layers().await;
        let parts = &layers[2].parts;
        let slot = |part: &v1::Part| (part.part, (part.least.unwrap().x_mm / 20.0).round() as u32);
        let mut slots: Vec<_> = parts.iter().map(slot).collect();
        slots.sort_unstable();
        assert_eq!(slots, [(1, 0), (2, 1), (3, 2)], "cut at {cut}");
        assert!(parts.iter().all(|part| part.most.unwrap().x_mm - part.least.unwrap().x_mm < 1.0));
        let sum = |count: fn(&v1::Part) -> u64| parts.iter().map(count).sum::<u64>();
        assert_eq!((sum(|p| p.frames_scored), sum(|p| p.windows)), (counts.scored, counts.windows));
        assert_eq!(sum(|part| part.events), layers.iter().map(|layer| layer.events).sum::<u64>());
        assert_eq!(plant.get("/api/parts?build=b").await, serde_json::to_string(parts).unwrap());
    }
}

#[tokio::test]
async fn a_layer_lists_the_first_of_many_parts_and_counts_the_rest() {
    let (plant, mut frames) = (Plant::start(|_| {}).await, faulty()[..800].to_vec());
    for frame in &mut frames {
        let index = frame.info.index as u32;
        frame.info.part = Some(if (380..520).contains(&index) { u32::MAX } else { index / 10 });
    }
    plant.replay("m", frames).await;
    let (layer, all) = (plant.layers().await.remove(0), plant.get_json("/api/parts?build=b").await);
    assert_eq!((layer.parts[0].part, layer.parts[0].inspect_rank), (u32::MAX, Some(1)));
    assert!(layer.parts.len() == 32 && layer.parts_omitted > 20);
    assert_eq!(all.as_array().unwrap().len(), 32 + layer.parts_omitted as usize);
}

#[tokio::test]
async fn a_fault_in_the_last_of_thousands_of_parts_is_found() {
    let (plant, first) = (Plant::start(|_| {}).await, faulty()[..800].to_vec());
    let mut frames: Vec<_> =
        first[..300].iter().cycle().take(5400).chain(&first[300..]).cloned().collect();
    for (frame, index) in frames.iter_mut().zip(0..) {
        (frame.info.index, frame.info.part) = (index.into(), Some(index.min(5400)));
    }
    plant.replay("m", frames).await;
    let all = plant.get_json("/api/parts?build=b").await;
    let last = all.as_array().unwrap().iter().find(|part| part["part"] == 5400).unwrap();
    assert!(all.as_array().unwrap().len() > 4096 && last["verdict"] == "inspect", "{last}");
    assert!(last["windows"].as_u64() > Some(50) && last["coverage"].as_f64() > Some(0.9), "{last}");
}
