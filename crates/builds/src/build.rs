//! A recorded build and its layers.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use meltwatch_frames::{Frame, FrameFormat, FrameInfo, Mark};

use crate::error::InFile;
use crate::finding::clip::Clip;
use crate::finding::recording::Recording;
use crate::finding::walk::{FoundFiles, walk};
use crate::finding::{job, layout};
use crate::formats::hints;
use crate::formats::kind::Kind;
use crate::formats::source::spread;
use crate::names::mentions;
use crate::options::Decoding;
use crate::storage::{self, OpenArchive};
use crate::{
    BuildError, CameraFolder, FormatOptions, Layer, MissingLayer, PassedOver, ReadOptions,
};

/// A video has to be decoded from its start and a zipped file unpacked, so few layers are sampled.
const SAMPLED_LAYERS: usize = 8;
const MAX_SAMPLE_BYTES: usize = 256 << 20;
/// Past this many warnings of frames that are passed over, they are only counted.
const MAX_NAMED: usize = 20;
/// Words in the paths of pictures that are not the melt-pool camera's, whatever their size.
const OTHER_PICTURES: [&str; 8] = [
    "layer cam",
    "layer_cam",
    "layercam",
    "powder bed",
    "powderbed",
    "powder_bed",
    "thumbnail",
    "preview",
];

/// A recorded build: a folder, a zip file, or a single file of frames.
#[derive(Debug)]
pub struct Build {
    path: PathBuf,
    name: String,
    layers: Vec<Layer>,
    passed_over: Vec<PassedOver>,
    left_out: Vec<u32>,
    _archive: Option<Arc<OpenArchive>>,
}

impl Build {
    /// Finds the layers under `path` and the scan commands of each.
    ///
    /// Fails if there is no layer, or none that can be read.
    pub fn open(path: &Path, options: &ReadOptions) -> Result<Self, BuildError> {
        Self::open_with(path, options, &FormatOptions::default())
    }

    /// Like [`open`](Self::open), with answers to what some files leave open.
    pub fn open_with(
        path: &Path,
        options: &ReadOptions,
        formats: &FormatOptions,
    ) -> Result<Self, BuildError> {
        let name = name_of(path)?;
        if let [first, ..] = &Self::camera_folders(path)[..] {
            let cause = format!(
                "it holds several cameras; name the folder of one, such as {}",
                path.join(first).display()
            );
            return Err(BuildError::read(path, cause));
        }
        let mut found = walk(path, &name, options, formats)?;
        let decoding = Arc::new(decoding(&found.clips, formats));
        let mut recordings = layout::arrange(&mut found, options, &decoding)?;
        if recordings.is_empty() {
            return Err(BuildError::Empty { path: path.into(), cause: why_empty(&found, options) });
        }
        let format = first_format(&recordings)?;
        job::assign(&mut found, &mut recordings, (options, &formats.job))?;
        pass_over_unplaced(&mut found, path, format, options, &decoding);
        found.passed_over.sort_by(|a, b| a.path.cmp(&b.path));
        tell_of_lost_frames(&found.passed_over, options.strict)?;
        if options.strict
            && let Some(absent) = recordings.iter().find(|recording| recording.is_absent())
        {
            absent.open()?;
        }
        forget_lone_part(&mut recordings);
        tell_of_missing_commands(&name, &recordings);

        let layers = recordings.chunk_by(|a, b| a.layer == b.layer);
        let layers = layers.map(|recordings| Layer::new(recordings, options.strict)).collect();
        let FoundFiles { passed_over, archive, unwanted_layers: mut left_out, .. } = found;
        left_out.sort_unstable();
        left_out.dedup();
        Ok(Self { path: path.into(), name, layers, passed_over, left_out, _archive: archive })
    }

    /// The folders in `path` that hold the frames of one laser each, and are named `laser1` and so on,
    /// with their numbers from 1. There are none unless there are several.
    pub fn laser_folders(path: &Path) -> Vec<(String, u32)> {
        let numbered = |folder: PathBuf| {
            let name = folder.file_name()?.to_str()?.to_owned();
            let number = name
                .to_lowercase()
                .strip_prefix("laser")?
                .trim_start_matches(['-', '_', ' '])
                .parse();
            Some((name, number.ok()?))
        };
        let folders = storage::list(path).unwrap_or_default().1;
        let mut all: Vec<(String, u32)> = folders.into_iter().filter_map(numbered).collect();
        let from_zero = u32::from(all.iter().any(|(_, laser)| *laser == 0));
        all.iter_mut().for_each(|(_, laser)| *laser = laser.saturating_add(from_zero));
        if all.len() > 1 { all } else { Vec::new() }
    }

