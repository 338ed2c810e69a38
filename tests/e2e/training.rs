//! `simulate`, `train`, `score`, `evaluate`, `bench` and `demo`.

use std::fs;
use std::process::Stdio;
use std::time::Duration;

use crate::workspace::{Workspace, number};

#[test]
fn a_model_trained_without_labels_finds_faults_and_its_annotation_can_be_handed_back() {
    let workspace = Workspace::with("training", 4);
    let truth = workspace.spans("training/labels.csv");
    fs::write(workspace.path("training/labels.csv"), "not to be read").unwrap();
    fs::write(workspace.path("a.annotation.csv"), "1,5,9,corrected").unwrap();
    let trained = workspace.json("train training --out a.model --steps 200");
    assert_eq!(workspace.read("a.annotation.old-1.csv"), b"1,5,9,corrected");
    let annotation = workspace.spans("a.annotation.csv");
    let annotated = |[layer, first, last]: &&[u64; 3]| {
        annotation.iter().any(|a| a[0] == *layer && a[1] <= *last && *first <= a[2])
    };
    assert!(truth.iter().filter(annotated).count() >= truth.len() - 1, "{annotation:?}");
    assert!(annotation.len() <= truth.len() + 3, "{annotation:?}");

    // Signals come in runs, so it takes a long build to tell their rate.
    workspace.json("simulate sound --scenario sound --layers 18 --seed 5");
    let rate = number(&workspace.json("evaluate sound --model a.model")["false_signal_rate"]);
    assert!((0.003..0.02).contains(&rate), "{rate}");

    workspace.json("simulate faulty --scenario faulty --seed 4");
    let grade = workspace.json("evaluate faulty --model a.model");
    for baseline in ["area_imr", "pixel_pca"] {
        assert!(
            number(&grade["f1"]) > number(&grade["baselines"][baseline]["f1"]).max(0.85),
            "{grade}"
        );
    }

    let again =
        workspace.json("train training --out b.model --network a.model --labels a.annotation.csv");
    assert_eq!(again["id"], trained["id"]);
    fs::write(workspace.path("none.csv"), "layer,first_frame,last_frame,kind\n").unwrap();
    let unannotated =
        workspace.json("train training --out c.model --network a.model --labels none.csv");
    assert!(number(&unannotated["limits"]["t2"]) > number(&trained["limits"]["t2"]));
}

#[test]
fn contours_are_normal_even_without_commands() {
    let workspace = Workspace::with("sound", 3);
    (1..=3).for_each(|layer| {
        fs::remove_file(workspace.path(format!("sound/XYPT_L000{layer}.csv"))).unwrap()
    });
    let trained = workspace.json("train sound --out a.model --steps 100 --alpha 0.0001");
    assert!(number(&trained["provenance"]["anomalous_windows"]) < 50.0, "{trained}");
    assert!(trained["provenance"]["warnings"][0].as_str().unwrap().contains("too little data"));
}

#[test]
fn an_interrupted_run_resumes_to_the_same_model() {
    let workspace = Workspace::with("sound", 1);
    let line = "train sound --steps 250 --seed 9 --out";
    let mut first = workspace
        .command(&format!("{line} a.model"))
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    while !workspace.path("a.checkpoint").exists() {
        assert!(first.try_wait().unwrap().is_none(), "it ended without a checkpoint");
        std::thread::sleep(Duration::from_millis(10));
    }
    first.kill().unwrap();
    first.wait().unwrap();

    let (_, log) = workspace.run(&format!("{line} a.model"));
    assert!(
        log.contains("resuming from step") && !workspace.path("a.checkpoint").exists(),
        "{log}"
    );
    workspace.json(&format!("{line} b.model"));
    assert!(workspace.read("a.model") == workspace.read("b.model"));
}

#[test]
fn the_published_presets_tell_a_plain_fault_from_the_process() {
    let workspace = Workspace::with("sound", 1);
    let plume = "base = 'sound'\n[[placed]]\nkind = 'plume'\nstrength = 1.0\n\
                 extent.run = { layer = 1, first_frame = 300, frames = 60 }";
    fs::write(workspace.path("plume.toml"), plume).unwrap();
    workspace.json("simulate plume --scenario plume.toml --layers 1 --seed 3");
    // The published network is slow.
    workspace.excerpt("sound", 500, "short");
    workspace.excerpt("plume", 500, "faulty");
    let [[_, first, last]] = workspace.spans("plume/labels.csv")[..] else { panic!("one fault") };
    for (preset, flags, window) in
        [("paper", "--search", 10), ("frame", "--linkage single --cut 9 --min-cluster 5", 1)]
    {
        workspace.json(&format!("train short --out a.model --preset {preset} --steps 6 {flags}"));
        let scored = workspace.json("score faulty --model a.model --out out");
        assert_eq!(
            number(&scored["windows"]),
            number(&scored["frames_scored"]) - f64::from(window - 1)
        );
        let table = String::from_utf8(workspace.read("out/windows.csv")).unwrap();
        let signals = table.lines().skip(1).map(|row| row.split(',').nth(5) == Some("1"));
        let windows: Vec<_> = workspace.spans("out/windows.csv").into_iter().zip(signals).collect();
        let share = |holds: &dyn Fn(u64, u64) -> bool| {
            let chosen = windows.iter().filter(|([_, from, to], _)| holds(*from, *to));
            chosen.clone().filter(|(_, signal)| *signal).count() as f64 / chosen.count() as f64
        };
        let inside = share(&|from, to| first <= from && to <= last);
        let outside = share(&|from, to| to < first || last < from);
        assert!(
            inside > 0.8 && outside < 0.25,
            "{preset}: {inside} in the fault, {outside} outside"
        );
    }
}

