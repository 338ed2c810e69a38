//! How far each resumable stream has come, so that it can go on after a restart of the service.

use std::collections::BTreeMap;
use std::sync::Arc;

use meltwatch_detect::internal::DEEPEST;
use meltwatch_detect::{Counts, LayerDigest, LayerGrid};
use meltwatch_frames::PixelFormat;
use rusqlite::{Connection, params};
use serde::{Deserialize, Serialize};

use super::{JournalError, part_totals};
use crate::{LayerAccount, LayerRecord, PartRecord, Source};

/// A finished stream is remembered only for a camera that has not heard of its end.
const MAX_FINISHED: u32 = 64;
/// Those that a search reaches, of which one layer may have come in two pieces.
const KEPT_GRIDS: usize = DEEPEST as usize + 1;

/// A stream's state after one of its frames. The journal has the events and layers up to there,
/// and none beyond.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the others are as in the stream's `Start` and `Progress`")]
pub struct ResumePoint {
    /// The number that the stream's events and layers carry.
    pub stream: u64,
    /// When the point was reached, since 1970.
    pub time_ms: u64,
    pub machine: String,
    pub camera: String,
    pub build: String,
    pub stream_id: String,
    pub width: u32,
    pub height: u32,
    pub pixel_format: PixelFormat,
    pub is_live: bool,
    pub marks_layer_ends: bool,
    /// The layer and index of the frame.
    pub last: (u32, u64),
    /// What was added to the camera's own index, because its counter has wrapped.
    pub index_offset: u64,
    /// Of the whole stream.
    pub counts: Counts,
    pub frames_shed: u64,
    pub verdicts_dropped: u64,
    /// The frame's layer so far, unless it has ended.
    pub open_layer: Option<LayerRecord>,
    pub is_finished: bool,
    /// Filled in when the point is read. They are written as [`ResumeChange::Parts`].
    #[serde(skip)]
    pub parts: Vec<PartRecord>,
    /// The layers that have ended.
    #[serde(default)]
    pub layers: LayerAccount,
    /// What the pipeline has learned of the stream, in a form of its own.
    #[serde(default)]
    pub followed: String,
    /// The grids of the latest layers, oldest first. Filled in and written as `parts` are.
    #[serde(skip)]
    pub grids: Vec<Arc<LayerGrid>>,
}

impl ResumePoint {
    /// Whose stream it is.
    pub fn source(&self) -> Source {
        let Self { machine, camera, build, .. } = self;
        Source { machine: machine.clone(), camera: camera.clone(), build: build.clone() }
    }
}

/// What has happened to a stream's [`ResumePoint`].
#[derive(Debug)]
#[non_exhaustive]
pub enum ResumeChange {
    /// It has moved. Without a digest of the open layer, the previous one stays.
    Moved(Box<ResumePoint>, Option<LayerDigest>),
    /// The stream with this number cannot be resumed any more.
    Void(u64),
    /// The stream with this number has new totals for its parts, whether or not it can be resumed.
    Parts(u64, Vec<PartRecord>),
    /// The stream with this number has the grid of another layer.
    Grid(u64, Arc<LayerGrid>),
}

/// The latest change for each stream, waiting to be written.
#[derive(Debug, Default)]
pub struct ResumeChanges {
    points: BTreeMap<u64, Option<Box<ResumePoint>>>,
    digests: BTreeMap<u64, (u32, LayerDigest)>,
    parts: BTreeMap<u64, Vec<PartRecord>>,
    grids: BTreeMap<u64, Vec<Arc<LayerGrid>>>,
}

impl ResumeChanges {
    /// Replaces any earlier change of the same stream.
    pub fn push(&mut self, change: ResumeChange) {
        match change {
            ResumeChange::Moved(point, digest) => {
                self.digests.extend(digest.map(|digest| (point.stream, (point.last.0, digest))));
                self.points.insert(point.stream, Some(point));
            }
            ResumeChange::Void(stream) => drop(self.points.insert(stream, None)),
            ResumeChange::Parts(stream, parts) => drop(self.parts.insert(stream, parts)),
            ResumeChange::Grid(stream, grid) => {
                let waiting = self.grids.entry(stream).or_default();
                waiting.drain(..waiting.len().saturating_sub(KEPT_GRIDS - 1));
                waiting.push(grid);
            }
        }
    }

    /// Whether there is nothing to write.
    pub fn is_empty(&self) -> bool {
        self.points.is_empty() && self.parts.is_empty() && self.grids.is_empty()
    }

    pub(super) fn write(&self, db: &Connection) -> Result<(), JournalError> {
        for (&stream, parts) in &self.parts {
            part_totals::write(db, stream, parts)?;
        }
        for (stream, grids) in &self.grids {
            for grid in grids {
                db.prepare_cached("INSERT INTO resume_grids VALUES (?, ?, ?)")?
                    .execute(params![stream, grid.layer(), grid.to_bytes()])?;
            }
            db.execute(
                "DELETE FROM resume_grids WHERE rowid IN (SELECT rowid FROM resume_grids
                 WHERE stream = ? ORDER BY rowid DESC LIMIT -1 OFFSET ?)",
                params![stream, KEPT_GRIDS],
            )?;
        }
        for (stream, (layer, digest)) in &self.digests {
            db.prepare_cached("INSERT OR REPLACE INTO resume_digests VALUES (?, ?, ?)")?
                .execute(params![stream, layer, serde_json::to_vec(digest)?])?;
        }
        for (stream, point) in &self.points {
            match point {
                Some(point) => db
                    .prepare_cached("INSERT OR REPLACE INTO resume_points VALUES (?, ?, ?)")?
                    .execute(params![stream, point.is_finished, serde_json::to_string(point)?])?,
                None => db.execute("DELETE FROM resume_points WHERE stream = ?", [stream])?,
            };
            if point.as_ref().is_none_or(|point| point.is_finished) {
                db.execute("DELETE FROM resume_digests WHERE stream = ?", [stream])?;
                db.execute("DELETE FROM resume_grids WHERE stream = ?", [stream])?;
                db.execute(
                    "DELETE FROM resume_points WHERE stream IN (SELECT stream FROM resume_points
                     WHERE finished AND stream != ? ORDER BY stream DESC LIMIT -1 OFFSET ?)",
                    params![stream, MAX_FINISHED],
                )?;
            }
        }
        Ok(())
    }
}

/// Oldest stream first, each with the latest digest of its open layer.
pub(super) fn read(db: &Connection) -> Result<Vec<(ResumePoint, LayerDigest)>, JournalError> {
    let mut query = db.prepare(
        "SELECT point.body, digest.layer, digest.body FROM resume_points AS point
         LEFT JOIN resume_digests AS digest USING (stream) ORDER BY stream",
    )?;
    let points = query.query_and_then([], |row| {
        let (point, layer, digest): (String, Option<u32>, Option<Vec<u8>>) = row.try_into()?;
        let mut point: ResumePoint = serde_json::from_str(&point)?;
        point.parts = part_totals::read(db, point.stream)?.unwrap_or_default();
        let mut grids =
            db.prepare_cached("SELECT body FROM resume_grids WHERE stream = ? ORDER BY rowid")?;
        for bytes in grids.query_map([point.stream], |row| row.get::<_, Vec<u8>>(0))? {
            point.grids.extend(LayerGrid::from_bytes(&bytes?).map(Arc::new));
        }
        let digest = digest.filter(|_| point.open_layer.is_some() && layer == Some(point.last.0));
        let digest = digest.map(|bytes| serde_json::from_slice(&bytes)).transpose()?;
        Ok((point, digest.unwrap_or_default()))
    })?;
    points.collect()
}