    /// The names of the folders in `path` into which the service has recorded a camera each. There are none
    /// unless there are several.
    pub fn camera_folders(path: &Path) -> Vec<String> {
        let folders = storage::list(path).unwrap_or_default().1.into_iter();
        let recorded =
            folders.filter(|folder| CameraFolder::new(folder).description_file().exists());
        let all =
            Vec::from_iter(recorded.filter_map(|it| Some(it.file_name()?.to_str()?.to_owned())));
        if all.len() > 1 { all } else { Vec::new() }
    }

    /// The folder of its frames, if the service has recorded them.
    pub fn camera_folder(&self) -> Option<CameraFolder> {
        let file = self.layers.iter().flat_map(Layer::frame_files).next()?;
        Some(CameraFolder::new(file.parent()?)).filter(|folder| folder.description_file().exists())
    }

    /// What reviewers have said of its frames.
    pub fn marks(&self) -> Result<Vec<Mark>, BuildError> {
        self.camera_folder().map_or(Ok(Vec::new()), |folder| folder.marks())
    }

    /// The name of the folder, or of the file without its extension.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The layers that were asked for, by rising number. There is at least one.
    ///
    /// [Missing](Self::missing_layers) layers are among them, and give no frames.
    pub fn layers(&self) -> &[Layer] {
        &self.layers
    }

    /// The numbers of the layers that it has beside those that were asked for, and of those that only
    /// its slicer's file has, rising.
    pub fn layers_left_out(&self) -> &[u32] {
        &self.left_out
    }

    /// The files and folders that are not read.
    pub fn passed_over(&self) -> &[PassedOver] {
        &self.passed_over
    }

    /// The frames in [`passed_over`](Self::passed_over) files that the build lacks for it.
    pub fn passed_over_frames(&self) -> u64 {
        self.passed_over.iter().map(|stray| stray.lost_frames).sum()
    }

    /// The layers that have scan commands or a name, but no frame that can be read.
    ///
    /// One whose file turns out to be unreadable is listed once [`Layer::frames`] has found that.
    pub fn missing_layers(&self) -> Vec<MissingLayer> {
        self.layers.iter().filter_map(Layer::missing).collect()
    }

    /// Whether compression has changed the levels of any recording: see [`Layer::is_lossy`].
    ///
    /// Videos and TIFF files have to be opened to tell. Of those that have not been yet, eight
    /// spread over the build are asked.
    pub fn is_lossy(&self) -> bool {
        let recordings = || self.layers.iter().flat_map(Layer::recordings);
        let is =
            |recording: &Recording, answer| recording.clips.iter().any(|c| c.is_lossy() == answer);
        let unknown: Vec<_> = recordings().filter(|recording| is(recording, None)).collect();
        let mut asked = spread(SAMPLED_LAYERS as u64, unknown.len() as u64);
        recordings().any(|recording| is(recording, Some(true)))
            || asked.any(|at| unknown[at as usize].is_lossy())
    }

