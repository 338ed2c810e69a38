//! The journal's tables.

use std::path::Path;
use std::time::Duration;

use rusqlite::{Connection, OpenFlags};

use super::{JournalError, Log};

pub(super) const FILE_NAME: &str = "journal.sqlite";
const VERSION: u32 = 1;

/// A table of which retention removes the oldest rows.
#[derive(Debug, Clone, Copy)]
pub(super) struct Table {
    pub(super) name: &'static str,
    /// Each has its own share of the room, so that pictures cannot crowd out alarms.
    pub(super) percent_of_room: u64,
}

pub(super) const LOGS: [Table; 3] = [
    Table { name: "alarms", percent_of_room: 5 },
    Table { name: "events", percent_of_room: 35 },
    Table { name: "layers", percent_of_room: 5 },
];
pub(super) const DIGESTS: Table = Table { name: "digests", percent_of_room: 20 };
pub(super) const FILMS: Table = Table { name: "films", percent_of_room: 20 };
/// Most events are chance. Kept apart, their films do not push out those of real faults.
pub(super) const FAINT_FILMS: Table = Table { name: "faint_films", percent_of_room: 15 };
const ATTACHMENTS: [Table; 3] = [DIGESTS, FILMS, FAINT_FILMS];

impl Log {
    pub(super) fn table(self) -> Table {
        LOGS[self as usize]
    }
}

pub(super) fn tables() -> impl Iterator<Item = Table> {
    LOGS.into_iter().chain(ATTACHMENTS)
}

/// Made whenever the journal is opened for writing: it holds no history, and may be absent.
pub(super) const LIVE_STREAMS: &str = "CREATE TABLE IF NOT EXISTS live_streams \
    (machine TEXT NOT NULL, camera TEXT NOT NULL, build TEXT NOT NULL)";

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
    sql + &format!("PRAGMA user_version = {VERSION}; COMMIT;")
}

/// The highest value that was written under `name`, or 0.
pub(super) fn mark(db: &Connection, name: &str) -> rusqlite::Result<u64> {
    db.prepare_cached("SELECT coalesce(max(value), 0) FROM marks WHERE name = ?")?
        .query_row([name], |row| row.get(0))
}

/// Opens the database in `directory`. With [`OpenFlags::SQLITE_OPEN_CREATE`], makes a missing one.
pub(super) fn connect(directory: &Path, flags: OpenFlags) -> Result<Connection, JournalError> {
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
        Ok((connection, VERSION)) => return Ok(connection),
        Ok((_, 0)) => "it is a database of another program".to_owned(),
        Ok((_, version)) => format!("its format is {version}, and this meltwatch reads {VERSION}"),
        Err(_) if !path.exists() && flags == OpenFlags::SQLITE_OPEN_READ_ONLY => {
            "there is no such file".to_owned()
        }
        Err(error) => error.to_string(),
    };
    Err(JournalError::Open { path, cause })
}
