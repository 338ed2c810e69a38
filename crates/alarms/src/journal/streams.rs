//! A summary of each stream, and the run of its build that it belongs to.
//!
//! A run begins when a camera's new stream starts over: at or below that camera's first layer, and from
//! that layer's first frame. Any other stream goes on with the run, as after a crash. The run's number
//! is stored, so it stays when retention removes earlier runs.

use meltwatch_detect::{Counts, LayerSummary, Note};
use rusqlite::{Connection, OptionalExtension, params};
use serde::{Deserialize, Serialize};

use super::JournalError;
use crate::{LayerAccount, LayerRecord, Source};

/// What the layers that a stream has ended add up to.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct StreamSummary {
    /// How many there are.
    pub layers: u64,
    /// What became of their frames.
    pub counts: Counts,
    /// The latest model that judged any.
    pub model_id: String,
    /// Whether an earlier model judged some.
    pub has_changed_model: bool,
    /// The notes of the latest.
    pub notes: Vec<Note>,
    /// They and those of the camera's earlier streams in the run.
    pub account: LayerAccount,
}

/// Does nothing for a stream that is known. Says whether it is new.
pub(super) fn begin(
    db: &Connection,
    stream: u64,
    Source { machine, camera, build }: &Source,
    time_ms: u64,
) -> rusqlite::Result<bool> {
    let mut insert = db.prepare_cached(
        "INSERT OR IGNORE INTO streams (stream, machine, camera, build, started_ms)
         VALUES (?, ?, ?, ?, ?)",
    )?;
    Ok(insert.execute(params![stream, machine, camera, build, time_ms])? > 0)
}

/// Adds a layer to the summary of its stream, which must have begun.
pub(super) fn add_layer(
    db: &Connection,
    source: &Source,
    record: &LayerRecord,
) -> Result<(), JournalError> {
    let stored: Option<String> = db
        .prepare_cached("SELECT body FROM streams WHERE stream = ?")?
        .query_row([record.stream], |row| row.get(0))?;
    let mut summary = match stored {
        Some(body) => serde_json::from_str(&body)?,
        None => join_run(db, source, record)?,
    };
    summary.layers += 1;
    summary.counts += record.summary.counts;
    summary.notes.clone_from(&record.notes);
    summary.account.add(record.summary.layer, record.is_placed);
    for span in &record.models {
        summary.has_changed_model |= !["", &span.model_id].contains(&summary.model_id.as_str());
        summary.model_id.clone_from(&span.model_id);
    }
    db.prepare_cached("UPDATE streams SET body = ? WHERE stream = ?")?
        .execute(params![serde_json::to_string(&summary)?, record.stream])?;
    Ok(())
}

/// Gives a stream its run by its `first` layer. The camera's earlier streams that ended no layer go with it.
fn join_run(
    db: &Connection,
    source: &Source,
    first: &LayerRecord,
) -> Result<StreamSummary, JournalError> {
    let (Source { machine, camera, build }, run) = (source, run_from(db, source, &first.summary)?);
    db.prepare_cached(
        "UPDATE streams SET run = ?4, first_layer = iif(stream = ?5, ?6, NULL)
         WHERE machine = ?1 AND camera = ?2 AND build = ?3 AND run IS NULL AND stream <= ?5",
    )?
    .execute(params![machine, camera, build, run, first.stream, first.summary.layer])?;
    let earlier: Option<String> = db
        .prepare_cached(
            "SELECT body FROM streams WHERE machine = ? AND camera = ? AND build = ? AND run = ?
             AND body NOT NULL ORDER BY stream DESC",
        )?
        .query_row(params![machine, camera, build, run], |row| row.get(0))
        .optional()?;
    let earlier = earlier.map(|body| serde_json::from_str::<StreamSummary>(&body)).transpose()?;
    Ok(StreamSummary { account: earlier.unwrap_or_default().account, ..StreamSummary::default() })
}

