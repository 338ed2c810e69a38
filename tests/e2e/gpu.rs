//! Training and scoring on whatever GPU adapter there is.

use meltwatch_detect::{
    Preset,
    internal::{Input, Readouts},
};
use meltwatch_kernel::{CONTEXT, PixelScale, Weights};
use meltwatch_net::Processor;

use crate::workspace::{Workspace, number};

/// The greatest difference between a statistic on the GPU and on the CPU, as a share of its limit.
const TOLERANCE: f64 = 1e-3;

#[test]
fn scores_agree_with_the_cpu() {
    let workspace = Workspace::with("sound", 1);
    workspace.excerpt("sound", 300, "short");
    let [on_cpu, on_gpu] = ["cpu", "gpu"].map(|device| {
        let scored = workspace
            .json(&format!("score short --model demo.model --out {device} --device {device}"));
        assert!(scored["device"].as_str().unwrap().starts_with(device), "{scored}");
        let mut table = csv::Reader::from_path(workspace.path(device).join("windows.csv")).unwrap();
        table
            .deserialize()
            .map(Result::unwrap)
            .collect::<Vec<std::collections::HashMap<String, String>>>()
    });
    assert!(on_cpu.len() > 40 && on_cpu.len() == on_gpu.len());
    for (cpu, gpu) in on_cpu.iter().zip(&on_gpu) {
        for (statistic, limit) in [
            ("t2", "t2_limit"),
            ("s2", "s2_upper_limit"),
            ("lasting", "lasting_limit"),
            ("motion", "motion_limit"),
        ] {
            let [a, b, limit] = [&cpu[statistic], &gpu[statistic], &cpu[limit]]
                .map(|cell| cell.parse::<f64>().unwrap());
            assert!(
                (a - b).abs() <= TOLERANCE * limit,
                "{statistic}: {a} on the CPU, {b} on the GPU"
            );
        }
    }
}

/// The published network needs more than the 128 MiB of a buffer that Vulkan guarantees, unless its
/// batches are made smaller.
#[test]
fn every_preset_runs_within_the_adapters_limits_and_agrees_with_the_cpu() {
    for preset in [Preset::Realtime, Preset::Paper, Preset::Frame] {
        let architecture = preset.architecture();
        let (weights, pixels) =
            (Weights::random(architecture.clone(), 1).unwrap(), architecture.pixels());
        let scale = PixelScale { mean: vec![0.0; pixels], weight: vec![10.0; pixels] };
        let pictures: Vec<_> =
            (0..architecture.window * pixels).map(|at| (at * at % 251) as u8).collect();
        // Making the engine runs the largest batch.
        let [on_cpu, on_gpu] = [Processor::cpu(), Processor::gpu().unwrap()].map(|processor| {
            let mut readouts = Readouts::new(&architecture);
            let engine = processor.engine_from_parts(&weights, &scale).unwrap();
            let contexts = vec![[0.5; CONTEXT]; architecture.window];
            engine
                .run(Input { pictures: &pictures, contexts: &contexts }, &[0], &mut readouts)
                .unwrap();
            let row = readouts.iter().next().unwrap();
            [row.bottleneck, row.evidence, row.squares, row.excess, row.map].concat()
        });
        for (a, b) in on_cpu.iter().zip(&on_gpu) {
            assert!(
                (a - b).abs() <= TOLERANCE as f32 * (1.0 + a.abs()),
                "{preset}: {a} against {b}"
            );
        }
    }
}

#[test]
fn bench_says_that_the_results_are_right() {
    let measured =
        Workspace::with("sound", 1).json("bench --preset frame --device gpu --seconds 1");
    assert!(number(&measured["difference_from_cpu"]) <= TOLERANCE, "{measured}");
}

#[test]
fn a_few_steps_of_training_lead_where_the_cpus_do() {
    let workspace = Workspace::with("sound", 1);
    workspace.excerpt("sound", 200, "short");
    std::fs::write(workspace.path("none.csv"), "layer,first_frame,last_frame,kind\n").unwrap();
    let limit = |device: &str, steps: u32| {
        let trained = workspace.json(&format!(
            "train short --out a.model --labels none.csv --steps {steps} --device {device}"
        ));
        assert!(trained["device"].as_str().unwrap().starts_with(device), "{trained}");
        number(&trained["limits"]["lasting"])
    };
    let (barely_trained, on_cpu, on_gpu) = (limit("cpu", 1), limit("cpu", 5), limit("gpu", 5));
    assert!(
        (on_gpu - on_cpu).abs() < 0.05 * (barely_trained - on_cpu).abs(),
        "{barely_trained}, {on_cpu}, {on_gpu}"
    );
}

#[cfg(target_os = "linux")]
#[test]
fn without_an_adapter_auto_takes_the_cpu_and_gpu_says_what_to_do() {
    let workspace = Workspace::with("sound", 1);
    workspace.excerpt("sound", 30, "short");
    let score = |device: &str| {
        let mut command = workspace
            .command(&format!("score short --model demo.model --out out --device {device}"));
        let no_drivers = ["VK_DRIVER_FILES", "VK_ICD_FILENAMES", "__EGL_VENDOR_LIBRARY_FILENAMES"]
            .map(|name| (name, "/nonexistent"));
        command.envs(no_drivers).output().unwrap()
    };
    assert!(String::from_utf8_lossy(&score("auto").stdout).contains("on the cpu"));
    let refusal = String::from_utf8(score("gpu").stderr).unwrap();
    assert!(
        refusal.contains("no GPU adapter was found") && refusal.contains("--device cpu"),
        "{refusal}"
    );
}
