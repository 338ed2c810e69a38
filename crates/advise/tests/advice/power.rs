//! Advice on power in a loop with the simulator, whose law of heat is not the process model's.

use std::fmt::Write;
use std::fs;
use std::path::{Path, PathBuf};

use meltwatch_advise::AdviseError;
use meltwatch_advise::power::{Per, PowerAdvice, PowerOptions, advise_power};
use meltwatch_builds::{Build, ElementType, NpyWriter, ReadOptions, ScanFile};
use meltwatch_sim::{FaultKind, Layer, PlacedFault, ScanCommand, Scenario, Simulation};
use tempfile::TempDir;

use crate::support::{assert_near, assert_says};

const INFILL_W: f32 = 195.0;
const CONTOUR_W: f32 = 120.0;

/// One wedge under a small camera, at about 2,500 frames a layer.
fn wedge() -> Scenario {
    let mut scenario = Scenario::named("wedges").unwrap();
    scenario.parts.truncate(1);
    (scenario.camera.width, scenario.camera.height) = (64, 64);
    scenario.gas.shading = 0.0;
    scenario
}

fn options(change: impl FnOnce(&mut PowerOptions)) -> PowerOptions {
    let mut options = PowerOptions::default();
    change(&mut options);
    options
}

fn write_commands(folder: &Path, layer: &Layer) -> PathBuf {
    let mut text = String::new();
    for ScanCommand { position: at, power_w, trigger, .. } in layer.commands() {
        writeln!(text, "{},{},{power_w:.4},{}", at.x_mm, at.y_mm, 2 * u8::from(trigger)).unwrap();
    }
    let path = folder.join(format!("XYPT_L{:04}.csv", layer.number()));
    fs::create_dir_all(folder).unwrap();
    fs::write(&path, text).unwrap();
    path
}

/// A simulated machine with its folders `build`, `plan` and `advised`.
struct Printer {
    simulation: Simulation,
    folder: TempDir,
}

