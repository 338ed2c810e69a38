//! Runs the detector with the demo model, on simulated frames.

use std::sync::Arc;

use meltwatch_detect::{Counts, CpuEngine, Detector, Event, Model, Output, Verdict};
use meltwatch_frames::Frame;
use meltwatch_sim::{PlacedFault, Scenario, Simulation};

pub(crate) fn model() -> Arc<Model> {
    Arc::new(Model::from_bytes(include_bytes!("../../../../models/demo.model")).unwrap())
}

pub(crate) fn detector() -> Detector {
    Detector::new(model(), Arc::new(CpuEngine::new(&model())))
}

pub(crate) fn simulate(layers: u32, faults: impl IntoIterator<Item = PlacedFault>) -> Vec<Frame> {
    let mut scenario = Scenario::named("sound").unwrap();
    scenario.layers = layers;
    scenario.placed.extend(faults);
    Simulation::new(&scenario, 41).unwrap().layers().flat_map(|layer| layer.frames()).collect()
}

/// Polls after each frame for which `poll` says so.
pub(crate) fn detect(frames: &[Frame], mut poll: impl FnMut() -> bool) -> (Vec<Output>, Counts) {
    let (mut detector, mut outputs) = (detector(), Vec::new());
    for frame in frames {
        detector.push(frame).unwrap();
        if poll() {
            outputs.extend(detector.poll().unwrap());
        }
    }
    detector.end_layer();
    outputs.extend(detector.poll().unwrap());
    (outputs, detector.counts())
}

pub(crate) fn verdicts(outputs: &[Output]) -> impl Iterator<Item = &Verdict> {
    outputs.iter().filter_map(|output| {
        if let Output::Verdict(verdict) = output { Some(verdict) } else { None }
    })
}

pub(crate) fn events(outputs: &[Output]) -> impl Iterator<Item = &Event> {
    outputs
        .iter()
        .filter_map(|output| if let Output::Event(event) = output { Some(&**event) } else { None })
}
