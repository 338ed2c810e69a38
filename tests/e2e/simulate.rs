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
fn a_plan_that_is_printed_gives_the_scenarios_own_build() {
    let folder = tempfile::tempdir().unwrap();
    let text = "base = 'job-next'\nlayers = 1\ncamera = { width = 64, height = 64 }
        parts = [{ size_mm = [1, 1] }, { shape = 'wedge', size_mm = [2, 1], at_mm = [9, 0] }]";
    fs::write(folder.path().join("two.toml"), text).unwrap();
    let run = |args: &[&str]| {
        let mut command = meltwatch();
        command.current_dir(&folder).args(["simulate", "--scenario", "two.toml", "--json"]);
        let summary = command.args(args).output().unwrap().stdout;
        serde_json::from_slice::<serde_json::Value>(&summary).unwrap()["pools"][0].clone()
    };
    let pool = run(&["own"]);
    assert!(pool["layer"] == 15 && pool["variation"].as_f64() > Some(0.02), "{pool}");
    assert_eq!(run(&["plan", "--plan"]), pool);
    assert_eq!(run(&["printed", "--commands", "plan", "--measured"]), pool);
    let read = |name: &str| fs::read(folder.path().join(name)).unwrap();
    assert!(read("own/L0015.npy") == read("printed/L0015.npy"));

    let measured = String::from_utf8(read("printed/DAQ_L0015.csv")).unwrap();
    let rows = measured.lines().skip_while(|line| !line.starts_with("mm\tmm\tmm\tW")).skip(1);
    let mut powers = rows.map(|row| row.split('\t').nth(3).unwrap().parse::<f32>().unwrap());
    // The recorder's head start, and the jump to the first track.
    assert_eq!(powers.position(|power_w| power_w > 5.0), Some(237 + 150));

    let build = Build::open(&folder.path().join("printed"), &ReadOptions::default()).unwrap();
    let last = build.layers()[0].frames().unwrap().last().unwrap().unwrap();
    assert_eq!(last.info.part, Some(2));
}

#[test]
fn labels_count_the_frames_that_are_stored() {
    let folder = tempfile::tempdir().unwrap();
    let (out, scenario) = (folder.path().join("build"), folder.path().join("lossy.toml"));
    let text = SMALL.replace("\"twin\", \"low_power\"", "'lost_pool'") + "defects.lost_every = 7";
    fs::write(&scenario, text).unwrap();
    assert!(simulate(&out, &scenario).status.success());

    let build = Build::open(&out, &ReadOptions::default()).unwrap();
    let label = &read_labels(&out.join("labels.csv")).unwrap()[1];
    let frames = build.layers()[0].frames().unwrap().map(Result::unwrap);
    let lit: Vec<_> =
        frames.map(|frame| frame.levels().iter().any(|&level| level > 1000)).collect();
    assert!(!lit[label.first_frame as usize..=label.last_frame as usize].contains(&true));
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
