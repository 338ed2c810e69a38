//! The tables of windows, events, parts and indications, as CSV or Parquet.

use std::fs::File;
use std::path::{Path, PathBuf};

use meltwatch_alarms::{Indication, PartRecord, WorstPlace};
use meltwatch_builds::{BuildError, csv_text};
use meltwatch_detect::{Event, Verdict};

use self::column::Cell::{Real, Text, Whole};
use self::column::Column;
use self::parquet_file::ParquetFile;
use crate::error::{Cause, cannot_write};

mod column;
mod parquet_file;

/// Programs rely on these columns. New ones go at the end.
pub(crate) const WINDOWS: &[Column<Verdict>] = &[
    ("layer", Whole(|v| Some(v.layer.into()))),
    ("first_frame", Whole(|v| Some(v.first_frame))),
    ("last_frame", Whole(|v| Some(v.last_frame))),
    ("t2", Real(|v| Some(v.statistics.t2))),
    ("s2", Real(|v| Some(v.statistics.s2))),
    ("signal", Whole(|v| Some(v.signal().into()))),
    ("t2_limit", Real(|v| Some(v.limits.t2))),
    ("s2_lower_limit", Real(|v| v.limits.s2_lower)),
    ("s2_upper_limit", Real(|v| Some(v.limits.s2_upper))),
    ("x_mm", Real(|v| v.position.map(|at| at.x_mm))),
    ("y_mm", Real(|v| v.position.map(|at| at.y_mm))),
    ("part", Whole(|v| v.part.map(u64::from))),
    ("score", Real(|v| Some(v.score))),
    ("causes", Text(|v| v.causes.to_string())),
    ("lasting", Real(|v| v.limits.lasting.map(|_| v.statistics.lasting))),
    ("lasting_limit", Real(|v| v.limits.lasting)),
    ("motion", Real(|v| v.limits.motion.map(|_| v.statistics.motion))),
    ("motion_limit", Real(|v| v.limits.motion)),
    ("drift", Real(|v| v.limits.drift.map(|_| v.statistics.drift))),
    ("drift_limit", Real(|v| v.limits.drift)),
    ("area_px", Real(|v| Some(v.look.area_px))),
    ("brightness", Real(|v| Some(v.look.brightness))),
    ("spatter_px", Real(|v| Some(v.look.spatter_px))),
    ("diagnosis", Text(|v| v.diagnosis.map(|found| found.to_string()).unwrap_or_default())),
    ("expected_area_px", Real(|v| Some(v.expected_area_px))),
    ("duration_ms", Real(|v| v.duration_ms)),
    ("length_mm", Real(|v| v.length_mm)),
    ("measured", Real(|v| v.limits.measured.map(|_| v.statistics.measured))),
    ("measured_limit", Real(|v| v.limits.measured)),
];

/// Programs rely on these columns. New ones go at the end.
pub(crate) const EVENTS: &[Column<Event>] = &[
    ("layer", Whole(|e| Some(e.layer.into()))),
    ("first_frame", Whole(|e| Some(e.first_frame))),
    ("last_frame", Whole(|e| Some(e.last_frame))),
    ("windows", Whole(|e| Some(e.windows.into()))),
    ("x_mm", Real(|e| e.peak.position.map(|at| at.x_mm))),
    ("y_mm", Real(|e| e.peak.position.map(|at| at.y_mm))),
    ("part", Whole(|e| e.peak.part.map(u64::from))),
    ("peak_first_frame", Whole(|e| Some(e.peak.first_frame))),
    ("peak_score", Real(|e| Some(e.peak.score))),
    ("peak_t2", Real(|e| Some(e.peak.statistics.t2))),
    ("peak_s2", Real(|e| Some(e.peak.statistics.s2))),
    ("area_px", Real(|e| Some(e.peak.look.area_px))),
    ("brightness", Real(|e| Some(e.peak.look.brightness))),
    ("spatter_px", Real(|e| Some(e.peak.look.spatter_px))),
    ("causes", Text(|e| e.causes.to_string())),
    ("reason", Text(|e| e.reason.clone())),
    ("diagnosis", Text(|e| e.diagnosis.to_string())),
    ("expected_area_px", Real(|e| Some(e.peak.expected_area_px))),
    ("duration_ms", Real(|e| e.duration_ms)),
    ("length_mm", Real(|e| e.length_mm)),
    ("measured", Real(|e| e.peak.limits.measured.map(|_| e.peak.statistics.measured))),
    ("measured_limit", Real(|e| e.peak.limits.measured)),
];

