//! Appending to the journal, and keeping it within its room.

use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};

use meltwatch_detect::{Description, LayerDigest};
use rusqlite::{Connection, OpenFlags, OptionalExtension, TransactionBehavior, params};

use super::resume::ResumeChanges;
use super::reviews::{self, Review};
use super::schema::{self, DIGESTS, FAINT_FILMS, FILMS, LOGS, STREAMS_PERCENT_OF_ROOM, Table};
use super::{Heads, JournalError, Record, film, streams};
use crate::{AlarmChange, Entry, EventRecord, LayerRecord, Source};

/// Disk space that is held back for alarms: some thousands of changes.
const RESERVE_BYTES: usize = 4 << 20;
/// Half the reserve, so that the checkpoint that a full disk refused fits into it.
const CHECKPOINT_PAGES: u32 = 512;
const WAL_LIMIT_BYTES: u32 = 8 << 20;
/// Chance seldom gives an event this score.
const FAINT_BELOW_SCORE: f32 = 2.0;
/// Keeps each commit short when the room has just been made much smaller.
const MAX_EXTRA_REMOVALS: usize = 256;
/// Rows of a table that one commit of [`Journal::shrink`] removes.
const SHRINK_ROWS: usize = 4096;
const LAST_ALARM_ID: &str = "last_alarm_id";

/// Entries that become durable together or not at all.
#[derive(Debug, Default)]
pub struct Batch {
    /// Models that later entries name.
    pub models: Vec<Description>,
    /// Alarm changes.
    pub alarms: Vec<Entry<AlarmChange>>,
    /// Events, with their films.
    pub events: Vec<Entry<EventRecord>>,
    /// Layers, with their charts and maps.
    pub layers: Vec<(Entry<LayerRecord>, LayerDigest)>,
    /// Named numbers that a reader wants kept, such as how far it has come.
    pub marks: Vec<(String, u64)>,
    /// If they have changed, the live streams that a restart would interrupt.
    pub live_streams: Option<Vec<Source>>,
}

impl Batch {
    /// How much there is to write.
    pub fn len(&self) -> usize {
        let Self { models, alarms, events, layers, marks, live_streams } = self;
        models.len()
            + alarms.len()
            + events.len()
            + layers.len()
            + marks.len()
            + usize::from(live_streams.is_some())
    }

    /// Whether there is nothing to write.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }
}

/// The one writer of a journal.
#[derive(Debug)]
pub struct Journal {
    connection: Connection,
    room_bytes: u64,
    reserve: PathBuf,
    _lock: File,
}

