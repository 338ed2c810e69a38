//! Reading one run of a build, at a cost that does not depend on the rest of the journal.

use std::collections::BTreeMap;
use std::ops::{Range, RangeInclusive};

use meltwatch_detect::{LayerDigest, PartCounts};
use rusqlite::{OptionalExtension, params};
use serde::Serialize;

use super::reader::{COLUMNS, Reader, entry};
use super::streams::{self, StreamSummary};
use super::{JournalError, Record};
use crate::{AlarmChange, Entry, LayerAccount, LayerRecord, PartRecord, PartTable, Policy, Source};

/// Entries that one transaction reads. A long one would keep the journal's log from being reused.
const PAGE: usize = 256;
/// The latest time that SQLite can hold.
const NEVER_MS: u64 = i64::MAX as u64;

/// One run of a build of which the journal has layers.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct BuildSummary {
    /// The printer.
    pub machine: String,
    /// The build.
    pub build: String,
    /// How many layers are recorded.
    pub layers: u64,
    /// Counts from 1 the times that the printer has run a build of this name.
    pub run: u32,
    /// When its first stream began.
    pub started_unix_ms: u64,
}

/// One camera's frames, from their start until they ended for good.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Stream {
    /// The number that its events and layers carry.
    pub number: u64,
    /// Whose it is.
    pub source: Source,
    /// When it began, since 1970.
    pub started_ms: u64,
    /// Its run. Until it has ended a layer, that is the likeliest one.
    pub run: u32,
    /// Its layers that have ended.
    pub summary: StreamSummary,
}

/// One time that a printer has run a build.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct BuildRun {
    /// The printer.
    pub machine: String,
    /// The build.
    pub build: String,
    /// Counts from 1 the times that the printer has run a build of this name.
    pub number: u32,
    /// The number of the latest of those.
    pub latest: u32,
    /// From its start to that of the next, since 1970.
    pub time_ms: Range<u64>,
    /// At least one, oldest first.
    pub streams: Vec<Stream>,
}

impl BuildRun {
    /// The layers of each camera, which are none until it has ended one.
    fn accounts(&self) -> BTreeMap<&str, &LayerAccount> {
        let mut streams = Vec::from_iter(&self.streams);
        streams.sort_by_key(|stream| stream.summary.layers > 0);
        streams
            .iter()
            .map(|stream| (stream.source.camera.as_str(), &stream.summary.account))
            .collect()
    }
}

impl Reader {
    /// The runs of the builds, newest first.
    pub fn builds(&self) -> Result<Vec<BuildSummary>, JournalError> {
        let mut query = self.connection.prepare_cached(
            "SELECT machine, build, run, min(started_ms),
                 sum((SELECT count(*) FROM layers WHERE stream = streams.stream)) AS kept
             FROM streams WHERE run NOT NULL GROUP BY machine, build, run HAVING kept > 0
             ORDER BY max(stream) DESC",
        )?;
        let builds = query.query_map([], |row| {
            let (machine, build, run, started_unix_ms, layers) = row.try_into()?;
            Ok(BuildSummary { machine, build, layers, run, started_unix_ms })
        })?;
        Ok(builds.collect::<Result<_, _>>()?)
    }

    /// The printers from which the journal has a layer of a `build`, or the beginning of one.
    pub fn machines_of(&self, build: &str) -> Result<Vec<String>, JournalError> {
        let mut query = self.connection.prepare_cached(
            "SELECT DISTINCT machine FROM streams WHERE build = ?
             AND (EXISTS (SELECT 1 FROM layers WHERE stream = streams.stream)
                 OR EXISTS (SELECT 1 FROM resume_points WHERE stream = streams.stream AND NOT finished))",
        )?;
        Ok(query.query_map([build], |row| row.get(0))?.collect::<Result<_, _>>()?)
    }

    /// The run with this `number`, or else the latest.
    pub fn run(
        &self,
        machine: &str,
        build: &str,
        number: Option<u32>,
    ) -> Result<Option<BuildRun>, JournalError> {
        const OF_BUILD: &str = "machine = ?1 AND build = ?2";
        let new = self.streams(&format!("{OF_BUILD} AND run IS NULL"), [machine, build])?;
        let stored = streams::latest_run(&self.connection, machine, build)?;
        let latest = new.iter().map(|stream| stream.run).fold(stored, u32::max);
        let number = number.unwrap_or(latest);
        let mut streams = self.streams(
            &format!("{OF_BUILD} AND run IN (?3, ?3 + 1) AND run NOT NULL"),
            params![machine, build, number],
        )?;
        // One of the new ones may have ended its first layer meanwhile.
        streams.extend(new);
        streams.sort_by_key(|stream| stream.number);
        streams.dedup_by_key(|stream| stream.number);
        let later = streams.iter().filter(|stream| stream.run > number);
        let until_ms = later.map(|stream| stream.started_ms).min().unwrap_or(NEVER_MS);
        streams.retain(|stream| stream.run == number);
        let (machine, build) = (machine.to_owned(), build.to_owned());
        Ok(streams.iter().map(|stream| stream.started_ms).min().map(|started_ms| BuildRun {
            machine,
            build,
            number,
            latest,
            time_ms: started_ms..until_ms,
            streams,
        }))
    }