impl Printer {
    /// It has printed layer 1 as planned.
    fn new(scenario: &Scenario) -> Self {
        let simulation = Simulation::new(scenario, 1).unwrap();
        let printer = Self { simulation, folder: TempDir::new().unwrap() };
        printer.record(&printer.plan(1));
        printer
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    fn plan(&self, number: u32) -> Layer {
        self.simulation.layer(number)
    }

    fn record(&self, layer: &Layer) {
        write_commands(&self.path("build"), layer);
        let path = self.path(&format!("build/L{:04}.npy", layer.number()));
        let mut stack = NpyWriter::create(&path, ElementType::U8, &[64, 64]).unwrap();
        layer.frames().for_each(|frame| stack.push(frame.data()).unwrap());
        stack.finish().unwrap();
    }

    fn ask(
        &self,
        next: &Path,
        out: &str,
        options: &PowerOptions,
    ) -> Result<PowerAdvice, AdviseError> {
        let build = Build::open(&self.path("build"), &ReadOptions::default())?;
        advise_power(&build, next, &self.path(out), options)
    }

    /// The advice for a planned layer, and the layer as the advised file prints it.
    fn advise(&self, plan: &Layer, options: &PowerOptions) -> (PowerAdvice, Layer) {
        let next = write_commands(&self.path("plan"), plan);
        let advice = self.ask(&next, "advised", options).unwrap();
        let file = ScanFile::read(&self.path("advised").join(&advice.layers[0].file)).unwrap();
        let commands = file
            .path
            .rows()
            .iter()
            .map(|row| ScanCommand::new(row.position, row.power_w, row.trigger));
        (advice, self.simulation.print(plan.number(), &Vec::from_iter(commands)).unwrap())
    }
}

/// Each row's planned and advised power.
fn powers(plan: &Layer, advised: &Layer) -> Vec<(f32, f32)> {
    plan.commands().zip(advised.commands()).map(|(a, b)| (a.power_w, b.power_w)).collect()
}

fn variation(layer: &Layer) -> f64 {
    layer.evenness().unwrap().variation
}

fn mean_area(layer: &Layer) -> f64 {
    layer.evenness().unwrap().mean_area
}

#[test]
fn the_loop_evens_out_the_pool_of_different_machines_and_keeps_its_mean() {
    for (power_exponent, heat, diffusivity_mm2_s) in [(1.15, 3.0, 4.0), (0.8, 2.0, 9.0)] {
        let mut scenario = wedge();
        (scenario.melt.power_exponent, scenario.melt.heat) = (power_exponent, heat);
        scenario.melt.diffusivity_mm2_s = diffusivity_mm2_s;
        let printer = Printer::new(&scenario);
        for number in 2..=3 {
            printer.record(&printer.advise(&printer.plan(number), &PowerOptions::default()).1);
        }
        let plan = printer.plan(4);
        let (advice, advised) = printer.advise(&plan, &PowerOptions::default());
        let (before, after) = (variation(&plan), variation(&advised));
        assert_eq!(advice.learned_layers, [1, 2, 3]);
        assert!(after < 0.3 * before, "{after} against {before}");
        assert_near(advice.layers[0].variation_planned, before, 0.15 * before);
        assert_near(mean_area(&advised) / mean_area(&plan), 1.0, 0.03);
    }
}

#[test]
fn only_the_power_changes_within_its_limit_and_the_laser_is_never_switched() {
    let printer = Printer::new(&wedge());
    let plan = printer.plan(2);
    for (per, limit) in [(Per::Row, 0.0), (Per::Row, 0.1), (Per::Track, 0.05), (Per::Row, 0.9)] {
        let options = options(|options| {
            (options.per, options.limit, options.target_px) = (per, limit, Some(1.0));
        });
        let (advice, advised) = printer.advise(&plan, &options);
        assert_says(&advice.problem, "No power within the limit gives 1 px");
        let unpowered = |layer: &Layer| {
            Vec::from_iter(layer.commands().map(|command| (command.position, command.trigger)))
        };
        assert!(unpowered(&plan) == unpowered(&advised));
        let mut largest = 0.0_f32;
        for (planned_w, advised_w) in powers(&plan, &advised) {
            assert_eq!(planned_w > 0.0, advised_w > 0.0);
            largest = largest.max((advised_w - planned_w).abs() / planned_w.max(1.0));
        }
        assert!((0.99 * limit..=limit).contains(&largest), "{largest} against {limit}");
    }
}

#[test]
fn a_target_moves_the_infill_and_contours_keep_their_own_level() {
    let printer = Printer::new(&wedge());
    let plan = printer.plan(2);
    let usual_px = printer.advise(&plan, &PowerOptions::default()).0.layers[0].target_px as f32;
    let larger = options(|options| options.target_px = Some(1.15 * usual_px));
    let (advice, advised) = printer.advise(&plan, &larger);
    assert_eq!(advice.problem, None);
    assert_near(mean_area(&advised) / mean_area(&plan), 1.15, 0.05);
    let mut contour = powers(&plan, &advised);
    contour.retain(|&(planned_w, _)| planned_w == CONTOUR_W);
    let mean_w = contour.iter().map(|&(_, w)| f64::from(w)).sum::<f64>() / contour.len() as f64;
    assert_near(mean_w, CONTOUR_W.into(), 3.0);
}

#[test]
fn per_track_gives_each_track_one_power_and_short_tracks_less() {
    let printer = Printer::new(&wedge());
    let plan = printer.plan(4);
    let (_, advised) = printer.advise(&plan, &options(|options| options.per = Per::Track));
    let (powers, mut tracks) = (powers(&plan, &advised), Vec::new());
    for track in powers.chunk_by(|a, b| a.0 == b.0).filter(|track| track[0].0 == INFILL_W) {
        assert!(track.iter().all(|row| row == &track[0]));
        tracks.push((track.len(), track[0].1));
    }
    tracks.sort_by_key(|&(rows, _)| rows);
    assert!(tracks[tracks.len() / 5].1 < 0.95 * tracks[tracks.len() - 1].1, "{tracks:?}");
    assert!(variation(&advised) < 0.9 * variation(&plan));
}

#[test]
fn faults_are_not_learned_from() {
    let mut faulty = wedge();
    for (kind, first_frame) in [(FaultKind::Overheating, 500), (FaultKind::LowPower, 1300)] {
        let mut fault = PlacedFault::run(kind, 1, first_frame, 120);
        fault.strength = 0.4;
        faulty.placed.push(fault);
    }
    let [(clean, expected), (advice, advised)] = [wedge(), faulty].map(|scenario| {
        let printer = Printer::new(&scenario);
        printer.advise(&printer.plan(2), &PowerOptions::default())
    });
    assert!(clean.faulty_frames < 100 && advice.faulty_frames > 200, "{advice:?}");
    assert!(variation(&advised) < 1.2 * variation(&expected));
}

#[test]
fn far_from_what_was_printed_the_plan_is_kept() {
    let printer = Printer::new(&wedge());
    let changes: [fn(&mut Scenario); 2] =
        [|other| other.scan.power_w = 350.0, |other| other.scan.speed_mm_s = 1600.0];
    for change in changes {
        let mut other = wedge();
        other.scan.contour_power_w = 0.0;
        change(&mut other);
        let plan = Simulation::new(&other, 1).unwrap().layer(2);
        let (advice, _) = printer.advise(&plan, &PowerOptions::default());
        assert_says(&advice.problem, "nothing has been printed near its powers and speeds");
        let read = |folder| fs::read(printer.path(folder).join("XYPT_L0002.csv")).unwrap();
        assert!(read("plan") == read("advised"));
    }
}

#[test]
fn an_unfamiliar_infill_keeps_its_plan_beside_a_familiar_contour() {
    let (printer, mut other) = (Printer::new(&wedge()), wedge());
    other.scan.power_w = 350.0;
    let plan = Simulation::new(&other, 1).unwrap().layer(2);
    let (advice, advised) = printer.advise(&plan, &PowerOptions::default());
    assert_says(advice.warnings.iter().chain(&advice.problem), "nothing");
    assert!(powers(&plan, &advised).iter().all(|&(a, b)| a == b || a == CONTOUR_W));
}

#[test]
fn the_build_may_hold_layers_to_come_but_no_input_is_overwritten() {
    let (printer, options) = (Printer::new(&wedge()), PowerOptions::default());
    printer.record(&printer.plan(2));
    let next = write_commands(&printer.path("plan"), &printer.plan(3));
    for number in 3..20 {
        fs::copy(&next, printer.path(&format!("build/XYPT_L{number:04}.csv"))).unwrap();
    }
    assert_eq!(printer.ask(&next, "build", &options).unwrap().learned_layers, [1, 2]);
    assert_says(printer.ask(&next, "plan", &options).err(), "would overwrite");
    write_commands(&printer.path("plan"), &printer.plan(2));
    assert_says(printer.ask(&printer.path("plan"), "build", &options).err(), "XYPT_L0002.csv");
}

#[test]
fn too_few_frames_or_no_commands_give_no_advice() {
    let mut small = wedge();
    small.parts[0].size_mm = [1.5, 1.0];
    let (printer, options) = (Printer::new(&small), PowerOptions::default());
    let next = write_commands(&printer.path("plan"), &printer.plan(2));
    assert_says(printer.ask(&next, "advised", &options).err(), "500 are needed");
    fs::remove_file(printer.path("build/XYPT_L0001.csv")).unwrap();
    assert_says(printer.ask(&next, "advised", &options).err(), "has scan commands that fit");
    assert!(!printer.path("advised").exists());
}
