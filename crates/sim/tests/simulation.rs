//! The simulator, judged by its pixels alone.

use std::collections::{BTreeSet, HashSet};

use meltwatch_frames::{Frame, PixelFormat};
use meltwatch_sim::{FaultKind, PlacedFault, Scenario, Simulation};

fn simulate(placed: &[PlacedFault]) -> Simulation {
    let mut scenario = Scenario::default();
    scenario.placed = placed.to_vec();
    Simulation::new(&scenario, 1).unwrap()
}

fn is_lit(frame: &Frame) -> bool {
    frame.info.power_w != Some(0.0)
}

fn area_px(frame: &Frame) -> f64 {
    frame.data().iter().filter(|&&level| level > 150).count() as f64
}

fn areas(simulation: &Simulation, layer: u32) -> Vec<f64> {
    simulation.layer(layer).frames().filter(is_lit).map(|frame| area_px(&frame)).collect()
}

fn quantile(values: &[f64], share: f64) -> f64 {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    sorted[(share * sorted.len() as f64) as usize]
}

/// The column and row of the centre of the pixels with levels in `band`.
fn centre(frame: &Frame, band: std::ops::RangeInclusive<u16>) -> [f32; 2] {
    let width = frame.format().width() as usize;
    let pixels = frame.levels().into_iter().enumerate().filter(|(_, level)| band.contains(level));
    let [count, x, y] = pixels.fold([0.0; 3], |[count, x, y], (at, _)| {
        [count + 1.0, x + (at % width) as f32, y + (at / width) as f32]
    });
    [x / count + 0.5, y / count + 0.5]
}

#[test]
fn a_layer_depends_on_seed_and_number_alone_and_nothing_repeats() {
    let start = |seed, layer| {
        Simulation::new(&Scenario::default(), seed).unwrap().layer(layer).frames().take(200)
    };
    assert!(start(1, 2).eq(start(1, 2)));
    let runs = [(1, 1), (1, 2), (2, 1), (1, 361)].map(|(seed, layer)| start(seed, layer));
    let images: HashSet<_> =
        runs.into_iter().flatten().map(|frame| frame.data().to_vec()).collect();
    assert_eq!(images.len(), 800);
}

/// Stored models and verdicts were made from these frames.
#[test]
fn a_scenario_of_the_first_release_keeps_its_frames() {
    let simulation = Simulation::new(&Scenario::named("faulty").unwrap(), 1).unwrap();
    let mut checksum = crc32fast::Hasher::new();
    simulation.layer(1).frames().for_each(|frame| checksum.update(frame.data()));
    assert_eq!(checksum.finalize(), 1_010_473_800);
}

#[test]
fn a_pool_in_control_has_the_size_and_background_of_a_real_one() {
    let simulation = simulate(&[]);
    let areas = areas(&simulation, 2);
    assert!(quantile(&areas, 0.01) > 80.0 && quantile(&areas, 0.99) < 300.0);
    assert!((160.0..200.0).contains(&quantile(&areas, 0.5)));
    let dark = simulation.layer(2).frames().find(|frame| !is_lit(frame)).unwrap();
    let mean = dark.levels().into_iter().map(f64::from).sum::<f64>() / 14_400.0;
    assert!((5.0..7.0).contains(&mean), "{mean}");
}

#[test]
fn the_tail_trails_against_the_scan() {
    let frames: Vec<_> = simulate(&[]).layer(2).frames().take(1000).collect();
    for pair in frames.windows(2).filter(|pair| pair.iter().all(is_lit)) {
        let [from, to] = [0, 1].map(|at| pair[at].info.position.unwrap());
        let (core, tail) = (centre(&pair[0], 200..=255), centre(&pair[0], 18..=60));
        let (right, up) = (core[0] - tail[0], tail[1] - core[1]);
        assert!(right * (to.x_mm - from.x_mm) + up * (to.y_mm - from.y_mm) > 0.0);
    }
}

#[test]
fn a_fault_changes_the_frames_of_its_label_and_no_others() {
    let in_control: Vec<_> = simulate(&[]).layer(1).frames().take(600).collect();
    let kinds =
        ["faulty", "temporal", "job-novel"].map(|name| Scenario::named(name).unwrap().random.kinds);
    for kind in kinds.into_iter().flatten().chain([FaultKind::Drift, FaultKind::WeakLaser]) {
        let layer = simulate(&[PlacedFault::run(kind, 1, 400, 100)]).layer(1);
        let label = layer.labels()[0];
        let changed: Vec<_> = layer.frames().zip(&in_control).filter(|(a, b)| a != *b).collect();
        assert!(changed.len() >= 99, "{kind}");
        let labelled = label.first_frame..=label.last_frame;
        assert!(changed.iter().all(|(frame, _)| labelled.contains(&frame.info.index)), "{kind}");
    }
}