impl Journal {
    /// Opens or creates the journal in `directory`, which will grow to about `room_bytes`.
    pub fn open(directory: &Path, room_bytes: u64) -> Result<Self, JournalError> {
        let unusable = |cause| JournalError::File { path: directory.to_owned(), cause };
        fs::create_dir_all(directory).map_err(unusable)?;
        let lock = File::create(directory.join("lock")).map_err(unusable)?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => JournalError::InUse(directory.to_owned()),
            TryLockError::Error(cause) => unusable(cause),
        })?;
        let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_CREATE;
        let connection = schema::connect(directory, flags)?;
        connection.pragma_update(None, "journal_mode", "WAL")?;
        // A commit survives the loss of power, not only that of the process.
        connection.pragma_update(None, "synchronous", "FULL")?;
        connection.pragma_update(None, "wal_autocheckpoint", CHECKPOINT_PAGES)?;
        connection.pragma_update(None, "journal_size_limit", WAL_LIMIT_BYTES)?;
        Ok(Self { connection, room_bytes, reserve: directory.join("reserve"), _lock: lock })
    }

    /// Makes `batch` durable. Its entries of each type take the sequence numbers up to the head.
    pub fn append(&mut self, batch: &Batch) -> Result<Heads, JournalError> {
        self.append_with(batch, &ResumeChanges::default())
    }

    /// As [`Journal::append`], and moves the streams' resume points in the same commit.
    pub fn append_with(
        &mut self,
        batch: &Batch,
        resume: &ResumeChanges,
    ) -> Result<Heads, JournalError> {
        let db = self.connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
        resume.write(&db)?;
        for model in &batch.models {
            db.prepare_cached("INSERT OR IGNORE INTO models VALUES (?, ?)")?
                .execute([&model.id, &serde_json::to_string(model)?])?;
        }
        for entry in &batch.alarms {
            append_alarm(&db, entry)?;
        }
        let events = batch.events.iter().map(|it| (it.body.stream, &it.source, it.time_ms));
        let layers = batch.layers.iter().map(|(it, _)| (it.body.stream, &it.source, it.time_ms));
        let mut has_new_stream = false;
        for (stream, source, time_ms) in events.chain(layers) {
            has_new_stream |= streams::begin(&db, stream, source, time_ms)?;
        }
        for entry in &batch.events {
            let table = if entry.body.rank() < FAINT_BELOW_SCORE { FAINT_FILMS } else { FILMS };
            attach(&db, table, append(&db, entry)?, &film::encode(&entry.body.event.film))?;
        }
        for (entry, digest) in &batch.layers {
            attach(&db, DIGESTS, append(&db, entry)?, &serde_json::to_vec(digest)?)?;
            streams::add_layer(&db, &entry.source, &entry.body)?;
        }
        for (name, value) in &batch.marks {
            raise_mark(&db, name, *value)?;
        }
        if let Some(sources) = &batch.live_streams {
            db.execute("DELETE FROM live_streams", [])?;
            for Source { machine, camera, build } in sources {
                db.execute("INSERT INTO live_streams VALUES (?, ?, ?)", [machine, camera, build])?;
            }
        }
        apply_retention(&db, self.room_bytes, batch.len() + MAX_EXTRA_REMOVALS)?;
        if has_new_stream {
            streams::remove_oldest(&db, room_of_streams(self.room_bytes))?;
        }
        let mut heads = Heads::default();
        for (head, table) in heads.0.iter_mut().zip(LOGS) {
            let mut last = db.prepare_cached("SELECT last FROM extents WHERE name = ?")?;
            *head = last.query_row([table.name], |row| row.get(0))?;
        }
        db.commit()?;
        Ok(heads)
    }

    /// Records when a `stream` begins, so that alarms before its first entry count for its run.
    pub fn begin_stream(
        &mut self,
        stream: u64,
        source: &Source,
        time_ms: u64,
    ) -> Result<(), JournalError> {
        let db = self.connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
        if streams::begin(&db, stream, source, time_ms)? {
            streams::remove_oldest(&db, room_of_streams(self.room_bytes))?;
        }
        Ok(db.commit()?)
    }

    /// Makes a mark durable, in the place of any earlier one of its subject. Gives its sequence number.
    pub fn add_review(&mut self, review: &Entry<Review>) -> Result<u64, JournalError> {
        let db = self.connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
        let sequence = reviews::write(&db, review)?;
        db.commit()?;
        Ok(sequence)
    }

    /// Moves what the write-ahead log holds into the database file, which is then the whole journal.
    pub fn checkpoint(&self) -> Result<(), JournalError> {
        let is_blocked =
            self.connection.query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |row| row.get(0))?;
        if is_blocked { Err(JournalError::BeingRead) } else { Ok(()) }
    }

    /// The size of the database file, once the log has been moved into it.
    pub fn size_bytes(&self) -> Result<u64, JournalError> {
        const SIZE: &str = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size";
        Ok(self.connection.query_row(SIZE, [], |row| row.get(0))?)
    }

    /// Removes all that exceeds the room, and gives the space back to the disk. This rewrites the
    /// file, and meanwhile needs free space of up to twice the room.
    pub fn shrink(&mut self) -> Result<(), JournalError> {
        loop {
            let db = self.connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
            let removed = apply_retention(&db, self.room_bytes, SHRINK_ROWS)?;
            db.commit()?;
            if removed == 0 {
                break;
            }
        }
        streams::remove_oldest(&self.connection, room_of_streams(self.room_bytes))?;
        self.connection.execute_batch("VACUUM")?;
        self.checkpoint()
    }

    /// The highest id of any alarm so far.
    pub fn last_alarm_id(&self) -> Result<u64, JournalError> {
        Ok(schema::mark(&self.connection, LAST_ALARM_ID)?)
    }

    /// The [`Batch::live_streams`] that were last written.
    pub fn live_streams(&self) -> Result<Vec<Source>, JournalError> {
        let mut query = self.connection.prepare("SELECT DISTINCT * FROM live_streams")?;
        let sources = query.query_map([], |row| {
            let (machine, camera, build) = row.try_into()?;
            Ok(Source { machine, camera, build })
        })?;
        Ok(sources.collect::<Result<_, _>>()?)
    }

    /// Sets aside a few megabytes of the disk. Fails when it has none to spare.
    pub fn hold_reserve(&self) -> Result<(), JournalError> {
        if fs::metadata(&self.reserve).is_ok_and(|file| file.len() == RESERVE_BYTES as u64) {
            return Ok(());
        }
        fs::write(&self.reserve, vec![0; RESERVE_BYTES]).map_err(|cause| {
            self.release_reserve();
            JournalError::File { path: self.reserve.clone(), cause }
        })
    }

    /// Frees what was set aside, so that alarms can be written to a disk that has filled up.
    pub fn release_reserve(&self) {
        fs::remove_file(&self.reserve).ok();
    }
}

