//! `simulate`, `train`, `score`, `evaluate`, `bench` and `demo`.

use std::fs;
use std::process::Stdio;
use std::time::Duration;

use crate::desk::{Desk, number};

#[test]
fn a_model_trained_without_labels_finds_faults_and_its_annotation_can_be_handed_back() {
    let desk = Desk::with("training", 4);
    let truth = desk.spans("training/labels.csv");
    fs::write(desk.path("training/labels.csv"), "not to be read").unwrap();
    fs::write(desk.path("a.annotation.csv"), "1,5,9,corrected").unwrap();
    let trained = desk.json("train training --out a.model --steps 200");
    assert_eq!(desk.read("a.annotation.old-1.csv"), b"1,5,9,corrected");
    let annotation = desk.spans("a.annotation.csv");
    let annotated = |[layer, first, last]: &&[u64; 3]| {
        annotation.iter().any(|a| a[0] == *layer && a[1] <= *last && *first <= a[2])
    };
    assert!(truth.iter().filter(annotated).count() >= truth.len() - 1, "{annotation:?}");
    assert!(annotation.len() <= truth.len() + 3, "{annotation:?}");

    // Signals come in runs, so it takes a long build to tell their rate.
    desk.json("simulate sound --scenario sound --layers 18 --seed 5");
    let rate = number(&desk.json("evaluate sound --model a.model")["false_signal_rate"]);
    assert!((0.003..0.02).contains(&rate), "{rate}");

    desk.json("simulate faulty --scenario faulty --seed 4");
    let grade = desk.json("evaluate faulty --model a.model");
    for baseline in ["area_imr", "pixel_pca"] {
        assert!(
            number(&grade["f1"]) > number(&grade["baselines"][baseline]["f1"]).max(0.85),
            "{grade}"
        );
    }

    let again =
        desk.json("train training --out b.model --network a.model --labels a.annotation.csv");
    assert_eq!(again["id"], trained["id"]);
    fs::write(desk.path("none.csv"), "layer,first_frame,last_frame,kind\n").unwrap();
    let unannotated = desk.json("train training --out c.model --network a.model --labels none.csv");
    assert!(number(&unannotated["limits"]["t2"]) > number(&trained["limits"]["t2"]));
}

#[test]
fn contours_are_normal_even_without_commands() {
    let desk = Desk::with("sound", 3);
    (1..=3).for_each(|layer| {
        fs::remove_file(desk.path(format!("sound/XYPT_L000{layer}.csv"))).unwrap()
    });
    let trained = desk.json("train sound --out a.model --steps 100 --alpha 0.0001");
    assert!(number(&trained["provenance"]["anomalous_windows"]) < 50.0, "{trained}");
    assert!(trained["provenance"]["warnings"][0].as_str().unwrap().contains("too little data"));
}

#[test]
fn an_interrupted_run_resumes_to_the_same_model() {
    let desk = Desk::with("sound", 1);
    let line = "train sound --steps 250 --seed 9 --out";
    let mut first = desk
        .command(&format!("{line} a.model"))
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    while !desk.path("a.checkpoint").exists() {
        assert!(first.try_wait().unwrap().is_none(), "it ended without a checkpoint");
        std::thread::sleep(Duration::from_millis(10));
    }
    first.kill().unwrap();
    first.wait().unwrap();

    let (_, log) = desk.run(&format!("{line} a.model"));
    assert!(log.contains("resuming from step") && !desk.path("a.checkpoint").exists(), "{log}");
    desk.json(&format!("{line} b.model"));
    assert!(desk.read("a.model") == desk.read("b.model"));
}

#[test]
fn the_published_presets_tell_a_plain_fault_from_the_process() {
    let desk = Desk::with("sound", 1);
    let plume = "base = 'sound'\n[[placed]]\nkind = 'plume'\nstrength = 1.0\n\
                 extent.run = { layer = 1, first_frame = 300, frames = 60 }";
    fs::write(desk.path("plume.toml"), plume).unwrap();
    desk.json("simulate plume --scenario plume.toml --layers 1 --seed 3");
    // The published network is slow.
    desk.excerpt("sound", 500, "short");
    desk.excerpt("plume", 500, "faulty");
    let [[_, first, last]] = desk.spans("plume/labels.csv")[..] else { panic!("one fault") };
    for (preset, flags, window) in
        [("paper", "--search", 10), ("frame", "--linkage single --cut 9 --min-cluster 5", 1)]
    {
        desk.json(&format!("train short --out a.model --preset {preset} --steps 2 {flags}"));
        let scored = desk.json("score faulty --model a.model --out out");
        assert_eq!(
            number(&scored["windows"]),
            number(&scored["frames_scored"]) - f64::from(window - 1)
        );
        let table = String::from_utf8(desk.read("out/windows.csv")).unwrap();
        let signals = table.lines().skip(1).map(|row| row.split(',').nth(5) == Some("1"));
        let windows: Vec<_> = desk.spans("out/windows.csv").into_iter().zip(signals).collect();
        let share = |holds: &dyn Fn(u64, u64) -> bool| {
            let chosen = windows.iter().filter(|([_, from, to], _)| holds(*from, *to));
            chosen.clone().filter(|(_, signal)| *signal).count() as f64 / chosen.count() as f64
        };
        let inside = share(&|from, to| first <= from && to <= last);
        let outside = share(&|from, to| to < first || last < from);
        assert!(inside > 0.8 && outside < 0.25, "{preset}: {inside} in the fault, {outside} outside");
    }
}

