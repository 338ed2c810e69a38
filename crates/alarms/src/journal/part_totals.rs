//! Each stream's totals for all its parts, of which a layer's entry lists only the first.

use rusqlite::{Connection, OptionalExtension, params};

use super::JournalError;
use crate::PartRecord;

/// When a stream begins, the totals of the earlier ones are cut down to this, oldest first.
const ROOM_BYTES: u32 = 4 << 20;

pub(super) fn write(
    db: &Connection,
    stream: u64,
    parts: &[PartRecord],
) -> Result<(), JournalError> {
    let body = serde_json::to_vec(parts)?;
    let mut update = db.prepare_cached("UPDATE part_totals SET body = ?2 WHERE stream = ?1")?;
    if update.execute(params![stream, body])? == 0 {
        db.execute(
            "DELETE FROM part_totals WHERE stream IN (SELECT stream FROM (SELECT stream,
             sum(length(body)) OVER (ORDER BY stream DESC) AS bytes FROM part_totals) WHERE bytes > ?)",
            [ROOM_BYTES],
        )?;
        db.execute("INSERT INTO part_totals VALUES (?, ?)", params![stream, body])?;
    }
    Ok(())
}

pub(super) fn read(db: &Connection, stream: u64) -> Result<Option<Vec<PartRecord>>, JournalError> {
    let mut query = db.prepare_cached("SELECT body FROM part_totals WHERE stream = ?")?;
    let body: Option<Vec<u8>> = query.query_row([stream], |row| row.get(0)).optional()?;
    Ok(body.map(|body| serde_json::from_slice(&body)).transpose()?)
}
