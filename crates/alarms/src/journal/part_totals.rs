//! Each stream's totals for all its parts, of which a layer's entry lists only the first.

use rusqlite::{Connection, OptionalExtension, params};

use super::JournalError;
use crate::PartRecord;

pub(super) fn write(
    db: &Connection,
    stream: u64,
    parts: &[PartRecord],
) -> Result<(), JournalError> {
    db.prepare_cached("INSERT OR REPLACE INTO part_totals VALUES (?, ?)")?
        .execute(params![stream, serde_json::to_vec(parts)?])?;
    Ok(())
}

pub(super) fn read(db: &Connection, stream: u64) -> Result<Option<Vec<PartRecord>>, JournalError> {
    let mut query = db.prepare_cached("SELECT body FROM part_totals WHERE stream = ?")?;
    let body: Option<Vec<u8>> = query.query_row([stream], |row| row.get(0)).optional()?;
    Ok(body.map(|body| serde_json::from_slice(&body)).transpose()?)
}
