//! Reads a `.frames` file.

use std::path::PathBuf;

use bytes::Bytes;
use meltwatch_frames::{CommandedTrack, FrameFormat, FrameInfo, SensorReadings};

use super::{DESCRIPTION_BYTES, HEADER_BYTES, Header, described, record_at, records_in};
use crate::BuildError;
use crate::error::{Cause, InFile};
use crate::excerpt::Excerpt;
use crate::formats::source::{LostFrames, Metadata, Source, StreamedLayer};
use crate::storage::StoredFile;

/// Room for [`CommandedTrack::MOST`] tracks with long names.
const MOST_COMMANDED_BYTES: u64 = 8 << 20;

pub(crate) struct FramesFile {
    path: PathBuf,
    file: Excerpt,
    format: FrameFormat,
    records: u64,
    layer: StreamedLayer,
    latest: Option<(FrameInfo, SensorReadings)>,
}

impl FramesFile {
    pub(crate) fn open(stored: &StoredFile) -> Result<Self, BuildError> {
        let file = stored.seekable()?;
        Self::parse(stored.path().to_owned(), file).reading(stored.path())
    }

    fn parse(path: PathBuf, mut file: Excerpt) -> Result<Self, Cause> {
        let (header, format) = Header::parse(&file.bytes_at(0, HEADER_BYTES)?)?;
        let stored = records_in(format, file.len());
        // A copy that was cut off is a layer that was cut short.
        let ended = header.totals.and_then(|totals| {
            let end = record_at(format, totals.records);
            let json =
                file.bytes_at(end, file.len().checked_sub(end)?.min(MOST_COMMANDED_BYTES)).ok()?;
            Some((totals, serde_json::from_slice::<Vec<CommandedTrack>>(&json).ok()?))
        });
        let records = header.totals.map_or(stored, |totals| totals.records.min(stored));
        let layer = StreamedLayer { frames: 0, commanded: None, is_cut_short: ended.is_none() };
        let mut opened = Self { path, file, format, records, layer, latest: None };
        let last = records.checked_sub(1).and_then(|last| opened.description(last));
        opened.layer.frames = last.map_or(records, |(info, _)| info.index.saturating_add(1));
        if let Some((totals, commanded)) = ended {
            opened.layer.frames = opened.layer.frames.max(totals.frames);
            opened.layer.commanded = (!commanded.is_empty()).then(|| commanded.into());
        }
        Ok(opened)
    }

    pub(super) fn layer(&self) -> &StreamedLayer {
        &self.layer
    }

    /// That of a record, without reading its pixels.
    pub(super) fn description(&mut self, record: u64) -> Option<(FrameInfo, SensorReadings)> {
        described(
            &self.file.bytes_at(record_at(self.format, record), DESCRIPTION_BYTES as u64).ok()?,
        )
    }
}

impl Source for FramesFile {
    fn format(&self) -> FrameFormat {
        self.format
    }

    fn len(&self) -> u64 {
        self.records
    }

    fn read(&mut self, index: u64, _ahead: bool) -> Result<Bytes, LostFrames> {
        let len = (DESCRIPTION_BYTES + self.format.byte_len()) as u64;
        let record = self.file.bytes_at(record_at(self.format, index), len).reading(&self.path)?;
        self.latest = described(&record);
        self.latest
            .ok_or_else(|| BuildError::read(&self.path, format!("record {index} is damaged")))?;
        Ok(Bytes::from(record).slice(DESCRIPTION_BYTES..))
    }

    fn metadata(&self) -> Metadata {
        Metadata { streamed: Some(self.layer.clone()), ..Metadata::default() }
    }

    fn described(&self) -> Option<(FrameInfo, SensorReadings)> {
        self.latest
    }
}
