//! `windows.csv` and `events.csv`.

use std::fmt::Display;
use std::fs::File;
use std::path::{Path, PathBuf};

use anyhow::Context;
use meltwatch_detect::{Event, Verdict};

use crate::output::cannot_write;

/// A column's name, and how to write its cell of a row.
type Column<T> = (&'static str, fn(&T) -> String);

fn blank_or(value: Option<impl Display>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}

/// Programs rely on these columns. New ones go at the end.
pub(crate) const WINDOWS: &[Column<Verdict>] = &[
    ("layer", |v| v.layer.to_string()),
    ("first_frame", |v| v.first_frame.to_string()),
    ("last_frame", |v| v.last_frame.to_string()),
    ("t2", |v| v.statistics.t2.to_string()),
    ("s2", |v| v.statistics.s2.to_string()),
    ("signal", |v| u8::from(v.signal()).to_string()),
    ("t2_limit", |v| v.limits.t2.to_string()),
    ("s2_lower_limit", |v| blank_or(v.limits.s2_lower)),
    ("s2_upper_limit", |v| v.limits.s2_upper.to_string()),
    ("x_mm", |v| blank_or(v.position.map(|at| at.x_mm))),
    ("y_mm", |v| blank_or(v.position.map(|at| at.y_mm))),
    ("part", |v| blank_or(v.part)),
    ("score", |v| v.score.to_string()),
    ("causes", |v| v.causes.to_string()),
    ("lasting", |v| blank_or(v.limits.lasting.map(|_| v.statistics.lasting))),
    ("lasting_limit", |v| blank_or(v.limits.lasting)),
    ("motion", |v| blank_or(v.limits.motion.map(|_| v.statistics.motion))),
    ("motion_limit", |v| blank_or(v.limits.motion)),
    ("drift", |v| blank_or(v.limits.drift.map(|_| v.statistics.drift))),
    ("drift_limit", |v| blank_or(v.limits.drift)),
    ("area_px", |v| v.look.area_px.to_string()),
    ("brightness", |v| v.look.brightness.to_string()),
    ("spatter_px", |v| v.look.spatter_px.to_string()),
];

/// Programs rely on these columns. New ones go at the end.
pub(crate) const EVENTS: &[Column<Event>] = &[
    ("layer", |e| e.layer.to_string()),
    ("first_frame", |e| e.first_frame.to_string()),
    ("last_frame", |e| e.last_frame.to_string()),
    ("windows", |e| e.windows.to_string()),
    ("x_mm", |e| blank_or(e.peak.position.map(|at| at.x_mm))),
    ("y_mm", |e| blank_or(e.peak.position.map(|at| at.y_mm))),
    ("part", |e| blank_or(e.peak.part)),
    ("peak_first_frame", |e| e.peak.first_frame.to_string()),
    ("peak_score", |e| e.peak.score.to_string()),
    ("peak_t2", |e| e.peak.statistics.t2.to_string()),
    ("peak_s2", |e| e.peak.statistics.s2.to_string()),
    ("area_px", |e| e.peak.look.area_px.to_string()),
    ("brightness", |e| e.peak.look.brightness.to_string()),
    ("spatter_px", |e| e.peak.look.spatter_px.to_string()),
    ("causes", |e| e.causes.to_string()),
    ("reason", |e| e.reason.clone()),
];

/// A CSV file that is written row by row.
pub(crate) struct Table<T: 'static> {
    path: PathBuf,
    columns: &'static [Column<T>],
    writer: csv::Writer<File>,
}

impl<T> Table<T> {
    pub(crate) fn create(path: &Path, columns: &'static [Column<T>]) -> anyhow::Result<Self> {
        let mut writer = csv::Writer::from_path(path).with_context(|| cannot_write(path))?;
        writer
            .write_record(columns.iter().map(|(name, _)| name))
            .with_context(|| cannot_write(path))?;
        Ok(Self { path: path.to_owned(), columns, writer })
    }

    pub(crate) fn push(&mut self, row: &T) -> anyhow::Result<()> {
        let cells = self.columns.iter().map(|(_, cell)| cell(row));
        self.writer.write_record(cells).with_context(|| cannot_write(&self.path))
    }

    pub(crate) fn finish(mut self) -> anyhow::Result<()> {
        self.writer.flush().with_context(|| cannot_write(&self.path))
    }
}