#[test]
fn score_writes_one_feature_row_for_each_window() {
    let desk = Desk::with("faulty", 1);
    let scored = desk.json("score faulty --model demo.model --out out --features");
    let windows = desk.spans("out/windows.csv").len();
    assert!(
        desk.read("out/windows.csv").starts_with(b"layer,first_frame,last_frame,t2,s2,signal,")
    );
    assert_eq!(
        [number(&scored["windows"]), number(&scored["events"])],
        [windows as f64, desk.spans("out/events.csv").len() as f64]
    );
    assert!(
        String::from_utf8_lossy(&desk.read("out/features.npy")[..100])
            .contains(&format!("({windows}, 400"))
    );
}

#[test]
fn frames_lost_at_a_layers_end_are_counted() {
    let desk = Desk::with("sound", 3);
    let whole = number(&desk.json("score sound --model demo.model --out out")["frames"]);
    let stack = desk.read("sound/L0002.npy");
    fs::write(desk.path("sound/L0002.npy"), &stack[..stack.len() - 100 * 120 * 120]).unwrap();
    let cut = desk.json("score sound --model demo.model --out out");
    assert_eq!([number(&cut["frames"]), number(&cut["frames_missing"])], [whole - 100.0, 100.0]);
    fs::write(desk.path("sound/L0003.npy"), "no stack").unwrap();
    assert!(
        number(&desk.json("score sound --model demo.model --out out")["frames_missing"]) > 100.0
    );
}

#[test]
fn bad_input_is_refused_by_name_and_spoils_nothing() {
    let desk = Desk::with("sound", 1);
    desk.json("score sound --model demo.model --out out");
    let earlier = desk.read("out/windows.csv");
    fs::write(desk.path("cut.model"), &desk.read("demo.model")[..9000]).unwrap();
    fs::write(desk.path("dark.pgm"), [b"P5 120 120 255\n".as_slice(), &[6; 14400]].concat())
        .unwrap();
    fs::write(desk.path("small.pgm"), [b"P5 8 8 255\n".as_slice(), &[6; 64]].concat()).unwrap();
    for (line, words) in [
        ("score sound --model cut.model --out out", "cut.model: it is damaged"),
        ("score dark.pgm --model demo.model --out out", "all dark"),
        ("score small.pgm --model demo.model --out out", "8×8 Mono8, but the model is for 120×120"),
        ("train dark.pgm --out a.model", "no melt pool was found"),
        ("train sound --out a.model --alpha 2", "alpha must be"),
        ("train sound --out a.model --pool 500,1", "outside the 120×120 frame"),
        ("train sound --out sound", "it is a folder"),
    ] {
        let refusal = desk.refusal(line);
        assert!(refusal.contains(words), "{line}: {refusal}");
    }
    assert!(desk.read("out/windows.csv") == earlier);
    #[cfg(not(feature = "gpu"))]
    assert!(desk.refusal("bench --preset frame --device gpu").contains("--features gpu"));
}

#[test]
fn bench_measures_the_whole_path_for_another_camera_too() {
    let desk = Desk::with("sound", 1);
    let camera = "base = 'sound'\ncamera = { width = 160, height = 96, bits = 12, magnification = 1.3 }";
    fs::write(desk.path("deep.toml"), camera).unwrap();
    desk.json("simulate deep --scenario deep.toml --layers 1");
    desk.json("train deep --out deep.model --steps 0");
    for model in ["demo.model", "deep.model"] {
        let bench = desk.json(&format!("bench --model {model} --seconds 1"));
        assert!(number(&bench["camera_frames_per_second"]) > 0.0, "{bench}");
    }
    assert!(desk.json("bench --preset frame --seconds 1")["camera_frames_per_second"].is_null());
}

#[test]
fn the_demo_finds_and_names_all_six_faults() {
    let desk = Desk::with("sound", 1);
    let (demo, log) = desk.run("demo --rate 0 --out demo.html");
    let faults = demo["faults"].as_array().unwrap();
    let delays: Vec<_> = faults.iter().map(|fault| number(&fault["found_after_frames"])).collect();
    assert!(delays.len() == 6 && delays.iter().all(|&frames| frames < 60.0), "{demo}");
    for trouble in ["Spatter in", "Low energy in", "Overheating in", "Plume in"] {
        assert!(log.contains(trouble), "{trouble}: {log}");
    }
    assert!(String::from_utf8(desk.read("demo.html")).unwrap().contains("Overheating in"));
}

#[test]
fn the_demo_says_at_what_rate_it_streams() {
    let (demo, log) = Desk::with("sound", 1).run("demo --out demo.html");
    let rate_hz = number(&demo["rate_hz"]);
    assert!(rate_hz <= 10_000.0 && log.contains(&format!("build at {rate_hz} frames/s")), "{log}");
}
