//! The folder of all recordings: one folder for each run of a build, with one for each camera, within a
//! budget of bytes.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::SystemTime;

use meltwatch_builds::{CameraFolder, LayerWriter};
use meltwatch_frames::{FrameInfo, Mark};
use serde::{Deserialize, Serialize};

use crate::lock::lock;
use crate::terms::Terms;
use crate::{RecordConfig, ServiceError};

/// So much of the disk is left to the journal and to others, or a twentieth of a small one.
const RESERVE_BYTES: u64 = 256 << 20;
/// The characters of a name that go into a folder's name.
const NAME_CHARS: usize = 48;

/// What `recording.json` holds.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
struct Description {
    machine: String,
    build: String,
    camera: String,
    format: String,
    /// The number of each stream in the journal, and the camera's own name for it.
    streams: Vec<(u64, String)>,
}

pub(crate) struct Folders {
    pub(super) config: RecordConfig,
    state: Mutex<State>,
}

struct State {
    bytes: u64,
    /// The cameras' folders that are being written.
    open: Vec<PathBuf>,
}

impl Folders {
    pub(crate) fn open(config: &RecordConfig) -> Result<Self, ServiceError> {
        let refuse = |cause: String| ServiceError::Record { path: config.folder.clone(), cause };
        if !(0.0..=1.0).contains(&config.sample) {
            return Err(refuse(format!("a sample of {} is no share from 0 to 1", config.sample)));
        }
        let probe = config.folder.join(".writable");
        let is_writable = fs::create_dir_all(&config.folder).and_then(|()| fs::write(&probe, ""));
        is_writable
            .and_then(|()| fs::remove_file(&probe))
            .map_err(|error| refuse(error.to_string()))?;
        let state = State {
            bytes: runs(&config.folder).map(|(run, _)| bytes_in(&run)).sum(),
            open: Vec::new(),
        };
        Ok(Self { config: config.clone(), state: Mutex::new(state) })
    }

    /// The folder for a `stream` that begins with the `first` frame. It goes on with the build's latest run,
    /// unless its camera starts over.
    pub(super) fn enter(
        &self,
        (stream, terms): (u64, &Terms),
        first: &FrameInfo,
    ) -> io::Result<CameraFolder> {
        let (mut state, source) = (lock(&self.state), &terms.source);
        let is_of_build =
            |it: &Description| (&it.machine, &it.build) == (&source.machine, &source.build);
        let latest = runs(&self.config.folder)
            .rfind(|(_, cameras)| cameras.iter().any(|(_, it)| is_of_build(it)));
        let goes_on = |(folder, own): &(CameraFolder, Description)| {
            let is_resumed =
                own.streams.iter().any(|(_, id)| terms.is_resumable() && *id == terms.stream_id);
            own.format == terms.format.to_string()
                && (is_resumed || comes_after(folder.path(), terms, first))
        };
        let earlier = latest.and_then(|(run, cameras)| {
            match cameras.into_iter().find(|(_, it)| it.camera == source.camera) {
                Some(own) => goes_on(&own).then_some(own),
                None => Some((
                    CameraFolder::new(unused(&run, &file_name(&source.camera))),
                    Description::default(),
                )),
            }
        });
        let (folder, Description { mut streams, .. }) = earlier.unwrap_or_else(|| {
            let time =
                humantime::format_rfc3339_seconds(SystemTime::now()).to_string().replace(':', "");
            let name =
                format!("{time}_{}_{}", file_name(&source.machine), file_name(&source.build));
            let run = unused(&self.config.folder, &name);
            (CameraFolder::new(run.join(file_name(&source.camera))), Description::default())
        });
        streams.retain(|(number, _)| *number != stream);
        streams.push((stream, terms.stream_id.clone()));
        let (machine, build, camera) =
            (source.machine.clone(), source.build.clone(), source.camera.clone());
        let description =
            Description { machine, build, camera, format: terms.format.to_string(), streams };
        let draft = folder.path().join(".description");
        fs::create_dir_all(folder.path())?;
        fs::write(&draft, serde_json::to_vec_pretty(&description)?)?;
        fs::rename(&draft, folder.description_file())?;
        state.open.push(folder.path().to_owned());
        Ok(folder)
    }

    pub(super) fn leave(&self, folder: &CameraFolder) {
        let mut state = lock(&self.state);
        if let Some(at) = state.open.iter().position(|open| open == folder.path()) {
            state.open.remove(at);
        }
    }

