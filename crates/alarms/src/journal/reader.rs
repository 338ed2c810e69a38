//! Reading the journal, beside its writer.

use std::path::Path;

use meltwatch_detect::{Description, Film, LayerDigest};
use rusqlite::{Connection, OpenFlags, OptionalExtension, Row, params};

use super::resume::{self, ResumePoint};
use super::schema::{self, DIGESTS, FAINT_FILMS, FILMS, Table};
use super::{JournalError, Log, Record, film, part_totals};
use crate::{AlarmChange, Entry, PartRecord, Source};

/// A filter that lets little pass must not hold a connection for long.
const MAX_SCANNED: u64 = 4096;
/// A page ends early at this size, well within the 4 MiB that a gRPC client takes by default.
const MAX_PAGE_BYTES: usize = 2 << 20;
pub(super) const COLUMNS: &str = "sequence, time_ms, machine, camera, build, body";
const PASSES: &str = "?1 IN ('', machine) AND ?2 IN ('', build) AND rank >= ?3";

/// Chooses entries. The default lets all pass.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Filter {
    /// Only this printer, unless empty.
    pub machine: String,
    /// Only this build, unless empty.
    pub build: String,
    /// The least [`Severity`](crate::Severity) of an alarm, as a number, or the least peak score
    /// of an event or a layer.
    pub min_rank: f32,
}

/// Some entries, in order.
#[derive(Debug, Clone, PartialEq)]
pub struct Page<T> {
    /// Those that passed the filter.
    pub entries: Vec<Entry<T>>,
    /// Where the next page begins.
    pub after: u64,
    /// Whether the journal has entries beyond that already.
    pub more: bool,
    /// How many entries before these retention had removed.
    pub lost: u64,
}

/// Sees only what is durable, and never delays the writer.
#[derive(Debug)]
pub struct Reader {
    pub(super) connection: Connection,
}

impl Reader {
    /// Opens the journal in `directory`, whether or not a service is writing it.
    pub fn open(directory: &Path) -> Result<Self, JournalError> {
        Ok(Self { connection: schema::connect(directory, OpenFlags::SQLITE_OPEN_READ_ONLY)? })
    }

    /// Up to `limit` entries after the sequence number `after`, or fewer if they are large.
    pub fn page<T: Record>(
        &mut self,
        filter: &Filter,
        after: u64,
        limit: usize,
    ) -> Result<Page<T>, JournalError> {
        let db = self.connection.transaction()?;
        let (last, removed_through) = extent(&db, T::LOG)?;
        if after > last {
            return Err(JournalError::BeyondEnd { after, last });
        }
        let lost = removed_through.saturating_sub(after);
        let (from, through) = (after + lost, last.min(after + lost + MAX_SCANNED));
        let Filter { machine, build, min_rank } = filter;
        let mut query = db.prepare_cached(&format!(
            "SELECT {COLUMNS} FROM {} WHERE {PASSES} AND sequence > ?4 AND sequence <= ?5
             ORDER BY sequence LIMIT ?6",
            T::LOG.table().name
        ))?;
        let mut rows = query.query(params![machine, build, min_rank, from, through, limit])?;
        let (mut entries, mut bytes) = (Vec::<Entry<T>>::new(), 0);
        while bytes < MAX_PAGE_BYTES
            && let Some(row) = rows.next()?
        {
            bytes += row.get_ref("body")?.as_bytes().map_or(0, <[u8]>::len);
            entries.push(entry(row)?);
        }
        let after = match entries.len() < limit && bytes < MAX_PAGE_BYTES {
            true => through,
            false => entries.last().map_or(from, |entry| entry.sequence),
        };
        Ok(Page { entries, after, more: after < last, lost })
    }