#[test]
fn faults_in_time_show_in_the_steps_between_frames_and_not_in_single_ones() {
    let median_step = |areas: &[f64]| {
        quantile(&areas.windows(2).map(|pair| (pair[1] - pair[0]).abs()).collect::<Vec<_>>(), 0.5)
    };
    let in_control = areas(&simulate(&[]), 1);
    let usual = quantile(&in_control, 0.005)..quantile(&in_control, 0.995);
    let steps = [
        (FaultKind::Flicker, 4.0..20.0),
        (FaultKind::Erratic, 1.8..5.0),
        (FaultKind::Still, 0.0..0.4),
    ];
    for (kind, expected) in steps {
        let faulty = areas(&simulate(&[PlacedFault::run(kind, 1, 0, u64::MAX)]), 1);
        let unusual = faulty.iter().filter(|area| !usual.contains(area)).count();
        assert!(unusual < faulty.len() / 20, "{kind}: {unusual}");
        let ratio = median_step(&faulty) / median_step(&in_control);
        assert!(expected.contains(&ratio), "{kind}: {ratio}");
    }
}

#[test]
fn a_long_fault_goes_on_through_later_layers() {
    let simulation = simulate(&[PlacedFault::run(FaultKind::LostPool, 2, 3000, 6000)]);
    let lost = |layer| areas(&simulation, layer).iter().filter(|&&area| area == 0.0).count();
    assert_eq!((1..=5).map(lost).sum::<usize>(), 6000);
    let labels = simulation.layers().flat_map(|layer| layer.labels().to_vec());
    assert_eq!(labels.map(|label| label.layer).collect::<Vec<_>>(), [2, 3, 4]);
}

#[test]
fn the_camera_can_be_any_size_and_depth() {
    let mut scenario = Scenario::default();
    let camera = &mut scenario.camera;
    (camera.width, camera.height, camera.bits) = (300, 200, 12);
    (camera.pool_px, camera.magnification) = (Some([210.0, 60.0]), 2.0);
    let frame = Simulation::new(&scenario, 1).unwrap().layer(1).frames().nth(50).unwrap();
    assert_eq!(frame.format().pixels(), PixelFormat::Mono12);
    assert_eq!(frame.levels().into_iter().max(), Some(4095));
    let [x, y] = centre(&frame, 4000..=4095);
    assert!((x - 210.0).hypot(y - 60.0) < 5.0, "{x}, {y}");
}

#[test]
fn the_named_scenarios_are_what_they_say() {
    let survey = |name| {
        let layers = Simulation::new(&Scenario::named(name).unwrap(), 1).unwrap().layers();
        layers.fold((0, Vec::new()), |(frames, labels), layer| {
            (frames + layer.frame_count(), [&labels[..], layer.labels()].concat())
        })
    };
    for name in Scenario::names() {
        let (frames, labels) = survey(name);
        let unlabelled = ["sound", "job-next", "job-weak-laser", "job-soiling", "wedges"];
        assert_eq!(labels.is_empty(), unlabelled.contains(&name), "{name}");
        let is_small = (12_000..25_000).contains(&frames);
        assert!(is_small || ["overhang", "demo"].contains(&name), "{name}: {frames}");
    }
    let (frames, labels) = survey("training");
    let faulty: u64 = labels.iter().map(|label| label.last_frame - label.first_frame + 1).sum();
    assert!((0.015..0.03).contains(&(faulty as f64 / frames as f64)));
    let kinds: BTreeSet<_> = survey("faulty").1.iter().map(|label| label.kind).collect();
    assert_eq!(kinds.len(), 13);
    assert!((55_000..65_000).contains(&survey("demo").0));
}

#[test]
fn a_broken_rule_is_named() {
    let refusal = |change: fn(&mut Scenario)| {
        let mut scenario = Scenario::default();
        change(&mut scenario);
        Simulation::new(&scenario, 1).unwrap_err().to_string()
    };
    assert!(refusal(|scenario| scenario.scan.hatch_mm = f32::NAN).contains("scan.hatch_mm"));
    assert!(refusal(|scenario| scenario.scan.part_mm = [900.0; 2]).contains("ten million"));
    assert!(refusal(|scenario| scenario.camera.bits = 9).contains("camera.bits"));
    assert!(refusal(|scenario| scenario.random.per_layer = 1).contains("random.kinds"));
    assert!(Scenario::named("sund").unwrap_err().to_string().contains("sound"));
}
