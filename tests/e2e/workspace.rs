//! Runs commands that work on files.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::Value;
use tempfile::TempDir;

use crate::support::{demo_model, meltwatch};

/// A folder to run commands in.
pub(crate) struct Workspace(TempDir);

impl Workspace {
    /// With a simulated build of `layers` layers, named after its scenario.
    pub(crate) fn with(scenario: &str, layers: u32) -> Self {
        let workspace = Self(tempfile::tempdir().unwrap());
        fs::copy(demo_model(), workspace.path("demo.model")).unwrap();
        workspace
            .json(&format!("simulate {scenario} --scenario {scenario} --layers {layers} --seed 3"));
        workspace
    }

    pub(crate) fn command(&self, line: &str) -> std::process::Command {
        let mut command = meltwatch();
        command.current_dir(&self.0).args(line.split(' ')).env("MELTWATCH_DEVICE", "cpu");
        command
    }

    /// The command's result and its log.
    pub(crate) fn run(&self, line: &str) -> (Value, String) {
        let output = self.command(line).arg("--json").output().unwrap();
        let log = String::from_utf8(output.stderr).unwrap();
        assert!(output.status.success(), "{line}: {log}");
        (serde_json::from_slice(&output.stdout).unwrap(), log)
    }

    pub(crate) fn json(&self, line: &str) -> Value {
        self.run(line).0
    }

    pub(crate) fn refusal(&self, line: &str) -> String {
        let output = self.command(line).output().unwrap();
        assert_eq!(output.status.code(), Some(1), "{line}");
        String::from_utf8(output.stderr).unwrap()
    }

    pub(crate) fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.0.path().join(name)
    }

    /// Writes the first frames of a build as a folder of images.
    pub(crate) fn excerpt(&self, build: &str, frames: usize, name: &str) {
        let stack = self.read(format!("{build}/L0001.npy"));
        let header = 10 + usize::from(u16::from_le_bytes([stack[8], stack[9]]));
        fs::create_dir(self.path(name)).unwrap();
        for (index, pixels) in stack[header..].chunks(120 * 120).take(frames).enumerate() {
            fs::write(
                self.path(format!("{name}/{index}.pgm")),
                [b"P5 120 120 255\n", pixels].concat(),
            )
            .unwrap();
        }
    }

    pub(crate) fn read(&self, name: impl AsRef<Path>) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    /// The layer, first frame and last frame of each row.
    pub(crate) fn spans(&self, name: &str) -> Vec<[u64; 3]> {
        let text = String::from_utf8(self.read(name)).unwrap();
        let span =
            |line: &str| [0, 1, 2].map(|at| line.split(',').nth(at).unwrap().parse().unwrap());
        text.lines().skip(1).map(span).collect()
    }
}

pub(crate) fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}