    /// The latest change of each active alarm. The page's `after` is the moment of the snapshot.
    pub fn active_alarms(&mut self, filter: &Filter) -> Result<Page<AlarmChange>, JournalError> {
        let db = self.connection.transaction()?;
        let (after, _) = extent(&db, Log::Alarms)?;
        let entries = db
            .prepare_cached(&format!(
                "SELECT {COLUMNS} FROM active WHERE {PASSES} ORDER BY sequence"
            ))?
            .query_and_then(params![filter.machine, filter.build, filter.min_rank], entry)?
            .collect::<Result<_, _>>()?;
        Ok(Page { entries, after, more: false, lost: 0 })
    }

    /// The film of the event `sequence`, unless retention has removed it.
    pub fn film(&self, sequence: u64) -> Result<Option<Film>, JournalError> {
        let bytes = match self.attachment(FILMS, sequence)? {
            Some(bytes) => Some(bytes),
            None => self.attachment(FAINT_FILMS, sequence)?,
        };
        Ok(bytes.and_then(|bytes| film::decode(&bytes)))
    }

    /// The charts and map of the layer `sequence`, unless retention has removed them.
    pub fn digest(&self, sequence: u64) -> Result<Option<LayerDigest>, JournalError> {
        let bytes = self.attachment(DIGESTS, sequence)?;
        Ok(bytes.map(|bytes| serde_json::from_slice(&bytes)).transpose()?)
    }

    /// A model that has been used with this journal.
    pub fn model(&self, id: &str) -> Result<Option<Description>, JournalError> {
        let mut query = self.connection.prepare_cached("SELECT body FROM models WHERE id = ?")?;
        let body: Option<String> = query.query_row([id], |row| row.get(0)).optional()?;
        Ok(body.map(|body| serde_json::from_str(&body)).transpose()?)
    }

    /// How far each resumable stream has come, with the charts and map of its open layer.
    pub fn resume_points(&self) -> Result<Vec<(ResumePoint, LayerDigest)>, JournalError> {
        resume::read(&self.connection)
    }

    /// A stream's latest totals for all its parts, unless retention has removed them.
    pub fn part_totals(&self, stream: u64) -> Result<Option<Vec<PartRecord>>, JournalError> {
        part_totals::read(&self.connection, stream)
    }

    /// The entry with this `sequence` number, unless retention has removed it.
    pub fn entry<T: Record>(&self, sequence: u64) -> Result<Option<Entry<T>>, JournalError> {
        let (Ok(sequence), table) = (i64::try_from(sequence), T::LOG.table().name) else {
            return Ok(None);
        };
        let mut query = self
            .connection
            .prepare_cached(&format!("SELECT {COLUMNS} FROM {table} WHERE sequence = ?"))?;
        query.query_and_then([sequence], entry)?.next().transpose()
    }

    /// The highest value that was written under `name`, or 0.
    pub fn mark(&self, name: &str) -> Result<u64, JournalError> {
        Ok(schema::mark(&self.connection, name)?)
    }

    fn attachment(&self, table: Table, sequence: u64) -> rusqlite::Result<Option<Vec<u8>>> {
        let Ok(sequence) = i64::try_from(sequence) else { return Ok(None) };
        self.connection
            .prepare_cached(&format!("SELECT body FROM {} WHERE sequence = ?", table.name))?
            .query_row([sequence], |row| row.get(0))
            .optional()
    }
}

/// The last sequence number, and the last that retention has removed.
fn extent(db: &Connection, log: Log) -> rusqlite::Result<(u64, u64)> {
    db.prepare_cached("SELECT last, removed_through FROM extents WHERE name = ?")?
        .query_row([log.table().name], |row| row.try_into())
}

pub(super) fn entry<T: Record>(row: &Row<'_>) -> Result<Entry<T>, JournalError> {
    let (sequence, time_ms, machine, camera, build, body): (_, _, _, _, _, String) =
        row.try_into()?;
    let source = Source { machine, camera, build };
    Ok(Entry { sequence, time_ms, source, body: serde_json::from_str(&body)? })
}
