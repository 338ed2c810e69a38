//! The journal: one SQLite database with one writer and any number of readers.

mod backup;
mod film;
mod part_totals;
mod reader;
pub(crate) mod resume;
mod reviews;
mod runs;
mod schema;
mod streams;
mod writer;

use std::io;
use std::path::PathBuf;

use serde::{Serialize, de::DeserializeOwned};

pub use backup::back_up;
pub use reader::{Filter, Page, Reader};
pub use reviews::{Review, Subject};
pub use runs::{BuildRun, BuildSummary, Stream};
pub use streams::StreamSummary;
pub use writer::{Batch, Journal};

use crate::{AlarmChange, EventRecord, LayerRecord};

/// Why the journal cannot be used.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each message explains its variant")]
pub enum JournalError {
    #[error("cannot use {}: {cause}", path.display())]
    File { path: PathBuf, cause: io::Error },
    #[error("cannot open the journal {}: {cause}", path.display())]
    Open { path: PathBuf, cause: String },
    #[error("another service is using the journal in {}", .0.display())]
    InUse(PathBuf),
    #[error("sequence {after} lies beyond this journal, whose last is {last}")]
    BeyondEnd { after: u64, last: u64 },
    #[error("another program is reading the journal, so its log cannot be emptied")]
    BeingRead,
    #[error("the journal's database failed: {0}")]
    Database(rusqlite::Error),
    #[error("an entry of the journal is damaged: {0}")]
    Entry(serde_json::Error),
}

impl From<rusqlite::Error> for JournalError {
    fn from(error: rusqlite::Error) -> Self {
        Self::Database(error)
    }
}

impl From<serde_json::Error> for JournalError {
    fn from(error: serde_json::Error) -> Self {
        Self::Entry(error)
    }
}

/// One of the journal's three sequences.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Log {
    /// Alarm changes.
    Alarms,
    /// Events.
    Events,
    /// Layers that have ended.
    Layers,
}

/// The last sequence number of each [`Log`].
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Heads([u64; 3]);

impl std::ops::Index<Log> for Heads {
    type Output = u64;

    fn index(&self, log: Log) -> &u64 {
        &self.0[log as usize]
    }
}

/// The body of an [`Entry`](crate::Entry).
pub trait Record: Serialize + DeserializeOwned + Send + 'static {
    /// Where it is kept.
    const LOG: Log;

    /// What a [`Filter`]'s `min_rank` is compared with.
    fn rank(&self) -> f32;
}

impl Record for AlarmChange {
    const LOG: Log = Log::Alarms;

    fn rank(&self) -> f32 {
        f32::from(self.alarm.severity as u8)
    }
}

impl Record for EventRecord {
    const LOG: Log = Log::Events;

    fn rank(&self) -> f32 {
        self.event.peak.score.max(0.0)
    }
}

impl Record for LayerRecord {
    const LOG: Log = Log::Layers;

    fn rank(&self) -> f32 {
        self.summary.peak_score.max(0.0)
    }
}