#[test]
fn score_writes_one_feature_row_for_each_window() {
    let workspace = Workspace::with("faulty", 1);
    let scored = workspace.json("score faulty --model demo.model --out out --features");
    let windows = workspace.spans("out/windows.csv").len();
    assert!(
        workspace
            .read("out/windows.csv")
            .starts_with(b"layer,first_frame,last_frame,t2,s2,signal,")
    );
    assert_eq!(
        [number(&scored["windows"]), number(&scored["events"])],
        [windows as f64, workspace.spans("out/events.csv").len() as f64]
    );
    assert!(
        String::from_utf8_lossy(&workspace.read("out/features.npy")[..100])
            .contains(&format!("({windows}, 200"))
    );
}

#[test]
fn frames_lost_at_a_layers_end_are_counted() {
    let workspace = Workspace::with("sound", 3);
    let whole = number(&workspace.json("score sound --model demo.model --out out")["frames"]);
    let stack = workspace.read("sound/L0002.npy");
    fs::write(workspace.path("sound/L0002.npy"), &stack[..stack.len() - 100 * 120 * 120]).unwrap();
    let cut = workspace.json("score sound --model demo.model --out out");
    assert_eq!([number(&cut["frames"]), number(&cut["frames_missing"])], [whole - 100.0, 100.0]);
    fs::write(workspace.path("sound/L0003.npy"), "no stack").unwrap();
    assert!(
        number(&workspace.json("score sound --model demo.model --out out")["frames_missing"])
            > 100.0
    );
}

#[test]
fn bad_input_is_refused_by_name_and_spoils_nothing() {
    let workspace = Workspace::with("sound", 1);
    workspace.json("score sound --model demo.model --out out");
    let earlier = workspace.read("out/windows.csv");
    fs::write(workspace.path("cut.model"), &workspace.read("demo.model")[..9000]).unwrap();
    fs::write(workspace.path("dark.pgm"), [b"P5 120 120 255\n".as_slice(), &[6; 14400]].concat())
        .unwrap();
    fs::write(workspace.path("small.pgm"), [b"P5 8 8 255\n".as_slice(), &[6; 64]].concat())
        .unwrap();
    for (line, words) in [
        ("score sound --model cut.model --out out", "cut.model: it is damaged"),
        ("score dark.pgm --model demo.model --out out", "all dark"),
        ("score small.pgm --model demo.model --out out", "8×8 Mono8, but the model is for 120×120"),
        ("train dark.pgm --out a.model", "no melt pool was found"),
        ("train sound --out a.model --alpha 2", "alpha must be"),
        ("train sound --out a.model --pool 500,1", "outside the 120×120 frame"),
        ("train sound --out sound", "it is a folder"),
    ] {
        let refusal = workspace.refusal(line);
        assert!(refusal.contains(words), "{line}: {refusal}");
    }
    assert!(workspace.read("out/windows.csv") == earlier);
    #[cfg(not(feature = "gpu"))]
    assert!(workspace.refusal("bench --preset frame --device gpu").contains("--features gpu"));
}

#[test]
fn bench_measures_the_whole_path_for_another_camera_too() {
    let workspace = Workspace::with("sound", 1);
    let camera =
        "base = 'sound'\ncamera = { width = 160, height = 96, bits = 12, magnification = 1.3 }";
    fs::write(workspace.path("deep.toml"), camera).unwrap();
    workspace.json("simulate deep --scenario deep.toml --layers 1");
    workspace.json("train deep --out deep.model --steps 0");
    for model in ["demo.model", "deep.model"] {
        let (bench, log) = workspace.run(&format!("bench --model {model} --seconds 1"));
        assert!(number(&bench["camera_frames_per_second"]) > 0.0, "{bench}");
        assert!(!log.contains("a camera connected"), "{log}");
    }
    assert!(
        workspace.json("bench --preset frame --seconds 1")["camera_frames_per_second"].is_null()
    );
}

#[test]
fn the_demo_finds_and_names_all_six_faults() {
    let workspace = Workspace::with("sound", 1);
    let (demo, log) = workspace.run("demo --rate 0 --out demo.html");
    let faults = demo["faults"].as_array().unwrap();
    let delays: Vec<_> = faults.iter().map(|fault| number(&fault["found_after_frames"])).collect();
    assert!(delays.len() == 6 && delays.iter().all(|&frames| frames < 60.0), "{demo}");
    for trouble in ["Spatter in", "Low energy in", "Overheating in", "Plume in"] {
        assert!(log.contains(trouble), "{trouble}: {log}");
    }
    assert!(String::from_utf8(workspace.read("demo.html")).unwrap().contains("Overheating in"));
}

#[test]
fn the_demo_says_at_what_rate_it_streams() {
    let (demo, log) = Workspace::with("sound", 1).run("demo --out demo.html");
    let rate_hz = number(&demo["rate_hz"]);
    assert!(rate_hz <= 10_000.0 && log.contains(&format!("build at {rate_hz} frames/s")), "{log}");
}