    /// About `count` frames spread over the build, or fewer if they would take more than 256 MiB.
    ///
    /// Which frames they are depends only on how many each layer has, not on how they are stored.
    /// Scan commands are not read, and damaged frames are left out without a word.
    pub fn sample(&self, count: usize) -> Result<Vec<Frame>, BuildError> {
        let recordings = self.layers.iter().flat_map(Layer::recordings_with_start);
        let recordings: Vec<_> =
            recordings.filter(|(recording, _)| !recording.is_absent()).collect();
        let chosen = recordings.len().min(SAMPLED_LAYERS).min(count.max(1));
        let (mut frames, mut damage) = (Vec::new(), None);
        for at in spread(chosen as u64, recordings.len() as u64) {
            // A recording that was thinned may have kept nothing of a layer.
            let mut opened = recordings[at as usize..]
                .iter()
                .chain(&recordings)
                .map(|&(it, start)| Ok((it, start, it.open()?)));
            let first = opened.find(|it| !matches!(it, Ok((.., source)) if source.len() == 0));
            let Some(Ok((recording, start, mut source))) =
                first.map(|it| it.map_err(|error| damage = Some(error)))
            else {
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

/// The depth of floats is judged over the build, so that a dark layer is scaled like the others.
fn decoding(clips: &[Clip], formats: &FormatOptions) -> Decoding {
    let unjudged = Decoding { options: formats.clone(), peak: 0.0 };
    let arrays: Vec<_> = clips.iter().filter(|clip| clip.hides_depth).collect();
    let sampled = spread(SAMPLED_LAYERS as u64, arrays.len() as u64).filter(|_| arrays.len() > 1);
    let peaks = sampled.filter_map(|at| arrays[at as usize].open(&unjudged).ok()?.metadata().peak);
    Decoding { peak: peaks.fold(0.0, f64::max), ..unjudged }
}

/// The format of the first recording that opens, else the most telling reason why none does.
fn first_format(recordings: &[Recording]) -> Result<FrameFormat, BuildError> {
    let mut errors = Vec::new();
    for recording in recordings {
        match recording.open() {
            Ok(source) => return Ok(source.format()),
            Err(error) => errors.push(error),
        }
    }
    let telling = errors.iter().position(|error| !matches!(error, BuildError::MissingLayer { .. }));
    Err(errors.swap_remove(telling.unwrap_or(0)))
}

/// Frames without a place are lost to the build if they are of its camera's size.
fn pass_over_unplaced(
    found: &mut FoundFiles,
    root: &Path,
    format: FrameFormat,
    options: &ReadOptions,
    decoding: &Decoding,
) {
    let size = |format: FrameFormat| (format.width(), format.height());
    for (clip, reason) in std::mem::take(&mut found.unplaced) {
        let mut stray = PassedOver::new(&clip.path(), reason);
        let path = clip.path();
        let is_other =
            mentions(&path.strip_prefix(root).unwrap_or(&path).to_string_lossy(), &OTHER_PICTURES);
        let wanted =
            clip.address.layer.map_or(options.layers.is_none(), |layer| options.wants(layer));
        match (wanted && !is_other).then(|| clip.open(decoding)) {
            Some(Ok(source)) if size(source.format()) == size(format) => {
                stray.lost_frames = source.len();
            }
            Some(Err(error)) if !clip.is_picture() => {
                stray.reason = format!("{reason}; {error}");
                tracing::warn!("passing over {}: {}", stray.path, stray.reason);
            }
            _ if !clip.is_picture() => tracing::info!("passing over {}: {reason}", stray.path),
            _ => {}
        }
        found.passed_over.push(stray);
    }
}

fn tell_of_lost_frames(passed_over: &[PassedOver], strict: bool) -> Result<(), BuildError> {
    let mut lost = passed_over.iter().filter(|stray| stray.lost_frames > 0);
    for PassedOver { path, reason, lost_frames } in lost.by_ref().take(MAX_NAMED) {
        let cause = format!("{reason} ({lost_frames} passed over)");
        BuildError::UnreadFrames { path: path.into(), cause }.tolerate(strict)?;
    }
    if let more @ 1.. = lost.map(|stray| stray.lost_frames).sum::<u64>() {
        tracing::warn!("{more} more frames are passed over");
    }
    Ok(())
}

fn why_empty(found: &FoundFiles, options: &ReadOptions) -> String {
    let others = found.unwanted_layers.iter();
    if let (Some(range), Some(first), Some(last)) =
        (options.layers, others.clone().min(), others.max())
    {
        return format!("its layers run from {first} to {last}, and none is in the range {range}");
    }
    let wanted = "it holds no images (BMP, PNG, TIFF, JPEG, PGM), stacks (.npy, .npz, HDF5, .cine, \
                  .mraw) or videos (AVI, MP4, MKV)";
    // What could be a recording comes first, since its reason says what to do.
    let could_be = |stray: &&PassedOver| {
        let path = Path::new(&stray.path);
        hints::could_hold_frames(path)
    };
    let strays = &found.passed_over;
    match (strays.iter().find(could_be).or(strays.first()), strays.len()) {
        (None, _) => wanted.into(),
        (Some(only), 1) => format!("{wanted}; {} was passed over ({})", only.path, only.reason),
        (Some(PassedOver { path, reason, .. }), all) => {
            format!("{wanted}; {path} and {} more were passed over ({reason})", all - 1)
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
    let present = || recordings.iter().filter(|recording| !recording.is_absent());
    let without: Vec<_> = present().filter(|it| it.tables.is_empty() && it.job.is_none()).collect();
    if without.iter().all(|it| Kind::of(&it.path()) == Kind::Stack("frames")) {
        // Such frames carry their own.
    } else if without.len() == present().count() {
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
