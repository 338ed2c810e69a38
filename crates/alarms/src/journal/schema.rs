//! The journal's tables.

use std::path::Path;
use std::time::Duration;

use rusqlite::backup::Backup;
use rusqlite::{Connection, OpenFlags, TransactionBehavior};

use super::{JournalError, Log, streams};

pub(super) const FILE_NAME: &str = "journal.sqlite";

/// Each takes a journal from one format to the next, the first from format 1. A new journal is made
/// in format 1 and goes through them all. One that has been released must never change.
const MIGRATIONS: [&str; 1] = [
    // Format 1 may have the first four already. They hold no history. A resume point's digest has a
    // table of its own because it is large, and is written less often than its point. The added
    // columns are computed, so that a run can be read by itself; a damaged entry has none of them.
    "CREATE TABLE IF NOT EXISTS live_streams
        (machine TEXT NOT NULL, camera TEXT NOT NULL, build TEXT NOT NULL);
     CREATE TABLE IF NOT EXISTS resume_points
        (stream INTEGER PRIMARY KEY, finished INTEGER NOT NULL, body TEXT NOT NULL);
     CREATE TABLE IF NOT EXISTS resume_digests
        (stream INTEGER PRIMARY KEY, layer INTEGER NOT NULL, body BLOB NOT NULL);
     CREATE TABLE IF NOT EXISTS part_totals (stream INTEGER PRIMARY KEY, body BLOB NOT NULL);
     CREATE TABLE resume_grids (stream INTEGER NOT NULL, layer INTEGER NOT NULL, body BLOB NOT NULL);
     CREATE TABLE streams (stream INTEGER PRIMARY KEY, machine TEXT NOT NULL, camera TEXT NOT NULL,
        build TEXT NOT NULL, started_ms INTEGER NOT NULL, run INTEGER, first_layer INTEGER, body TEXT);
     CREATE TABLE reviews (sequence INTEGER PRIMARY KEY AUTOINCREMENT, time_ms INTEGER NOT NULL,
        stream INTEGER NOT NULL, body TEXT NOT NULL);
     ALTER TABLE alarms ADD id INTEGER AS (iif(json_valid(body), json_extract(body, '$.alarm.id'), NULL));
     ALTER TABLE events ADD stream INTEGER AS (iif(json_valid(body), json_extract(body, '$.stream'), NULL));
     ALTER TABLE events ADD layer INTEGER AS (iif(json_valid(body), json_extract(body, '$.event.layer'), NULL));
     ALTER TABLE layers ADD stream INTEGER AS (iif(json_valid(body), json_extract(body, '$.stream'), NULL));
     ALTER TABLE layers ADD layer INTEGER AS (iif(json_valid(body), json_extract(body, '$.summary.layer'), NULL));
     CREATE INDEX alarms_by_id ON alarms (id);
     CREATE INDEX alarms_by_build ON alarms (build, machine, time_ms);
     CREATE INDEX events_by_stream ON events (stream, layer);
     CREATE INDEX layers_by_stream ON layers (stream, layer);
     CREATE INDEX streams_by_build ON streams (build, machine, run);
     CREATE INDEX reviews_by_stream ON reviews (stream);",
];
const VERSION: u32 = 1 + MIGRATIONS.len() as u32;

/// A table of which retention removes the oldest rows.
#[derive(Debug, Clone, Copy)]
pub(super) struct Table {
    pub(super) name: &'static str,
    /// Each has its own share of the room, so that pictures cannot crowd out alarms.
    pub(super) percent_of_room: u64,
}

pub(super) const LOGS: [Table; 3] = [
    Table { name: "alarms", percent_of_room: 5 },
    Table { name: "events", percent_of_room: 30 },
    Table { name: "layers", percent_of_room: 5 },
];
pub(super) const DIGESTS: Table = Table { name: "digests", percent_of_room: 20 };
pub(super) const FILMS: Table = Table { name: "films", percent_of_room: 20 };
/// Most events are chance. Kept apart, their films do not push out those of real faults.
pub(super) const FAINT_FILMS: Table = Table { name: "faint_films", percent_of_room: 15 };
/// For the summaries of streams, and their totals for each part.
pub(super) const STREAMS_PERCENT_OF_ROOM: u64 = 5;
const ATTACHMENTS: [Table; 3] = [DIGESTS, FILMS, FAINT_FILMS];

impl Log {
    pub(super) fn table(self) -> Table {
        LOGS[self as usize]
    }
}

