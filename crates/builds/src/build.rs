//! A recorded build and its layers.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use meltwatch_frames::{Frame, FrameInfo};

use crate::error::InFile;
use crate::names::Kind;
use crate::recording::Recording;
use crate::source::spread;
use crate::storage::OpenArchive;
use crate::walk::{Found, walk};
use crate::{BuildError, Layer, PassedOver, ReadOptions, layout};

/// A video has to be decoded from its start and a zipped file unpacked, so few layers are sampled.
const SAMPLED_LAYERS: usize = 8;
const MAX_SAMPLE_BYTES: usize = 256 << 20;

/// A recorded build: a folder, a zip file, or a single file of frames.
#[derive(Debug)]
pub struct Build {
    path: PathBuf,
    name: String,
    layers: Vec<Layer>,
    passed_over: Vec<PassedOver>,
    _archive: Option<Arc<OpenArchive>>,
}

impl Build {
    /// Finds the layers under `path` and the scan commands of each.
    ///
    /// Fails if there is no layer, or none that can be read.
    pub fn open(path: &Path, options: &ReadOptions) -> Result<Self, BuildError> {
        let name = name_of(path)?;
        let mut found = walk(path, &name, options)?;
        let mut recordings = layout::arrange(&mut found, options)?;
        if recordings.is_empty() {
            return Err(BuildError::Empty { path: path.into(), cause: why_empty(&found, options) });
        }
        if let Err(error) = recordings[0].open()
            && recordings[1..].iter().all(|recording| recording.open().is_err())
        {
            return Err(error);
        }
        forget_lone_part(&mut recordings);
        tell_of_missing_commands(&name, &recordings);

        let layers = recordings.chunk_by(|a, b| a.layer == b.layer);
        let layers = layers.map(|recordings| Layer::new(recordings, options.strict)).collect();
        let Found { mut passed_over, archive, .. } = found;
        passed_over.sort_by(|a, b| a.path.cmp(&b.path));
        Ok(Self { path: path.into(), name, layers, passed_over, _archive: archive })
    }

    /// The name of the folder, or of the file without its extension.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The layers that were asked for, by rising number. There is at least one.
    pub fn layers(&self) -> &[Layer] {
        &self.layers
    }

    /// The files and folders that are not read.
    pub fn passed_over(&self) -> &[PassedOver] {
        &self.passed_over
    }

    /// About `count` frames spread over the build, or fewer if they would take more than 256 MiB.
    ///
    /// Which frames they are depends only on how many each layer has, not on how they are stored.
    /// Scan commands are not read, and damaged frames are left out without a word.
    pub fn sample(&self, count: usize) -> Result<Vec<Frame>, BuildError> {
        let recordings: Vec<_> =
            self.layers.iter().flat_map(Layer::recordings_with_start).collect();
        let chosen = recordings.len().min(SAMPLED_LAYERS).min(count.max(1));
        let (mut frames, mut damage) = (Vec::new(), None);
        for at in spread(chosen as u64, recordings.len() as u64) {
            let (recording, start) = recordings[at as usize];
            let Ok(mut source) = recording.open().map_err(|error| damage = Some(error)) else {
                continue;
            };
            let format = source.format();
            let share = count.min(MAX_SAMPLE_BYTES / format.byte_len()).div_ceil(chosen);
            let mut readable_from = 0;
            for index in spread(share as u64, source.stored_len()) {
                if index < readable_from {
                    continue;
                }
                match source.read(index, false) {
                    Ok(data) => {
                        let (layer, index) = (recording.layer, start + index);
                        let info = FrameInfo { layer, index, ..FrameInfo::default() };
                        frames.push(Frame::new(info, format, data).reading(&self.path)?);
                    }
                    Err(lost) => (readable_from, damage) = (index + lost.frames, Some(lost.error)),
                }
            }
        }
        damage.filter(|_| frames.is_empty()).map_or(Ok(frames), Err)
    }
}

fn name_of(path: &Path) -> Result<String, BuildError> {
    // `.` and `..` have a name only once they are resolved, but a link is to keep its own.
    let resolved = path.canonicalize().reading(path)?;
    let named = if path.file_name().is_some() { path } else { &resolved };
    let is_file = !path.is_dir() && Kind::of(named) != Kind::Other;
    let name = if is_file { named.file_stem() } else { named.file_name() };
    Ok(name.map_or("build".into(), |name| name.to_string_lossy().into_owned()))
}

fn why_empty(found: &Found, options: &ReadOptions) -> String {
    let others = found.unwanted_layers.iter();
    if let (Some(range), Some(first), Some(last)) =
        (options.layers, others.clone().min(), others.max())
    {
        return format!("its layers run from {first} to {last}, and none is in the range {range}");
    }
    let wanted =
        "it holds no images (BMP, PNG, TIFF, JPEG, PGM), .npy stacks or videos (AVI, MP4, MKV)";
    match &found.passed_over[..] {
        [] => wanted.into(),
        [only] => format!("{wanted}; {} was passed over ({})", only.path, only.reason),
        [first, rest @ ..] => {
            format!("{wanted}; {} and {} more were passed over", first.path, rest.len())
        }
    }
}

/// `Part01` in the names of a build with one part tells nothing apart. Without it, results are the
/// same however the files are named.
fn forget_lone_part(recordings: &mut [Recording]) {
    let parts = recordings.iter().flat_map(|recording| {
        recording.tables.iter().map(|table| table.address.part).chain([recording.part])
    });
    if parts.flatten().collect::<BTreeSet<_>>() == BTreeSet::from([1]) {
        for recording in recordings {
            recording.part = None;
            recording.tables.iter_mut().for_each(|table| table.address.part = None);
        }
    }
}

fn tell_of_missing_commands(name: &str, recordings: &[Recording]) {
    let without: Vec<_> =
        recordings.iter().filter(|recording| recording.tables.is_empty()).collect();
    if without.len() == recordings.len() {
        tracing::info!("{name} has no scan commands, so its frames have no positions");
    } else {
        for recording in without {
            let path = recording.path();
            tracing::warn!(
                "{} has no scan commands, so its frames have no positions",
                path.display()
            );
        }
    }
}
