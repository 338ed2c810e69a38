//! `simulate` writes what the simulator streams, and overwrites nothing.

use std::fs;
use std::path::Path;
use std::process::Output;

use meltwatch_builds::{Build, ReadOptions, read_labels};
use meltwatch_sim::{Scenario, Simulation};

use crate::support::meltwatch;

const SMALL: &str = r#"
layers = 2
scan = { part_mm = [3.0, 2.0], bore_mm = 0.0, dark_frames = 1 }
camera = { width = 48, height = 40, bits = 12, magnification = 0.5, rate_hz = 20000.0 }
random = { kinds = ["twin", "low_power"], per_layer = 2 }
"#;

fn simulate(out: &Path, scenario: &Path) -> Output {
    let mut command = meltwatch();
    command.arg("simulate").arg(out).arg("--scenario").arg(scenario).args(["--seed", "5"]);
    command.output().unwrap()
}

#[test]
fn the_written_build_reads_back_as_the_stream() {
    let folder = tempfile::tempdir().unwrap();
    let (out, scenario) = (folder.path().join("build"), folder.path().join("small.toml"));
    fs::write(&scenario, SMALL).unwrap();
    assert!(simulate(&out, &scenario).status.success());

    let simulation = Simulation::new(&Scenario::load(&scenario).unwrap(), 5).unwrap();
    let build = Build::open(&out, &ReadOptions::default()).unwrap();
    let read = build.layers().iter().flat_map(|layer| layer.frames().unwrap()).map(Result::unwrap);
    let essence = |frame: meltwatch_frames::Frame| {
        let info = frame.info;
        (info.layer, info.index, info.position, info.power_w, frame.levels())
    };
    assert!(
        read.map(essence).eq(simulation.layers().flat_map(|layer| layer.frames()).map(essence))
    );

    let labels = read_labels(&out.join("labels.csv")).unwrap();
    let last = simulation.layer(2).labels()[1];
    assert_eq!(labels.len(), 4);
    assert_eq!((labels[3].last_frame, &labels[3].kind), (last.last_frame, &last.kind.to_string()));
}

#[test]
fn refusals_name_their_cause() {
    let folder = tempfile::tempdir().unwrap();
    let (out, misspelt) = (folder.path().join("build"), folder.path().join("misspelt.toml"));
    fs::write(&misspelt, "[scan]\nhatch = 0.1").unwrap();
    let cases = [
        (out.as_path(), misspelt.as_path(), "unknown field `hatch`"),
        (&out, Path::new("falty"), "faulty"),
        (&out, Path::new("absent.toml"), "cannot read the scenario absent.toml"),
        (folder.path(), Path::new("sound"), "is not empty"),
    ];
    for (out, scenario, cause) in cases {
        let refusal = simulate(out, scenario);
        let message = String::from_utf8_lossy(&refusal.stderr);
        assert!(refusal.status.code() == Some(1) && message.contains(cause), "{message}");
    }
    assert!(!out.exists());
}
