//! Streams the frames of a layer.

use std::fmt;
use std::sync::Arc;

use meltwatch_frames::{Frame, FrameInfo};
use serde::Serialize;

use crate::commands::Command;
use crate::error::InFile;
use crate::matching::match_commands;
use crate::recording::Recording;
use crate::source::{Lost, Source};
use crate::{BuildError, CommandMatch};

/// Past this many messages about one recording, its damaged frames are only counted.
const MAX_NAMED: u32 = 100;

/// One layer of a [`Build`](crate::Build). Cloning is cheap.
#[derive(Debug, Clone)]
pub struct Layer {
    /// One for each part that was recorded on its own. Never empty.
    recordings: Arc<[Recording]>,
    strict: bool,
}

impl Layer {
    pub(crate) fn new(recordings: &[Recording], strict: bool) -> Self {
        Self { recordings: recordings.into(), strict }
    }

    /// The number that the names of its files give it.
    pub fn number(&self) -> u32 {
        self.recordings[0].layer
    }

    /// How many frames were recorded, damaged ones included. For a video or a TIFF stack, this is
    /// known only once it has been opened.
    pub fn frame_count(&self) -> Option<u64> {
        self.recordings.iter().map(Recording::frame_count).sum()
    }

    /// Opens the layer and matches its scan commands to its frames.
    ///
    /// Parts that were recorded on their own follow each other, and the index counts on.
    pub fn frames(&self) -> Result<LayerFrames, BuildError> {
        let mut frames = LayerFrames {
            layer: self.clone(),
            opened: 0,
            current: None,
            start: 0,
            summaries: Vec::new(),
        };
        frames.open_next()?;
        Ok(frames)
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
}

/// The frames of a layer, in order.
///
/// A damaged frame is logged and left out, so that the index jumps. In a strict build it is an
/// error instead. No frame follows an error.
pub struct LayerFrames {
    layer: Layer,
    /// How many of the layer's recordings have been opened.
    opened: usize,
    current: Option<Playing>,
    /// The index in the layer of the current recording's first frame.
    start: u64,
    summaries: Vec<RecordingSummary>,
}

struct Playing {
    source: Box<dyn Source>,
    len: u64,
    next: u64,
    /// One for each frame, or none.
    commands: Vec<Command>,
    complaints: u32,
}

impl LayerFrames {
    /// The recordings that have been opened so far: all that can be, once the frames have run out.
    pub fn recordings(&self) -> &[RecordingSummary] {
        &self.summaries
    }

    /// Once the frames have run out: how many the layer had, lost ones included. A file that
    /// cannot be opened, and whose length is unknown, counts as one.
    pub fn recorded(&self) -> u64 {
        self.start
    }

    /// Opens the remaining recordings and matches their commands without reading on.
    pub fn skip_to_end(&mut self) -> Result<(), BuildError> {
        while self.current.is_some() {
            self.open_next()?;
        }
        Ok(())
    }

    fn open_next(&mut self) -> Result<(), BuildError> {
        self.start += self.current.take().map_or(0, |done| done.len);
        while let Some(recording) = self.layer.recordings.get(self.opened) {
            self.opened += 1;
            let mut source = match recording.open() {
                Ok(source) => source,
                Err(error) => {
                    error.tolerate(self.layer.strict)?;
                    // Its length may be unknown, but no window should span it.
                    self.start += recording.frame_count().unwrap_or(1);
                    continue;
                }
            };
            let (commands, fit) = match_commands(recording, &mut *source, self.layer.strict)?;
            let len = source.len();
            self.summaries.push(RecordingSummary {
                path: recording.path().display().to_string(),
                part: recording.part,
                frames: len,
                damaged_frames: 0,
                commands: fit,
            });
            self.current = Some(Playing { source, len, next: 0, commands, complaints: 0 });
            break;
        }
        Ok(())
    }

    fn advance(&mut self) -> Result<Option<Frame>, BuildError> {
        while let (Some(playing), Some(summary)) = (&mut self.current, self.summaries.last_mut()) {
            let (at, strict) = (playing.next, self.layer.strict);
            if at >= playing.len {
                playing.source.finish().or_else(|error| error.tolerate(strict))?;
                if playing.complaints > MAX_NAMED {
                    tracing::warn!(
                        "{} has {} damaged frames",
                        summary.path,
                        summary.damaged_frames
                    );
                }
                self.open_next()?;
                continue;
            }
            match playing.source.read(at, true) {
                Ok(data) => {
                    playing.next += 1;
                    let command = playing.commands.get(at as usize);
                    let info = FrameInfo {
                        layer: self.layer.number(),
                        index: self.start + at,
                        time_ns: command.and_then(|command| command.time_ns),
                        part: command.and_then(|command| command.part).or(summary.part),
                        position: command.map(|command| command.position),
                        power_w: command.and_then(|command| command.power_w),
                    };
                    let frame = Frame::new(info, playing.source.format(), data);
                    return frame.map(Some).reading(summary.path.as_ref());
                }
                Err(Lost { frames, error }) => {
                    playing.next += frames;
                    playing.complaints += 1;
                    summary.damaged_frames += frames;
                    if playing.complaints <= MAX_NAMED {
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
