//! What the tests share.

use std::path::{Path, PathBuf};
use std::process::Command;

/// The binary under test.
pub(crate) fn meltwatch() -> Command {
    Command::new(env!("CARGO_BIN_EXE_meltwatch"))
}

/// The model that fits the simulator's default camera.
pub(crate) fn demo_model() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../../models/demo.model")
}