/// Programs rely on these columns. New ones go at the end.
pub(crate) const PARTS: &[Column<PartRecord>] = &[
    ("part", Whole(|p| Some(p.counts.part.into()))),
    ("inspect_rank", Whole(|p| p.inspect_rank.map(u64::from))),
    ("frames_scored", Whole(|p| Some(p.counts.frames_scored))),
    ("windows", Whole(|p| Some(p.counts.windows))),
    ("signals", Whole(|p| Some(p.counts.signals))),
    ("events", Whole(|p| Some(p.events))),
    ("faults", Whole(|p| Some(p.faults))),
    ("flagged_mm", Real(|p| Some(p.flagged_mm))),
    ("peak_score", Real(|p| Some(p.peak_score))),
    ("diagnosis", Text(|p| worst(p).map(|at| at.diagnosis.to_string()).unwrap_or_default())),
    ("worst_layer", Whole(|p| worst(p).map(|at| at.layer.into()))),
    ("worst_first_frame", Whole(|p| worst(p).map(|at| at.first_frame))),
    ("worst_x_mm", Real(|p| Some(worst(p)?.position?.x_mm))),
    ("worst_y_mm", Real(|p| Some(worst(p)?.position?.y_mm))),
    ("x_min_mm", Real(|p| p.counts.x_mm.map(|x| x.least))),
    ("x_max_mm", Real(|p| p.counts.x_mm.map(|x| x.most))),
    ("y_min_mm", Real(|p| p.counts.y_mm.map(|y| y.least))),
    ("y_max_mm", Real(|p| p.counts.y_mm.map(|y| y.most))),
    ("former_numbers", Text(former_numbers)),
    ("verdict", Text(|p| p.verdict.name().to_owned())),
    ("coverage", Real(|p| Some(p.coverage))),
    ("indications", Whole(|p| Some(p.indications.len() as u64))),
    ("reason", Text(|p| p.reason.clone())),
    ("name", Text(|p| csv_text(&p.name).into_owned())),
    ("lasers", Text(laser_shares)),
];

/// Programs rely on these columns. New ones go at the end.
pub(crate) const INDICATIONS: &[Column<Indication>] = &[
    ("part", Whole(|i| i.part.map(u64::from))),
    ("first_layer", Whole(|i| Some(i.first_layer.into()))),
    ("last_layer", Whole(|i| Some(i.last_layer.into()))),
    ("x_mm", Real(|i| i.position.map(|at| at.x_mm))),
    ("y_mm", Real(|i| i.position.map(|at| at.y_mm))),
    ("diagnosis", Text(|i| i.diagnosis.to_string())),
    ("basis", Text(|i| i.basis.name().to_owned())),
    ("strength", Real(|i| Some(i.strength))),
    ("length_mm", Real(|i| i.ends.map(|_| i.length_mm()))),
    ("width_mm", Real(|i| i.ends.map(|_| i.width_mm))),
    ("area_ratio", Real(|i| Some(i.area_ratio))),
];

fn worst(part: &PartRecord) -> Option<&WorstPlace> {
    part.worst_places.first()
}

fn laser_shares(part: &PartRecord) -> String {
    let shares = part.lasers.iter().map(|laser| format!("{} {:.3}", laser.camera, laser.share));
    csv_text(&Vec::from_iter(shares).join(", ")).into_owned()
}

fn former_numbers(part: &PartRecord) -> String {
    part.counts.former_numbers.iter().map(u32::to_string).collect::<Vec<_>>().join(" ")
}

/// How the tables are stored.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum TableFormat {
    /// Text with commas.
    Csv,
    /// Apache Parquet.
    Parquet,
}

/// A file that is written row by row.
pub(crate) struct Table<T: 'static> {
    path: PathBuf,
    columns: &'static [Column<T>],
    writer: Writer<T>,
}

enum Writer<T> {
    Csv(Box<csv::Writer<File>>),
    Parquet(Box<ParquetFile<T>>),
}

impl<T> Table<T> {
    /// `stem` is the file's path without the extension.
    pub(crate) fn create(
        stem: &Path,
        format: TableFormat,
        columns: &'static [Column<T>],
    ) -> Result<Self, BuildError> {
        let path = stem.with_extension(match format {
            TableFormat::Csv => "csv",
            TableFormat::Parquet => "parquet",
        });
        let create = || {
            let file = File::create(&path)?;
            Ok::<_, Cause>(match format {
                TableFormat::Csv => {
                    let mut writer = csv::Writer::from_writer(file);
                    writer.write_record(columns.iter().map(|(name, _)| name))?;
                    Writer::Csv(Box::new(writer))
                }
                TableFormat::Parquet => Writer::Parquet(Box::new(ParquetFile::new(file, columns)?)),
            })
        };
        let writer = create().map_err(cannot_write(&path))?;
        Ok(Self { writer, path, columns })
    }

    /// Writes all of its `rows`.
    pub(crate) fn fill<'a>(
        mut self,
        mut rows: impl Iterator<Item = &'a T>,
    ) -> Result<(), BuildError> {
        rows.try_for_each(|row| self.push(row))?;
        self.finish()
    }

    pub(crate) fn push(&mut self, row: &T) -> Result<(), BuildError> {
        let text = |(_, cell): &Column<T>| match cell {
            Whole(get) => get(row).map(|value| value.to_string()).unwrap_or_default(),
            Real(get) => get(row).map(|value| value.to_string()).unwrap_or_default(),
            Text(get) => get(row),
        };
        match &mut self.writer {
            Writer::Csv(csv) => {
                csv.write_record(self.columns.iter().map(text)).map_err(cannot_write(&self.path))
            }
            Writer::Parquet(parquet) => parquet.push(row).map_err(cannot_write(&self.path)),
        }
    }

    pub(crate) fn finish(self) -> Result<(), BuildError> {
        match self.writer {
            Writer::Csv(mut csv) => csv.flush().map_err(cannot_write(&self.path)),
            Writer::Parquet(parquet) => parquet.finish().map_err(cannot_write(&self.path)),
        }
    }
}
