//! The marks that reviewers have given to events and indications.

use meltwatch_frames::Mark;
use rusqlite::{Connection, params};
use serde::{Deserialize, Serialize};

use super::reader::{Page, Reader};
use super::runs::BuildRun;
use super::{Filter, JournalError};
use crate::{Entry, Indication, Source};

/// What a mark is about.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Subject {
    /// The event with this sequence number.
    Event(u64),
    /// An indication, as it was then.
    Indication(Indication),
}

impl Subject {
    /// Whether both are one. An indication stays the same while it grows into further layers.
    pub fn is_same(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Indication(own), Self::Indication(other)) => own.touches(other),
            _ => self == other,
        }
    }
}

/// A mark, and what it was given to.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Review {
    /// The event's stream, or the first stream of the indication's run.
    pub stream: u64,
    /// That stream's run.
    pub run: u32,
    /// What was judged.
    pub subject: Subject,
    /// The judgement, and the frames that it is about.
    pub mark: Mark,
    /// The name of the token that the reviewer used, if any.
    pub token: String,
}

impl Review {
    /// Of a `subject` in this `stream` and `run`.
    pub fn new((stream, run): (u64, u32), subject: Subject, mark: Mark, token: String) -> Self {
        Self { stream, run, subject, mark, token }
    }
}

/// Puts it in the place of any earlier one of its subject, and gives its sequence number.
pub(super) fn write(db: &Connection, entry: &Entry<Review>) -> Result<u64, JournalError> {
    let Review { stream, subject, .. } = &entry.body;
    for earlier in read(db, "stream = ?", [stream])? {
        if earlier.body.subject.is_same(subject) {
            db.execute("DELETE FROM reviews WHERE sequence = ?", [earlier.sequence])?;
        }
    }
    Ok(db.query_row(
        "INSERT INTO reviews (time_ms, stream, body) VALUES (?, ?, ?) RETURNING sequence",
        params![entry.time_ms, stream, serde_json::to_string(&entry.body)?],
        |row| row.get(0),
    )?)
}

fn read(
    db: &Connection,
    condition: &str,
    values: impl rusqlite::Params,
) -> Result<Vec<Entry<Review>>, JournalError> {
    let mut query = db.prepare_cached(&format!(
        "SELECT sequence, time_ms, machine, build, run, reviews.body
         FROM reviews JOIN streams USING (stream) WHERE {condition}"
    ))?;
    let reviews = query.query_and_then(values, |row| {
        let (sequence, time_ms, machine, build, run, body): (_, _, _, _, Option<u32>, String) =
            row.try_into()?;
        let mut body: Review = serde_json::from_str(&body)?;
        // A stream's run is not certain until it has ended a layer.
        body.run = run.unwrap_or(body.run);
        let source = Source { machine, camera: body.mark.camera.clone(), build };
        Ok(Entry { sequence, time_ms, source, body })
    });
    reviews?.collect()
}

impl Reader {
    /// Up to `limit` of the marks that stand, after the sequence number `after`. A `run` of 0 is any.
    pub fn reviews(
        &self,
        (filter, run): (&Filter, u32),
        after: u64,
        limit: usize,
    ) -> Result<Page<Review>, JournalError> {
        let mut entries = read(
            &self.connection,
            "?1 IN ('', machine) AND ?2 IN ('', build) AND ?3 IN (0, coalesce(run, reviews.body ->> 'run'))
             AND sequence > ?4 ORDER BY sequence LIMIT ?5",
            params![filter.machine, filter.build, run, after.min(i64::MAX as u64), limit + 1],
        )?;
        let more = entries.len() > limit;
        entries.truncate(limit);
        let after = entries.last().map_or(after, |last| last.sequence);
        Ok(Page { entries, after, more, lost: 0 })
    }

    /// The marks that stand in a `run`, oldest first.
    pub fn reviews_of(&self, run: &BuildRun) -> Result<Vec<Entry<Review>>, JournalError> {
        let mut all = Vec::new();
        for stream in &run.streams {
            all.extend(read(&self.connection, "stream = ?", [stream.number])?);
        }
        all.sort_by_key(|review| review.sequence);
        Ok(all)
    }
}
