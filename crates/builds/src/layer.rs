//! Streams the frames of a layer.

use std::fmt;
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use meltwatch_frames::{CommandedTrack, Frame, FrameInfo, SensorReadings};
use serde::Serialize;

use crate::error::InFile;
use crate::finding::clip::Clip;
use crate::finding::recording::Recording;
use crate::formats::clock::Clock;
use crate::formats::source::{LostFrames, Metadata, Source};
use crate::scan::commands::TableFile;
use crate::scan::join::{Share, commanded_frames, join};
use crate::scan::measured::match_measurements;
use crate::scan::path::{Command, ScanPath};
use crate::{BuildError, CommandMatch, MeasuredMatch, MissingLayer};

/// Past this many messages about one recording, its damaged frames are only counted.
const MAX_NAMED: u32 = 100;

/// One layer of a [`Build`](crate::Build). Cloning is cheap.
#[derive(Debug, Clone)]
pub struct Layer {
    /// One for each part that was recorded on its own. Never empty.
    recordings: Arc<[Recording]>,
    /// Why it has no frames, once that is known.
    missing: Arc<OnceLock<String>>,
    strict: bool,
}

impl Layer {
    pub(crate) fn new(recordings: &[Recording], strict: bool) -> Self {
        let layer = Self { recordings: recordings.into(), missing: Arc::default(), strict };
        if recordings.iter().all(Recording::is_absent)
            && let Err(error) = recordings[0].open()
        {
            layer.miss(error);
        }
        layer
    }

    /// The number that the names of its files give it.
    pub fn number(&self) -> u32 {
        self.recordings[0].layer
    }

    /// How many frames were recorded, damaged ones included. For most files of many frames, this
    /// is known only once they have been opened.
    pub fn frame_count(&self) -> Option<u64> {
        self.recordings.iter().map(Recording::frame_count).sum()
    }

    /// Whether compression has changed its levels, as JPEG and most video codecs do. A codec that
    /// does not say that it was lossless counts as lossy.
    ///
    /// A video or a TIFF file is opened for this, unless it has been before.
    pub fn is_lossy(&self) -> bool {
        self.recordings.iter().any(Recording::is_lossy)
    }

    /// Opens the layer and matches its scan commands and measured channels to its frames.
    ///
    /// Parts that were recorded on their own follow each other, and the index counts on. Times
    /// count from the layer's start. They come from the frames' own time stamps, else from the rows
    /// of XYPT commands, else from the rate that the camera stored.
    pub fn frames(&self) -> Result<LayerFrames, BuildError> {
        let mut frames = LayerFrames {
            layer: self.clone(),
            opened: 0,
            current: None,
            start: 0,
            end_ns: 0,
            summaries: Vec::new(),
            first_error: None,
            is_cut_short: false,
        };
        frames.open_next()?;
        Ok(frames)
    }

    /// Every row of its scan commands, file after file, or its vectors in a slicer's file. It has
    /// neither if the layer has no commands.
    pub fn scan_path(&self) -> Result<ScanPath, BuildError> {
        if let Some(job) = &self.recordings[0].job {
            return job.file.layer(job.number).map(ScanPath::from);
        }
        let mut all = ScanPath::default();
        for table in self.scan_tables() {
            all.files.push((table.path(), all.rows.len()));
            all.rows.append(&mut table.read_rows()?.rows);
        }
        Ok(all)
    }

    /// The files or folders that hold its frames.
    pub fn frame_files(&self) -> Vec<PathBuf> {
        let clips = self.recordings.iter().flat_map(|recording| &recording.clips);
        clips.filter(|clip| !clip.is_absent()).map(Clip::path).collect()
    }

    /// The files that hold its scan commands.
    pub fn scan_files(&self) -> Vec<PathBuf> {
        match &self.recordings[0].job {
            Some(job) => vec![job.file.path().to_owned()],
            None => self.scan_tables().into_iter().map(TableFile::path).collect(),
        }
    }

    /// Several recordings may share one table.
    fn scan_tables(&self) -> Vec<&TableFile> {
        let mut tables = Vec::from_iter(self.recordings.iter().flat_map(|part| &part.tables));
        tables.dedup_by_key(|table| table.path());
        tables
    }

    pub(crate) fn missing(&self) -> Option<MissingLayer> {
        Some(MissingLayer { layer: self.number(), reason: self.missing.get()?.clone() })
    }

    fn miss(&self, error: BuildError) {
        self.missing.get_or_init(|| match error {
            BuildError::MissingLayer { cause, .. } => cause,
            error => error.to_string(),
        });
    }

    pub(crate) fn recordings(&self) -> &[Recording] {
        &self.recordings
    }

    /// The frames of all recordings, if there are several and one table is all that each has.
    fn frames_under_one_table(&self) -> Option<u64> {
        let [table] = &self.recordings[0].tables[..] else { return None };
        let shares = |recording: &Recording| matches!(&recording.tables[..], [own] if own.path() == table.path());
        let count = |recording: &Recording| {
            recording.frame_count().or_else(|| Some(recording.open().ok()?.len()))
        };
        let is_shared = self.recordings.len() > 1 && self.recordings.iter().all(shares);
        is_shared.then(|| self.recordings.iter().map(count).sum()).flatten()
    }

