//! `serve`, `replay`, `events`, `alarms` and `report`, as separate processes.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};
use std::thread::sleep;
use std::time::{Duration, Instant};

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use serde_json::Value;
use tempfile::TempDir;

use crate::support::{demo_model, meltwatch};

/// Ends with the test, however that ends.
struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        self.0.kill().and_then(|()| self.0.wait()).ok();
    }
}

/// A folder with a faulty build of two layers, in which a service may be running.
struct Site {
    folder: TempDir,
    url: String,
}

impl Site {
    fn new() -> Self {
        let site = Self { folder: tempfile::tempdir().unwrap(), url: "127.0.0.1:0".into() };
        fs::copy(demo_model(), site.path("site.model")).unwrap();
        site.succeed("simulate build --scenario faulty --layers 2");
        site
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    fn command(&self, line: &str) -> Command {
        let mut command = meltwatch();
        command.args(line.split(' ')).current_dir(&self.folder).env("MELTWATCH_TO", &self.url);
        command
    }

    /// On the port that it had before, if any.
    fn serve(&mut self, flags: &str) -> Running {
        let listen = self.url.trim_start_matches("http://");
        let line =
            format!("serve --model site.model --listen {listen} --http 127.0.0.1:0 {flags}--json");
        let log = File::create(self.path("serve.log")).unwrap();
        let child = self.command(&line).stdout(Stdio::piped()).stderr(log).spawn();
        let mut service = Running(child.unwrap());
        let first_line = BufReader::new(service.0.stdout.take().unwrap()).lines().next();
        let first_line = first_line.unwrap_or_else(|| panic!("{}", self.log())).unwrap();
        self.url = parse(&first_line)[0]["grpc"].as_str().unwrap().to_owned();
        service
    }

    fn log(&self) -> String {
        fs::read_to_string(self.path("serve.log")).unwrap()
    }

    fn spawn(&self, line: &str, out: &str) -> Running {
        let out = File::create(self.path(out)).unwrap();
        Running(self.command(line).stdout(out).stderr(Stdio::null()).spawn().unwrap())
    }

    fn succeed(&self, line: &str) -> String {
        let Output { status, stdout, stderr } = self.command(line).output().unwrap();
        assert!(status.success(), "{line}: {}", String::from_utf8_lossy(&stderr));
        String::from_utf8(stdout).unwrap()
    }

    fn fail(&self, line: &str) -> String {
        let Output { status, stderr, .. } = self.command(line).output().unwrap();
        assert_eq!(status.code(), Some(1), "{line}");
        String::from_utf8(stderr).unwrap()
    }

    fn json(&self, line: &str) -> Vec<Value> {
        parse(&self.succeed(&format!("{line} --json")))
    }
}

fn parse(lines: &str) -> Vec<Value> {
    lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn until(mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(120);
    while !holds() {
        assert!(Instant::now() < deadline, "it never happened");
        sleep(Duration::from_millis(10));
    }
}

fn lines_in(path: &Path) -> usize {
    fs::read_to_string(path).unwrap().matches('\n').count()
}

/// The six columns that `windows.csv` and `replay --verdicts` share.
fn verdicts(path: &Path) -> Vec<Vec<f32>> {
    let row = |line: &str| line.split(',').take(6).map(|cell| cell.parse().unwrap()).collect();
    fs::read_to_string(path).unwrap().lines().skip(1).map(row).collect()
}

#[test]
fn verdicts_over_grpc_equal_those_of_score_however_they_are_batched() {
    let mut site = Site::new();
    let _service = site.serve("");
    site.succeed("score build --model site.model --out scored");
    let expected = verdicts(&site.path("scored/windows.csv"));
    assert!(expected.len() > 500);
    for batch in [1, 33, 500] {
        site.succeed(&format!("replay build --rate 0 --batch {batch} --verdicts got.csv"));
        assert!(verdicts(&site.path("got.csv")) == expected, "{batch} frames a batch");
    }
}

#[test]
fn a_replayed_build_raises_alarms_that_can_be_watched_acknowledged_and_reported() {
    let mut site = Site::new();
    let _service = site.serve("");
    let _watch = site.spawn("alarms watch --after 0", "watched");
    let once = site.json("replay build --rate 0").remove(0);
    let twice = site.json("replay build --rate 50000 --repeat 2 --name again").remove(0);
    let count = |name: &str| twice[format!("frames_{name}")].as_u64().unwrap();
    assert_eq!(count("sent"), 2 * once["frames_sent"].as_u64().unwrap());
    assert_eq!(count("sent"), count("scored") + count("dark") + count("unscored"));
    assert!(twice["latency_p99_ms"].as_f64() > Some(0.0) && twice["frames_per_second"].is_f64());

    let active = site.json("alarms list --build build");
    assert_eq!((&active[0]["id"], &active[0]["machine"]), (&1.into(), &"replay".into()));
    assert_eq!(site.json("alarms shelve 1 --for 30m --by kim")[0]["shelved"]["by"], "kim");
    assert!(site.fail("alarms shelve 1 --for 30days --by kim").contains("at most"));
    site.succeed("alarms shelve 1 --for 0s --by kim");
    site.succeed("alarms ack 1 --by kim --comment seen");
    assert_eq!(site.json("alarms list --build build").len(), active.len() - 1);
    assert!(site.fail("alarms ack 1 --by kim").contains("no active alarm 1"));

    for (login, verb, field, by) in
        [("", "shelve", "shelved", "operator"), ("lee", "ack", "acknowledged", "lee")]
    {
        let mut command = site.command(&format!("alarms {verb} 2 --json"));
        let printed = command.env("USER", "").env("LOGNAME", login).output().unwrap().stdout;
        assert_eq!(parse(&String::from_utf8(printed).unwrap())[0][field]["by"], by);
    }

    let history = site.succeed("alarms list --after 0");
    assert!(
        history.contains("alarm 1 raised") && history.contains("acknowledged by kim (\"seen\")")
    );
    until(|| fs::read_to_string(site.path("watched")).unwrap() == history);

    site.succeed("report --build build --out build.html");
    let page = fs::read_to_string(site.path("build.html")).unwrap();
    assert!(page.contains(&format!(r#""scored":{}"#, once["frames_scored"])));
    assert!(site.fail("report --build other --out other.html").contains("has no layer"));
}

#[test]
fn after_twenty_kills_a_resuming_subscriber_has_every_entry_once_and_in_order() {
    let (mut site, mut random) = (Site::new(), Xoshiro256PlusPlus::seed_from_u64(9));
    // Each fault is an alarm of its own.
    fs::write(site.path("policy.toml"), "alarms.off_delay_frames = 20").unwrap();
    let mut service = site.serve("--policy policy.toml ");
    let _watchers =
        ["events", "alarms"].map(|log| site.spawn(&format!("{log} watch --after 0 --json"), log));
    for _ in 0..20 {
        let recorded = site.json("alarms list --after 0").len();
        let camera = site.spawn("replay build --rate 0 --repeat 1000", "replayed");
        until(|| !site.json(&format!("alarms list --after {recorded}")).is_empty());
        sleep(Duration::from_micros(random.gen_range(0..150_000)));
        drop(service);
        // Or it would resume, and add entries while the journal is compared below.
        drop(camera);
        service = site.serve("--policy policy.toml ");
    }
    for log in ["events", "alarms"] {
        let journal = site.json(&format!("{log} list --after 0"));
        let numbers: Vec<_> =
            journal.iter().filter_map(|entry| entry["sequence"].as_u64()).collect();
        assert!(numbers.len() >= 10, "too few {log} to tell: {numbers:?}");
        assert_eq!(numbers, Vec::from_iter(1..=journal.len() as u64), "{log}");
        until(|| lines_in(&site.path(log)) >= journal.len());
        assert!(parse(&fs::read_to_string(site.path(log)).unwrap()) == journal, "{log}");
    }
}

#[cfg(unix)]
#[test]
fn signals_load_the_model_again_and_stop_the_service() {
    let mut site = Site::new();
    let mut service = site.serve("");
    let pid = service.0.id();
    let signal = |name| Command::new("sh").args(["-c", &format!("kill -{name} {pid}")]).status();

    fs::write(site.path("site.model"), "not a model").unwrap();
    signal("HUP").unwrap();
    until(|| {
        site.log().lines().any(|line| line.contains("kept the old") && line.contains("site.model"))
    });
    site.succeed("replay build --rate 0 --layers 1");
    fs::copy(demo_model(), site.path("site.model")).unwrap();
    signal("HUP").unwrap();
    until(|| site.log().contains("loaded the model"));

    signal("TERM").unwrap();
    assert!(service.0.wait().unwrap().success());
}

#[test]
fn secrets_come_from_files_or_the_environment_and_are_never_logged() {
    const SECRET: &str = "correct-horse-battery";
    let mut site = Site::new();
    fs::write(site.path("tokens"), format!("\u{feff}panel read,acknowledge {SECRET}\r\n")).unwrap();
    fs::write(site.path("token"), format!("{SECRET}\n")).unwrap();
    let _service = site.serve("--tokens-file tokens ");
    assert!(site.fail("alarms watch").contains("token is required"));
    assert!(site.fail("replay build --token-file token").contains("lacks the right ingest"));
    assert!(site.command("events list").env("MELTWATCH_TOKEN", SECRET).status().unwrap().success());
    assert!(!site.log().contains(SECRET));
}

#[test]
fn a_service_that_cannot_start_says_why() {
    let mut site = Site::new();
    fs::write(site.path("policy.toml"), "[fault]\nlong_frame = 9").unwrap();
    let _first = site.serve("");
    for (flags, cause) in [
        ("", "another service is using the journal"),
        (" --policy policy.toml", "fault.long_frame"),
        (" --tls-cert policy.toml --tls-key policy.toml", "policy.toml: it holds no certificate"),
    ] {
        let line =
            format!("serve --model site.model --listen 127.0.0.1:0 --http 127.0.0.1:0{flags}");
        let message = site.fail(&line);
        assert!(message.contains(cause), "{message}");
    }
}