/// The number of the latest run in which a layer has ended, or 1.
pub(super) fn latest_run(db: &Connection, machine: &str, build: &str) -> rusqlite::Result<u32> {
    db.prepare_cached("SELECT coalesce(max(run), 1) FROM streams WHERE machine = ? AND build = ?")?
        .query_row([machine, build], |row| row.get(0))
}

/// The run of a new stream whose first layer this is.
pub(super) fn run_from(
    db: &Connection,
    Source { machine, camera, build }: &Source,
    &LayerSummary { layer, counts, .. }: &LayerSummary,
) -> rusqlite::Result<u32> {
    let latest = latest_run(db, machine, build)?;
    let first: Option<u32> = db
        .prepare_cached(
            "SELECT first_layer FROM streams WHERE machine = ? AND camera = ? AND build = ?
             AND run = ? AND first_layer NOT NULL ORDER BY stream",
        )?
        .query_row(params![machine, camera, build, latest], |row| row.get(0))
        .optional()?;
    // A stream that begins within a layer lacks all frames before its first.
    let is_from_start = counts.missing <= counts.frames() / 10;
    let starts_over = first.is_some_and(|first| layer < first || layer == first && is_from_start);
    Ok(latest + u32::from(starts_over))
}

/// Summarises the streams of a journal that had no summaries.
pub(super) fn summarise_all(db: &Connection) -> Result<(), JournalError> {
    db.execute(
        "INSERT INTO streams (stream, machine, camera, build, started_ms)
         SELECT stream, machine, camera, build, min(time_ms) FROM (
             SELECT stream, machine, camera, build, time_ms FROM events UNION ALL
             SELECT stream, machine, camera, build, time_ms FROM layers)
         WHERE stream NOT NULL GROUP BY stream",
        [],
    )?;
    let mut query = db.prepare(
        "SELECT machine, camera, build, body FROM layers WHERE stream NOT NULL ORDER BY sequence",
    )?;
    let mut rows = query.query([])?;
    while let Some(row) = rows.next()? {
        let (machine, camera, build, body): (_, _, _, String) = row.try_into()?;
        // A damaged entry must not keep the service from starting. Its layer counts as missing.
        if let Ok(record) = serde_json::from_str(&body) {
            add_layer(db, &Source { machine, camera, build }, &record)?;
        }
    }
    Ok(())
}

/// Holds the summaries and the parts' totals to `room_bytes`, oldest first. The newest stream and those
/// that can be resumed keep their totals. A summary and its marks stay while a layer or an event does.
pub(super) fn remove_oldest(db: &Connection, room_bytes: u64) -> rusqlite::Result<()> {
    let through: Option<u64> = db.query_row(
        "SELECT max(stream) FROM (
             SELECT stream, sum(128 + coalesce(length(streams.body), 0) + coalesce(length(totals.body), 0))
                 OVER (ORDER BY stream DESC) AS bytes
             FROM streams LEFT JOIN part_totals AS totals USING (stream))
         WHERE bytes > ? AND stream < (SELECT max(stream) FROM streams)",
        [room_bytes],
        |row| row.get(0),
    )?;
    const IS_OVER: &str =
        "stream <= ? AND stream NOT IN (SELECT stream FROM resume_points WHERE NOT finished)";
    db.execute(&format!("DELETE FROM part_totals WHERE {IS_OVER}"), [through])?;
    db.execute(
        &format!(
            "DELETE FROM streams WHERE {IS_OVER} AND NOT EXISTS (SELECT 1 FROM streams AS other
                 WHERE (other.machine, other.build, other.run) IS (streams.machine, streams.build, streams.run)
                 AND (EXISTS (SELECT 1 FROM layers WHERE stream = other.stream)
                     OR EXISTS (SELECT 1 FROM events WHERE stream = other.stream)
                     OR EXISTS (SELECT 1 FROM part_totals WHERE stream = other.stream)))"
        ),
        [through],
    )?;
    db.execute("DELETE FROM reviews WHERE stream NOT IN (SELECT stream FROM streams)", [])?;
    Ok(())
}