    /// Each recording with the index of its first frame, as far as that is known without reading.
    pub(crate) fn recordings_with_start(&self) -> impl Iterator<Item = (&Recording, u64)> {
        self.recordings.iter().scan(0, |next, recording| {
            let start = *next;
            *next += recording.frame_count().unwrap_or(0);
            Some((recording, start))
        })
    }
}

/// What was found in one file or folder of a layer.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct RecordingSummary {
    /// The file or folder, in whose name a zip file appears as a folder.
    pub path: String,
    /// The part that its name gives.
    pub part: Option<u32>,
    /// The frames that were recorded, damaged ones included.
    pub frames: u64,
    /// The frames that turned out unreadable or missing, so far.
    pub damaged_frames: u64,
    /// How its scan commands fit.
    pub commands: CommandMatch,
    /// Whether compression has changed its levels.
    pub lossy: bool,
    /// What had to be decided from its names or its data.
    pub notes: Vec<String>,
    /// How each file of measured channels fits.
    pub measured: Vec<MeasuredMatch>,
}

/// The frames of a layer, in order.
///
/// A damaged frame is logged and left out, so that the index jumps. In a strict build it is an
/// error instead. No frame follows an error.
pub struct LayerFrames {
    layer: Layer,
    /// How many of the layer's recordings have been opened.
    opened: usize,
    current: Option<OpenRecording>,
    /// The index in the layer of the current recording's first frame.
    start: u64,
    /// When the next frame would have come, had the latest recording gone on.
    end_ns: u64,
    summaries: Vec<RecordingSummary>,
    first_error: Option<BuildError>,
    is_cut_short: bool,
}

struct OpenRecording {
    source: Box<dyn Source>,
    len: u64,
    /// The frames that it stands for, which are more if some were not recorded.
    span: u64,
    next: u64,
    /// One for each frame, or none.
    commands: Vec<Command>,
    /// Likewise.
    readings: Vec<SensorReadings>,
    /// What a slicer's file asks of each part, until a frame has told it.
    commanded: Option<Arc<[CommandedTrack]>>,
    /// `None` if the times are those of the commands, or there are none.
    clock: Option<Clock>,
    /// Makes its times follow those of the recording before.
    delay_ns: u64,
    read_errors: u32,
}

impl OpenRecording {
    fn new(
        source: Box<dyn Source>,
        commands: Vec<Command>,
        readings: Vec<SensorReadings>,
        clock: Option<Clock>,
        start_ns: u64,
    ) -> Self {
        // A camera that is triggered may rest, which its rate does not tell.
        let are_timed = commands.iter().any(|command| command.time_ns.is_some());
        let clock = clock.filter(|clock| matches!(clock, Clock::Stamps(_)) || !are_timed);
        let len = source.len();
        let mut current = Self {
            source,
            len,
            span: len,
            next: 0,
            commands,
            readings,
            commanded: None,
            clock,
            delay_ns: 0,
            read_errors: 0,
        };
        current.delay_ns = start_ns.saturating_sub(current.time_ns(0).unwrap_or(0));
        current
    }

    fn time_ns(&self, at: u64) -> Option<u64> {
        let own = match &self.clock {
            Some(clock) => clock.time_ns(at),
            None => self.commands.get(at as usize)?.time_ns,
        };
        Some(own?.saturating_add(self.delay_ns))
    }

    /// One step after its last frame.
    fn end_ns(&self) -> Option<u64> {
        let mut times = (0..self.len).rev().take(100).filter_map(|at| self.time_ns(at));
        let last = times.next()?;
        Some(last.saturating_add(times.next().map_or(1, |before| last - before)))
    }
}

impl LayerFrames {
    /// The recordings that have been opened so far: all that can be, once the frames have run out.
    pub fn recordings(&self) -> &[RecordingSummary] {
        &self.summaries
    }

    /// Once the frames have run out: how many the layer had, lost ones included. A file that
    /// cannot be opened, and whose length is unknown, counts as many as its commands ask for, or one.
    pub fn recorded(&self) -> u64 {
        self.start
    }

    /// Whether the layer's recording is known to have stopped before its end.
    pub fn is_cut_short(&self) -> bool {
        self.is_cut_short
    }

    /// The row that took the latest frame, in the layer's [`scan_path`](Layer::scan_path).
    pub fn row_in(&self, path: &ScanPath) -> Option<usize> {
        let current = self.current.as_ref()?;
        let (table, row) = current.commands.get(current.next.checked_sub(1)? as usize)?.origin?;
        let file = self.layer.recordings[self.opened - 1].tables[table as usize].path();
        path.files.iter().find(|(known, _)| *known == file).map(|(_, first)| first + row as usize)
    }