fn room_of_streams(room_bytes: u64) -> u64 {
    room_bytes / 100 * STREAMS_PERCENT_OF_ROOM
}

/// What a row costs on disk, with the slack of half-filled pages.
fn disk_bytes(content_bytes: usize) -> usize {
    content_bytes + content_bytes / 4 + 96
}

fn append<T: Record>(db: &Connection, entry: &Entry<T>) -> Result<u64, JournalError> {
    let (name, Source { machine, camera, build }) = (T::LOG.table().name, &entry.source);
    let body = serde_json::to_string(&entry.body)?;
    let bytes = disk_bytes(body.len() + machine.len() + camera.len() + build.len());
    let sequence: u64 = db
        .prepare_cached(
            "UPDATE extents SET last = last + 1, bytes = bytes + ? WHERE name = ? RETURNING last",
        )?
        .query_row(params![bytes, name], |row| row.get(0))?;
    let (time_ms, rank) = (entry.time_ms, entry.body.rank());
    db.prepare_cached(&format!("INSERT INTO {name} VALUES (?, ?, ?, ?, ?, ?, ?, ?)"))?
        .execute(params![sequence, bytes, time_ms, machine, camera, build, rank, body])?;
    Ok(sequence)
}

/// The latest change of an active alarm is also kept where retention does not reach.
fn append_alarm(db: &Connection, entry: &Entry<AlarmChange>) -> Result<(), JournalError> {
    let (id, sequence) = (entry.body.alarm.id, append(db, entry)?);
    db.prepare_cached("DELETE FROM active WHERE id = ?")?.execute([id])?;
    if entry.body.is_active() {
        db.prepare_cached(
            "INSERT INTO active SELECT ?, sequence, time_ms, machine, camera, build, rank, body
             FROM alarms WHERE sequence = ?",
        )?
        .execute([id, sequence])?;
    }
    Ok(raise_mark(db, LAST_ALARM_ID, id)?)
}

fn attach(db: &Connection, table: Table, sequence: u64, body: &[u8]) -> rusqlite::Result<()> {
    let bytes = disk_bytes(body.len());
    db.prepare_cached(&format!("INSERT INTO {} VALUES (?, ?, ?)", table.name))?
        .execute(params![sequence, bytes, body])?;
    db.prepare_cached("UPDATE extents SET bytes = bytes + ? WHERE name = ?")?
        .execute(params![bytes, table.name])?;
    Ok(())
}

fn raise_mark(db: &Connection, name: &str, value: u64) -> rusqlite::Result<()> {
    db.prepare_cached(
        "INSERT INTO marks VALUES (?1, ?2) ON CONFLICT DO UPDATE SET value = max(value, ?2)",
    )?
    .execute(params![name, value])?;
    Ok(())
}

/// Holds each table to its share of the room, and says how many rows went.
fn apply_retention(db: &Connection, room_bytes: u64, most_rows: usize) -> rusqlite::Result<usize> {
    let share = |table: Table| room_bytes / 100 * table.percent_of_room;
    schema::tables().map(|table| remove_oldest(db, table, share(table), most_rows)).sum()
}

fn remove_oldest(
    db: &Connection,
    Table { name, .. }: Table,
    room_bytes: u64,
    most_rows: usize,
) -> rusqlite::Result<usize> {
    let mut used = db.prepare_cached("SELECT bytes FROM extents WHERE name = ?")?;
    for removed in 0..most_rows {
        if used.query_row([name], |row| row.get::<_, u64>(0))? <= room_bytes {
            return Ok(removed);
        }
        let oldest: Option<(u64, u64)> = db
            .prepare_cached(&format!(
                "DELETE FROM {name} WHERE sequence = (SELECT min(sequence) FROM {name})
                 RETURNING sequence, bytes"
            ))?
            .query_row([], |row| row.try_into())
            .optional()?;
        let Some((sequence, bytes)) = oldest else { return Ok(removed) };
        db.prepare_cached(
            "UPDATE extents SET removed_through = ?, bytes = bytes - ? WHERE name = ?",
        )?
        .execute(params![sequence, bytes, name])?;
    }
    Ok(most_rows)
}