    /// The names and numbers of up to `most` runs that the same printer began before this one, latest first.
    pub(crate) fn runs_before(
        &self,
        run: &BuildRun,
        most: usize,
    ) -> Result<Vec<(String, u32)>, JournalError> {
        let mut query = self.connection.prepare_cached(
            "SELECT build, run FROM streams WHERE machine = ? AND run NOT NULL GROUP BY build, run
             HAVING min(stream) < ? ORDER BY min(stream) DESC LIMIT ?",
        )?;
        let runs = query
            .query_map(params![run.machine, run.streams[0].number, most], |row| row.try_into())?;
        Ok(runs.collect::<Result<_, _>>()?)
    }

    /// The stream with this `number`.
    pub fn stream(&self, number: u64) -> Result<Option<Stream>, JournalError> {
        Ok(self.streams("stream = ?", [number])?.pop())
    }

    /// The streams in which an `alarm` has stood, oldest first.
    pub fn streams_under(&self, alarm: &Entry<AlarmChange>) -> Result<Vec<Stream>, JournalError> {
        const OWN: &str = "machine = ?1 AND camera = ?2 AND build = ?3";
        let (Source { machine, camera, build }, state) = (&alarm.source, &alarm.body.alarm);
        self.streams(
            &format!(
                "{OWN} AND started_ms <= ?5 AND stream >= coalesce(
                     (SELECT max(stream) FROM streams WHERE {OWN} AND started_ms <= ?4), 0)"
            ),
            params![machine, camera, build, state.raised_ms, state.cleared_ms.unwrap_or(NEVER_MS)],
        )
        .and_then(|found| match found.is_empty() {
            // In a journal of format 1, a stream seems to begin with its first entry.
            true => self.streams(
                &format!("stream = (SELECT min(stream) FROM streams WHERE {OWN})"),
                [machine, camera, build],
            ),
            false => Ok(found),
        })
    }

    fn streams(
        &self,
        condition: &str,
        values: impl rusqlite::Params,
    ) -> Result<Vec<Stream>, JournalError> {
        let db = &self.connection;
        let mut query = db.prepare_cached(&format!(
            "SELECT stream, machine, camera, build, started_ms, run, body FROM streams
             WHERE {condition} ORDER BY stream"
        ))?;
        let streams = query.query_and_then(values, |row| {
            let (number, machine, camera, build, started_ms, run, body) = row.try_into()?;
            let (source, body): (_, Option<String>) = (Source { machine, camera, build }, body);
            let run = match run {
                Some(run) => run,
                None => match self.open_layer(number)? {
                    Some((open, _)) => streams::run_from(db, &source, &open.summary)?,
                    None => streams::latest_run(db, &source.machine, &source.build)?,
                },
            };
            let summary = body.map(|body| serde_json::from_str(&body)).transpose()?;
            Ok(Stream { number, source, started_ms, run, summary: summary.unwrap_or_default() })
        });
        streams?.collect()
    }

    /// The layer that a resumable `stream` has yet to end, with its charts and map so far.
    pub fn open_layer(
        &self,
        stream: u64,
    ) -> Result<Option<(LayerRecord, LayerDigest)>, JournalError> {
        let mut query = self.connection.prepare_cached(
            "SELECT point.body ->> 'open_layer', digest.body FROM resume_points AS point
             LEFT JOIN resume_digests AS digest ON digest.stream = point.stream
                 AND digest.layer = point.body ->> '$.open_layer.summary.layer'
             WHERE point.stream = ?",
        )?;
        let found: Option<(Option<String>, Option<Vec<u8>>)> =
            query.query_row([stream], |row| row.try_into()).optional()?;
        let Some((Some(record), digest)) = found else { return Ok(None) };
        let digest = digest.map(|bytes| serde_json::from_slice(&bytes)).transpose()?;
        Ok(Some((serde_json::from_str(&record)?, digest.unwrap_or_default())))
    }

    /// Visits the events, or the entries of layers, that a `stream` has in some `layers`.
    pub fn for_each_in<T: Record>(
        &self,
        stream: u64,
        layers: RangeInclusive<u32>,
        mut visit: impl FnMut(Entry<T>) -> Result<(), JournalError>,
    ) -> Result<(), JournalError> {
        let (db, table) = (&self.connection, T::LOG.table().name);
        let mut next_layer = db.prepare_cached(&format!(
            "SELECT min(layer) FROM {table} WHERE stream = ? AND layer BETWEEN ? AND ?"
        ))?;
        let mut next_page = db.prepare_cached(&format!(
            "SELECT {COLUMNS} FROM {table} WHERE stream = ? AND layer = ? AND sequence > ?
             ORDER BY sequence LIMIT {PAGE}"
        ))?;
        let [mut from, last] = [*layers.start(), *layers.end()].map(u64::from);
        while let Some(layer) = next_layer.query_row([stream, from, last], |row| row.get(0))? {
            let mut after = Some(0);
            while let Some(sequence) = after {
                let page = next_page.query_and_then([stream, layer, sequence], entry::<T>)?;
                let page = page.collect::<Result<Vec<_>, _>>()?;
                after = page.get(PAGE - 1).map(|last| last.sequence);
                page.into_iter().try_for_each(&mut visit)?;
            }
            from = layer + 1;
        }
        Ok(())
    }

    /// The latest change of the alarm with this `id`.
    pub fn alarm(&self, id: u64) -> Result<Option<Entry<AlarmChange>>, JournalError> {
        let Ok(id) = i64::try_from(id) else { return Ok(None) };
        let mut query = self.connection.prepare_cached(&format!(
            "SELECT {COLUMNS} FROM alarms WHERE id = ?1 UNION ALL
             SELECT {COLUMNS} FROM active WHERE id = ?1 ORDER BY sequence DESC LIMIT 1"
        ))?;
        query.query_and_then([id], entry)?.next().transpose()
    }

    /// The ids of the alarms that were raised, or got more evidence, during a `run`, in order.
    pub fn alarm_ids(&self, run: &BuildRun) -> Result<Vec<u64>, JournalError> {
        let mut query = self.connection.prepare_cached(
            "SELECT DISTINCT id FROM alarms WHERE build = ? AND machine = ? AND time_ms >= ?
             AND time_ms < ? AND id NOT NULL AND body ->> 'change' IN ('raised', 'updated') ORDER BY id",
        )?;
        let from_ms = if run.number == 1 { 0 } else { run.time_ms.start };
        let ids = query
            .query_map(params![run.build, run.machine, from_ms, run.time_ms.end], |row| row.get(0));
        Ok(ids?.collect::<Result<_, _>>()?)
    }

    /// A stream's totals for its parts. If retention has removed them, those that its latest layer
    /// lists, and [one row](PartCounts::FURTHER) for the rest.
    pub fn parts_of_stream(&self, stream: u64) -> Result<Vec<PartRecord>, JournalError> {
        if let Some(parts) = self.part_totals(stream)? {
            return Ok(parts);
        }
        let mut query = self.connection.prepare_cached(&format!(
            "SELECT {COLUMNS} FROM layers WHERE stream = ? ORDER BY layer DESC, sequence DESC LIMIT 1"
        ))?;
        let latest = query.query_and_then([stream], entry::<LayerRecord>)?.next().transpose()?;
        let Some(LayerRecord { mut parts, parts_omitted, .. }) = latest.map(|it| it.body) else {
            return Ok(Vec::new());
        };
        if parts_omitted > 0 {
            let name = format!("{parts_omitted} parts whose totals the journal no longer has");
            parts.push(PartRecord { name, ..PartRecord::default() });
            parts.last_mut().into_iter().for_each(|rest| rest.counts.part = PartCounts::FURTHER);
        }
        Ok(parts)
    }

    /// The parts of a `run`, with those to inspect first. They come from its streams' totals alone, so
    /// frames that were streamed twice count twice.
    pub fn parts_of(
        &self,
        run: &BuildRun,
        policy: &Policy,
    ) -> Result<Vec<PartRecord>, JournalError> {
        let model_id = run.streams.iter().map(|it| &it.summary.model_id).rfind(|id| !id.is_empty());
        let model = model_id.map(|id| self.model(id)).transpose()?.flatten().unwrap_or_default();
        let (mut table, mut counts, accounts) =
            (PartTable::new(policy, (&model).into()), Vec::new(), run.accounts());
        for stream in &run.streams {
            let parts = self.parts_of_stream(stream.number)?;
            table.add_rows(&parts);
            if accounts.len() > 1 {
                table.add_laser(&stream.source.camera, &parts);
            }
            counts.extend(parts.into_iter().map(|part| part.counts));
        }
        table.layers = LayerAccount::common(accounts.into_values());
        Ok(table.rows(&counts))
    }
}