    /// Opens the remaining recordings and matches their commands without reading on.
    pub fn skip_to_end(&mut self) -> Result<(), BuildError> {
        while self.current.is_some() {
            self.open_next()?;
        }
        Ok(())
    }

    fn open_next(&mut self) -> Result<(), BuildError> {
        if let Some(done) = self.current.take() {
            self.start = self.start.saturating_add(done.span);
            self.end_ns = done.end_ns().unwrap_or(self.end_ns);
        }
        while let Some(recording) = self.layer.recordings.get(self.opened) {
            self.opened += 1;
            let mut source = match recording.open() {
                Ok(source) => source,
                Err(error) => {
                    self.first_error.get_or_insert_with(|| error.clone());
                    error.tolerate(self.layer.strict)?;
                    // Its length may be unknown, but no window should span it.
                    let frames =
                        recording.frame_count().or_else(|| commanded_frames(&recording.tables));
                    self.start += frames.unwrap_or(1);
                    continue;
                }
            };
            let (path, frames) = (recording.path().display().to_string(), source.len());
            let Metadata { lossy, clock, notes, streamed, .. } = source.metadata();
            notes.iter().for_each(|note| tracing::info!("{path}: {note}"));
            let share = self.layer.frames_under_one_table().map(|layer_frames| Share {
                frames: self.start..self.start + frames,
                layer_frames,
            });
            let (commands, commanded, fit) = match &streamed {
                Some(streamed) => (Vec::new(), streamed.commanded.clone(), CommandMatch::Streamed),
                None => join(
                    (&recording.path(), recording.part),
                    (&recording.tables, recording.job.as_ref()),
                    &mut *source,
                    share,
                    self.layer.strict,
                )?,
            };
            if streamed.as_ref().is_some_and(|streamed| streamed.is_cut_short) {
                self.is_cut_short = true;
                let cause = format!(
                    "its recording stopped after {frames} frames, so the layer counts as not judged"
                );
                BuildError::UnreadFrames { path: recording.path(), cause }
                    .tolerate(self.layer.strict)?;
            }
            let (readings, measured) =
                match_measurements(&recording.measurements, &commands, frames, self.layer.strict)?;
            self.summaries.push(RecordingSummary {
                path,
                part: recording.part,
                frames,
                damaged_frames: 0,
                commands: fit,
                lossy,
                notes,
                measured,
            });
            let opened = OpenRecording::new(source, commands, readings, clock, self.end_ns);
            let span = streamed.map_or(frames, |streamed| streamed.frames);
            self.current = Some(OpenRecording { span, commanded, ..opened });
            return Ok(());
        }
        let all_damaged = self.summaries.iter().all(|read| read.damaged_frames == read.frames);
        if let Some(error) = self.first_error.take().filter(|_| all_damaged) {
            self.layer.miss(error);
        }
        Ok(())
    }

    fn advance(&mut self) -> Result<Option<Frame>, BuildError> {
        while let (Some(current), Some(summary)) = (&mut self.current, self.summaries.last_mut()) {
            let (at, strict) = (current.next, self.layer.strict);
            if at >= current.len {
                current.source.finish().or_else(|error| error.tolerate(strict))?;
                if current.read_errors > MAX_NAMED {
                    tracing::warn!(
                        "{} has {} damaged frames",
                        summary.path,
                        summary.damaged_frames
                    );
                }
                self.open_next()?;
                continue;
            }
            match current.source.read(at, true) {
                Ok(data) => {
                    current.next += 1;
                    let command = current.commands.get(at as usize);
                    let mut info = command
                        .copied()
                        .unwrap_or_default()
                        .of_frame(self.layer.number(), self.start + at);
                    (info.time_ns, info.part) = (current.time_ns(at), info.part.or(summary.part));
                    if command.is_none() {
                        info.power_w = current.source.power_w(at, &data);
                    }
                    let mut measured =
                        current.readings.get(at as usize).copied().unwrap_or_default();
                    if let Some((own, readings)) = current.source.described() {
                        let index = self.start.saturating_add(own.index);
                        (info, measured) =
                            (FrameInfo { layer: info.layer, index, ..own }, readings);
                    }
                    let frame = Frame::new(info, current.source.format(), data);
                    let mut frame = frame.reading(summary.path.as_ref())?;
                    frame.measured = measured;
                    frame.commanded = current.commanded.take();
                    return Ok(Some(frame));
                }
                Err(LostFrames { frames, error }) => {
                    current.next += frames;
                    current.read_errors += 1;
                    summary.damaged_frames += frames;
                    self.first_error.get_or_insert_with(|| error.clone());
                    if current.read_errors <= MAX_NAMED {
                        error.tolerate(strict)?;
                    }
                }
            }
        }
        Ok(None)
    }
}

impl Iterator for LayerFrames {
    type Item = Result<Frame, BuildError>;

    fn next(&mut self) -> Option<Self::Item> {
        self.advance().inspect_err(|_| self.current = None).transpose()
    }
}

impl fmt::Debug for LayerFrames {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LayerFrames").field("recordings", &self.summaries).finish_non_exhaustive()
    }
}
