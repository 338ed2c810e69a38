//! Writes a `.frames` file.

use std::fs::{self, File};
use std::io::{self, IoSlice, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use meltwatch_frames::{CommandedTrack, Frame, FrameFormat, FrameInfo};

use super::reader::FramesFile;
use super::{Header, Totals, describe, record_at};
use crate::BuildError;
use crate::error::InFile;
use crate::formats::source::Source;
use crate::storage::StoredFile;

/// Records one layer of a camera's stream, with all that is known of each frame, so that a
/// [`Build`](crate::Build) gives the same frames back. Until it is [closed](Self::close), the layer counts as
/// cut short.
#[derive(Debug)]
pub struct LayerWriter {
    path: PathBuf,
    file: File,
    format: FrameFormat,
    records: u64,
    /// One more than the last frame's index.
    frames: u64,
}

impl LayerWriter {
    /// The file of a `layer` in a build's `folder`.
    pub fn path(folder: &Path, layer: u32) -> PathBuf {
        folder.join(format!("L{layer:04}.frames"))
    }

    /// The bytes that so many `frames` take.
    pub fn bytes_for(format: FrameFormat, frames: usize) -> u64 {
        record_at(format, frames as u64) - record_at(format, 0)
    }

    /// Begins the file at `path`, or goes on after the last whole frame of one that is there.
    pub fn open(path: &Path, format: FrameFormat) -> Result<Self, BuildError> {
        let (mut records, mut frames) = (0, 0);
        if path.metadata().is_ok_and(|file| file.len() > record_at(format, 0)) {
            let mut old = FramesFile::open(&StoredFile::on_disk(path.to_owned()))?;
            if old.format() != format {
                return Err(format!("it holds frames of {}", old.format())).writing(path);
            }
            let last = (0..old.len()).rev().find_map(|at| Some((at, old.description(at)?.0.index)));
            (records, frames) =
                last.map_or((0, 0), |(at, index)| (at + 1, index.saturating_add(1)));
        }
        let file =
            File::options().write(true).create(true).truncate(false).open(path).writing(path)?;
        let mut writer = Self { path: path.to_owned(), file, format, records, frames };
        writer.write_header(None).and_then(|()| writer.end_at_last_record()).writing(path)?;
        Ok(writer)
    }

    /// The least index that the next frame may have.
    pub fn next_index(&self) -> u64 {
        self.frames
    }

    /// Appends `frames` of its format, whose indices rise. After an error, none of them is in the file.
    pub fn push(&mut self, frames: &[Frame]) -> Result<(), BuildError> {
        let mut next_index = self.frames;
        for frame in frames {
            if frame.format() != self.format || frame.info.index < next_index {
                return Err(format!(
                    "frame {} is out of order or of another format",
                    frame.info.index
                ))
                .writing(&self.path);
            }
            next_index = frame.info.index.saturating_add(1);
        }
        let descriptions = Vec::from_iter(frames.iter().map(describe));
        let pieces =
            descriptions.iter().zip(frames).flat_map(|(it, frame)| [&it[..], frame.data()]);
        let written = write_all(&mut self.file, &mut Vec::from_iter(pieces.map(IoSlice::new)));
        written.inspect_err(|_| _ = self.end_at_last_record()).writing(&self.path)?;
        (self.records, self.frames) = (self.records + frames.len() as u64, next_index);
        Ok(())
    }

    /// Ends a layer that had so many `frames`, recorded or not, and these `commanded` tracks.
    pub fn close(mut self, frames: u64, commanded: &[CommandedTrack]) -> Result<(), BuildError> {
        let totals = Totals { records: self.records, frames: frames.max(self.frames) };
        let json = serde_json::to_vec(commanded).writing(&self.path)?;
        self.file
            .write_all(&json)
            .and_then(|()| self.write_header(Some(totals)))
            .writing(&self.path)
    }

    /// Leaves only some frames in the file at `path`, of a `layer`: those that are `wanted`, and so many
    /// before and after each. The others then count as missing.
    pub fn thin(
        path: &Path,
        layer: u32,
        wanted: impl Fn(&FrameInfo) -> bool,
        [before, after]: [u64; 2],
    ) -> Result<(), BuildError> {
        let mut old = FramesFile::open(&StoredFile::on_disk(path.to_owned()))?;
        let records = old.len();
        let is_wanted = |&at: &u64| {
            old.description(at).is_some_and(|(info, _)| wanted(&FrameInfo { layer, ..info }))
        };
        let wanted = Vec::from_iter((0..records).filter(is_wanted));
        // A hidden file is no part of a build.
        let (draft, mut next) = (path.with_file_name(".thinning"), 0);
        fs::remove_file(&draft).ok();
        let mut new = Self::open(&draft, old.format())?;
        for record in wanted {
            let around = record.saturating_sub(before).max(next)
                ..record.saturating_add(after + 1).min(records);
            next = around.end;
            for at in around {
                if let Some((data, (info, measured))) = old.read(at, true).ok().zip(old.described())
                {
                    let mut frame = Frame::new(info, old.format(), data).reading(path)?;
                    frame.measured = measured;
                    new.push(&[frame])?;
                }
            }
        }
        if !old.layer().is_cut_short {
            new.close(old.layer().frames, old.layer().commanded.as_deref().unwrap_or_default())?;
        }
        fs::rename(&draft, path).writing(path)
    }

    fn write_header(&mut self, totals: Option<Totals>) -> io::Result<()> {
        self.file.rewind()?;
        self.file.write_all(&Header::to_bytes(self.format, totals))
    }

    fn end_at_last_record(&mut self) -> io::Result<()> {
        let end = record_at(self.format, self.records);
        self.file.set_len(end)?;
        self.file.seek(SeekFrom::Start(end)).map(drop)
    }
}

/// Without copying the pixels into a buffer first.
fn write_all(file: &mut File, mut pieces: &mut [IoSlice]) -> io::Result<()> {
    while !pieces.is_empty() {
        match file.write_vectored(pieces) {
            Ok(0) => return Err(io::ErrorKind::WriteZero.into()),
            Ok(bytes) => IoSlice::advance_slices(&mut pieces, bytes),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(())
}
