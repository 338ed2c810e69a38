//! What lies beside the frames in the folder of a camera that the service has recorded.

use std::fs::{self, File};
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use meltwatch_frames::Mark;

use crate::error::InFile;
use crate::{BuildError, read_text};

/// The folder of one camera's recording of one run of a build.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct CameraFolder(PathBuf);

impl CameraFolder {
    /// The folder at `path`, which need not be there yet.
    pub fn new(path: impl Into<PathBuf>) -> Self {
        Self(path.into())
    }

    /// Where it is.
    pub fn path(&self) -> &Path {
        &self.0
    }

    /// The file that names the machine, the build and the camera.
    pub fn description_file(&self) -> PathBuf {
        self.0.join("recording.json")
    }

    /// The copy of the model that judged the frames as they came, if one did.
    pub fn model_file(&self) -> PathBuf {
        self.0.join("served.model")
    }

    /// The file of the marks, which has one JSON object in each line.
    pub fn marks_file(&self) -> PathBuf {
        self.0.join("marks.jsonl")
    }

    /// Adds what a reviewer has said.
    pub fn add_mark(&self, mark: &Mark) -> Result<(), BuildError> {
        let path = self.marks_file();
        let mut line = serde_json::to_string(mark).writing(&path)? + "\n";
        if fs::read(&path).is_ok_and(|old| old.last().is_some_and(|&end| end != b'\n')) {
            line.insert(0, '\n');
        }
        let append =
            |mut file: File| file.write_all(line.as_bytes()).and_then(|()| file.sync_data());
        File::options().append(true).create(true).open(&path).and_then(append).writing(&path)
    }

    /// What reviewers have said. Of several marks of the same frames, only the latest counts.
    pub fn marks(&self) -> Result<Vec<Mark>, BuildError> {
        let (path, mut marks) = (self.marks_file(), Vec::<Mark>::new());
        if path.metadata().is_err_and(|error| error.kind() == ErrorKind::NotFound) {
            return Ok(marks);
        }
        for (number, line) in
            (1..).zip(read_text(&path)?.lines()).filter(|it| !it.1.trim().is_empty())
        {
            let mark: Mark = serde_json::from_str(line)
                .map_err(|error| format!("line {number}: {error}"))
                .reading(&path)?;
            marks.retain(|earlier| !is_of_same(earlier, &mark));
            marks.push(mark);
        }
        Ok(marks)
    }
}

/// An indication stays the same while it grows into further layers.
fn is_of_same(earlier: &Mark, later: &Mark) -> bool {
    let layer = earlier.first_layer.max(later.first_layer);
    match (earlier.frames, later.frames) {
        (Some([first, _]), Some([other, _])) => {
            [earlier, later].iter().all(|it| it.covers(layer, first.max(other), None))
        }
        (None, None) => layer <= earlier.last_layer && later.covers(layer, 0, earlier.position),
        _ => false,
    }
}
