//! A model that is trained on one job, and watches others.

use std::fs;

use serde_json::Value;

use crate::workspace::{Workspace, number};

fn alarms(scored: &Value) -> Vec<[&str; 2]> {
    let alarms = scored["alarms"].as_array().unwrap().iter();
    alarms.map(|alarm| ["kind", "diagnosis"].map(|field| alarm[field].as_str().unwrap())).collect()
}

#[test]
fn it_gains_by_training_holds_on_the_next_job_and_adapts_no_fault_away() {
    let workspace = Workspace::with("job-training", 5);
    let trained = workspace.json("train job-training --out a.model --steps 1000");
    let untrained = workspace.json("train job-training --out b.model --steps 0");
    let score = |scenario: &str| {
        workspace.json(&format!("simulate {scenario} --scenario {scenario} --seed 8"));
        workspace.json(&format!("score {scenario} --model a.model --out out"))
    };
    let rate = |scored: &Value| number(&scored["signals"]) / number(&scored["windows"]);

    let next = score("job-next");
    assert!(rate(&next) < 0.02 && alarms(&next).is_empty(), "{next}");
    for file in fs::read_dir(workspace.path("job-next")).unwrap().map(Result::unwrap) {
        if file.file_name().to_string_lossy().starts_with("XYPT") {
            fs::remove_file(file.path()).unwrap();
        }
    }
    let blind = workspace.json("score job-next --model a.model --out out");
    assert!(rate(&blind) < 0.03 && alarms(&blind).is_empty(), "{blind}");

    for scenario in ["job-weak-laser", "job-soiling"] {
        assert_eq!(alarms(&score(scenario)), [["drift", "low_energy"]], "{scenario}");
    }
    score("job-faulty");
    let grade = workspace.json("evaluate job-faulty --model a.model");
    assert!(number(&grade["f1"]) > 0.85, "{grade}");

    // It is the training that finds the faint faults, and `train` says so.
    score("job-faint");
    let [with, without] = ["a", "b"].map(|model| {
        number(&workspace.json(&format!("evaluate job-faint --model {model}.model"))["f1"])
    });
    assert!(with > 0.7 && with > without + 0.1, "{with} against {without}");
    let warnings = |summary: &Value| summary["provenance"]["warnings"].to_string();
    assert!(
        number(&trained["gain"]["trained"]) > 2.0 * number(&trained["gain"]["untrained"]),
        "{trained}"
    );
    assert!(
        !warnings(&trained).contains("gained nothing")
            && warnings(&untrained).contains("gained nothing")
    );
    assert!(String::from_utf8(workspace.read("a.html")).unwrap().contains("before its training"));
}

#[test]
fn a_pulsed_laser_is_in_control() {
    let workspace = Workspace::with("sound", 1);
    let pulsed = "base = 'sound'\nlayers = 4\nlaser = { pulse_hz = 10700.0, pulse_depth = 0.3 }";
    fs::write(workspace.path("pulsed.toml"), pulsed).unwrap();
    workspace.json("simulate training --scenario pulsed.toml --seed 1");
    workspace.json("simulate next --scenario pulsed.toml --seed 2");
    workspace.json("train training --out a.model --steps 60");
    let scored = workspace.json("score next --model a.model --out out");
    assert!(number(&scored["signals"]) < 0.025 * number(&scored["windows"]), "{scored}");
}

#[test]
fn the_measured_power_names_a_laser_that_is_a_tenth_too_weak_for_fifty_frames() {
    let workspace = Workspace::with("sound", 1);
    let weak = "base = 'sound'\nlayers = 1\n[[placed]]\nkind = 'weak_laser'\nstrength = 0.2\n\
                extent.run = { layer = 1, first_frame = 2000, frames = 50 }";
    fs::write(workspace.path("weak.toml"), weak).unwrap();
    workspace.json("simulate training --scenario sound --layers 3 --measured");
    workspace.json("simulate weak --scenario weak.toml --seed 2 --measured");
    workspace.json("train training --out a.model --steps 60");
    workspace.json("score weak --model a.model --out out");

    let ([[_, first, last]], events) = (
        <[_; 1]>::try_from(workspace.spans("weak/labels.csv")).unwrap(),
        workspace.read("out/events.csv"),
    );
    let rows =
        str::from_utf8(&events).unwrap().lines().skip(1).zip(workspace.spans("out/events.csv"));
    let named: Vec<_> = rows.filter(|(row, _)| row.contains("Laser fault")).collect();
    let is_there = |[_, from, to]: [u64; 3]| from.abs_diff(first) < 20 && to.abs_diff(last) < 20;
    assert!(matches!(named[..], [(_, span)] if is_there(span)), "{named:?}");
}