pub(super) fn tables() -> impl Iterator<Item = Table> {
    LOGS.into_iter().chain(ATTACHMENTS)
}

fn creation() -> String {
    const ENTRY: &str = "time_ms INTEGER NOT NULL, machine TEXT NOT NULL, camera TEXT NOT NULL, \
        build TEXT NOT NULL, rank REAL NOT NULL, body TEXT NOT NULL";
    let mut sql = format!(
        "BEGIN;
         CREATE TABLE extents (name TEXT PRIMARY KEY, last INTEGER NOT NULL,
             removed_through INTEGER NOT NULL, bytes INTEGER NOT NULL);
         CREATE TABLE marks (name TEXT PRIMARY KEY, value INTEGER NOT NULL);
         CREATE TABLE models (id TEXT PRIMARY KEY, body TEXT NOT NULL);
         CREATE TABLE active (id INTEGER PRIMARY KEY, sequence INTEGER NOT NULL, {ENTRY});"
    );
    let logs = LOGS.map(|table| (table.name, ENTRY));
    let attachments = ATTACHMENTS.map(|table| (table.name, "body BLOB NOT NULL"));
    for (name, columns) in logs.into_iter().chain(attachments) {
        sql += &format!(
            "CREATE TABLE {name} (sequence INTEGER PRIMARY KEY, bytes INTEGER NOT NULL, {columns});
             INSERT INTO extents VALUES ('{name}', 0, 0, 0);"
        );
    }
    sql + "PRAGMA user_version = 1; COMMIT;"
}

/// The highest value that was written under `name`, or 0.
pub(super) fn mark(db: &Connection, name: &str) -> rusqlite::Result<u64> {
    db.prepare_cached("SELECT coalesce(max(value), 0) FROM marks WHERE name = ?")?
        .query_row([name], |row| row.get(0))
}

/// Opens the database in `directory`, in today's format. A writer migrates it, whole or not at all. A
/// reader leaves it as it is, and migrates a temporary copy.
pub(super) fn connect(directory: &Path, flags: OpenFlags) -> Result<Connection, JournalError> {
    let (mut db, version) = connect_as_stored(directory, flags)?;
    if version < VERSION {
        if flags == OpenFlags::SQLITE_OPEN_READ_ONLY {
            let mut copy = Connection::open("")?;
            Backup::new(&db, &mut copy)?.run_to_completion(i32::MAX, Duration::ZERO, None)?;
            db = copy;
        }
        let migration = db.transaction_with_behavior(TransactionBehavior::Immediate)?;
        migration.execute_batch(&MIGRATIONS[version as usize - 1..].concat())?;
        if version == 1 {
            streams::summarise_all(&migration)?;
        }
        migration.pragma_update(None, "user_version", VERSION)?;
        migration.commit()?;
    }
    Ok(db)
}

/// The database with its format. With [`OpenFlags::SQLITE_OPEN_CREATE`], makes a missing one.
pub(super) fn connect_as_stored(
    directory: &Path,
    flags: OpenFlags,
) -> Result<(Connection, u32), JournalError> {
    let path = directory.join(FILE_NAME);
    let open = || {
        let connection = Connection::open_with_flags(&path, flags)?;
        connection.busy_timeout(Duration::from_secs(5))?;
        connection.set_prepared_statement_cache_capacity(64);
        let is_empty: bool =
            connection.query_row("SELECT count(*) = 0 FROM sqlite_schema", [], |row| row.get(0))?;
        if is_empty && flags.contains(OpenFlags::SQLITE_OPEN_CREATE) {
            connection.pragma_update(None, "journal_mode", "WAL")?;
            connection.execute_batch(&creation())?;
        }
        let version: u32 = connection.pragma_query_value(None, "user_version", |row| row.get(0))?;
        Ok::<_, rusqlite::Error>((connection, version))
    };
    let cause = match open() {
        Ok(found @ (_, 1..=VERSION)) => return Ok(found),
        Ok((_, 0)) => "it is a database of another program".to_owned(),
        Ok((_, version)) => {
            format!("its format is {version}, and this meltwatch reads up to {VERSION}")
        }
        Err(_) if !path.exists() && flags == OpenFlags::SQLITE_OPEN_READ_ONLY => {
            "there is no such file".to_owned()
        }
        Err(error) => error.to_string(),
    };
    Err(JournalError::Open { path, cause })
}