    /// Makes room for so many `bytes`. The oldest runs go for that, but none that is being written or has marks.
    pub(super) fn claim(&self, bytes: u64) -> Result<(), String> {
        let (mut state, root) = (lock(&self.state), &self.config.folder);
        if is_nearly_full(root, bytes) {
            return Err("the disk is full".to_owned());
        }
        if state.bytes + bytes > self.config.bytes {
            // Someone may have moved recordings away.
            state.bytes = runs(root).map(|(run, _)| bytes_in(&run)).sum();
        }
        while state.bytes + bytes > self.config.bytes {
            let is_needed = |(it, _): &(CameraFolder, _)| {
                state.open.iter().any(|open| open == it.path()) || it.marks_file().exists()
            };
            let oldest = runs(root).find(|(_, cameras)| !cameras.iter().any(is_needed));
            let (run, _) = oldest
                .ok_or("the budget is used up by recordings that are running or have marks")?;
            let freed = bytes_in(&run);
            fs::remove_dir_all(&run)
                .map_err(|error| format!("the oldest recording cannot be removed: {error}"))?;
            tracing::info!(run = %run.display(), "removed the oldest recording, to keep within the budget");
            state.bytes = state.bytes.saturating_sub(freed);
        }
        state.bytes += bytes;
        Ok(())
    }

    pub(super) fn release(&self, bytes: u64) {
        let mut state = lock(&self.state);
        state.bytes = state.bytes.saturating_sub(bytes);
    }

    /// Puts a reviewer's `mark` beside the frames of the run that has this `stream`, if that was recorded.
    pub(crate) fn add_mark(&self, stream: u64, mark: &Mark) {
        let _no_removal = lock(&self.state);
        let has_stream = |(_, own): &(_, Description)| own.streams.iter().any(|it| it.0 == stream);
        let run = runs(&self.config.folder).rfind(|(_, cameras)| cameras.iter().any(has_stream));
        for (folder, own) in run.into_iter().flat_map(|(_, cameras)| cameras) {
            if ["", &own.camera].contains(&mark.camera.as_str())
                && let Err(error) = folder.add_mark(mark)
            {
                tracing::error!("a mark is in the journal, but not in the recording: {error}");
            }
        }
    }
}

/// The service's own folders in `root`, oldest first, each with its cameras.
fn runs(
    root: &Path,
) -> impl DoubleEndedIterator<Item = (PathBuf, Vec<(CameraFolder, Description)>)> {
    let camera = |folder: CameraFolder| {
        let description =
            serde_json::from_slice(&fs::read(folder.description_file()).ok()?).ok()?;
        Some((folder, description))
    };
    entries(root).into_iter().filter_map(move |run| {
        let cameras =
            Vec::from_iter(entries(&run).into_iter().map(CameraFolder::new).filter_map(camera));
        (!cameras.is_empty()).then_some((run, cameras))
    })
}

fn entries(folder: &Path) -> Vec<PathBuf> {
    let mut all =
        Vec::from_iter(fs::read_dir(folder).into_iter().flatten().flatten().map(|it| it.path()));
    all.sort();
    all
}

fn bytes_in(path: &Path) -> u64 {
    match path.symlink_metadata() {
        Ok(found) if found.is_dir() => entries(path).iter().map(|entry| bytes_in(entry)).sum(),
        found => found.map_or(0, |file| file.len()),
    }
}

/// Whether the `first` frame of a stream follows all frames in a camera's `folder`.
fn comes_after(folder: &Path, terms: &Terms, first: &FrameInfo) -> bool {
    let recorded = entries(folder).into_iter().filter_map(|file| {
        let layer: u32 = file.file_stem()?.to_str()?.strip_prefix('L')?.parse().ok()?;
        (file.metadata().ok()?.len() > LayerWriter::bytes_for(terms.format, 1)).then_some(layer)
    });
    recorded.max().is_none_or(|last| first.layer > last || first.layer == last && first.index > 0)
}

/// A user's `name` as part of a file's name: no separator, no leading dot, and nothing for a shell to expand.
fn file_name(name: &str) -> String {
    let safe = |(at, it): (usize, char)| {
        if it.is_ascii_alphanumeric() || at > 0 && it == '-' { it } else { '_' }
    };
    name.chars().take(NAME_CHARS).enumerate().map(safe).collect()
}

fn unused(parent: &Path, name: &str) -> PathBuf {
    let names =
        std::iter::once(name.to_owned()).chain((2..).map(|number| format!("{name}_{number}")));
    names.map(|name| parent.join(name)).find(|path| !path.exists()).unwrap_or_default()
}

#[cfg(unix)]
fn is_nearly_full(folder: &Path, bytes: u64) -> bool {
    rustix::fs::statvfs(folder).is_ok_and(|disk| {
        let [all, free] =
            [disk.f_blocks, disk.f_bavail].map(|blocks| blocks.saturating_mul(disk.f_frsize));
        free < bytes + RESERVE_BYTES.min(all / 20)
    })
}

/// Elsewhere, the write that fails tells.
#[cfg(not(unix))]
fn is_nearly_full(_: &Path, _: u64) -> bool {
    false
}

#[test]
fn a_name_stays_within_its_folder() {
    assert_eq!(
        ["../etc", "-rf", "job 7/ä", "laser-1"].map(file_name),
        ["___etc", "_rf", "job_7__", "laser-1"]
    );
}
