//! Writes the tables and pages of a scored build.

use std::path::Path;
use std::{fs, io};

use meltwatch_alarms::compare_lasers;
use meltwatch_builds::{Build, ElementType, NpyWriter};
use meltwatch_detect::{Judged, LayerDigest};
use meltwatch_report::{BuildReport, PointCloud};
use meltwatch_temporary::Temporary;

use crate::error::cannot_write;
use crate::record::{GridSpool, PARTS_FOLDER, is_part_file, write_record};
use crate::tables::{EVENTS, INDICATIONS, PARTS, Table, WINDOWS};
use crate::{Observer, Pipeline, PipelineError, RecordedCamera, Summary, TableFormat, Update};

/// What [`Pipeline::write_results`] writes.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ResultOptions {
    /// That of the tables.
    pub format: TableFormat,
    /// Whether to add `features.npy`, with each window's bottleneck.
    pub features: bool,
    /// The height of a layer. 0.02 mm unless set.
    pub layer_thickness_mm: f32,
}

impl Default for ResultOptions {
    fn default() -> Self {
        Self { format: TableFormat::Csv, features: false, layer_thickness_mm: 0.02 }
    }
}

impl Pipeline {
    /// Scores all of `build`, and writes what `meltwatch score` does into the folder `out`. A run that
    /// fails leaves neither half a result nor an earlier one spoilt.
    pub fn write_results(
        &mut self,
        build: &Build,
        out: &Path,
        options: &ResultOptions,
        progress: &(dyn Fn(u64) + Sync),
    ) -> Result<Summary, PipelineError> {
        write_results(
            build.name(),
            &mut [RecordedCamera::new("", build, self)],
            out,
            options,
            progress,
        )
    }
}

/// As [`Pipeline::write_results`], for the build with this `name` that these `cameras` have filmed.
pub fn write_results(
    name: &str,
    cameras: &mut [RecordedCamera],
    out: &Path,
    options: &ResultOptions,
    progress: &(dyn Fn(u64) + Sync),
) -> Result<Summary, PipelineError> {
    let staging = fs::create_dir_all(out).and_then(|()| Temporary::folder_in(out));
    let staging = staging.map_err(cannot_write(out))?;
    let summary = write_into(name, cameras, staging.path(), options, progress)?;
    staging.finish(|staging| publish(staging, out))?;
    Ok(summary)
}

fn publish(staging: &Path, out: &Path) -> Result<(), PipelineError> {
    // The pages of an earlier build's parts must not pass for this one's.
    for file in fs::read_dir(out.join(PARTS_FOLDER)).into_iter().flatten().flatten() {
        if is_part_file(&file.file_name().to_string_lossy()) {
            fs::remove_file(file.path()).map_err(cannot_write(&file.path()))?;
        }
    }
    Ok(move_files(staging, out).map_err(cannot_write(out))?)
}

fn write_into(
    name: &str,
    cameras: &mut [RecordedCamera],
    folder: &Path,
    options: &ResultOptions,
    progress: &(dyn Fn(u64) + Sync),
) -> Result<Summary, PipelineError> {
    let first =
        cameras.first().ok_or_else(|| PipelineError::Frames(format!("{name} has no camera")))?;
    let (ply, page) = (folder.join("events.ply"), folder.join("report.html"));
    let mut shared = SharedResults {
        report: BuildReport::with_policy(
            name,
            first.pipeline.model.description(),
            &first.pipeline.policy,
        ),
        cloud: PointCloud::create(&ply, options.layer_thickness_mm).map_err(cannot_write(&ply))?,
        spool: GridSpool::new(folder).map_err(cannot_write(folder))?,
    };
    let mut summaries = Vec::new();
    for camera in cameras.iter_mut() {
        summaries.push(camera.score(folder, options, progress, &mut shared)?);
    }
    let SharedResults { mut report, cloud, mut spool } = shared;
    cloud.finish().map_err(cannot_write(&ply))?;

    let mut summary = summaries.remove(0);
    for other in summaries {
        summary.counts += other.counts;
        summary.events += other.events;
        summary.alarms.extend(other.alarms);
        summary.unplaced.extend(other.unplaced);
        summary.notes.extend(other.notes);
    }
    let (mut parts, mut layers) = Default::default();
    for camera in cameras.iter() {
        (parts, layers) = camera.pipeline.assess_plate();
    }
    summary.notes.extend(compare_lasers(&parts));
    summary.parts = parts;
    for RecordedCamera { name, pipeline, .. } in cameras.iter() {
        let parts = pipeline.parts();
        report.add_assessment(&parts, &layers);
        if cameras.len() > 1 {
            report.add_laser(name, &parts);
        }
        report.add_parts(pipeline.detector.parts());
    }
    report.add_alarms(summary.alarms.clone());
    report.add_notes(summary.notes.clone());
    fs::write(&page, report.html()).map_err(cannot_write(&page))?;

    Table::create(&folder.join("parts"), options.format, PARTS)?.fill(summary.parts.iter())?;
    Table::create(&folder.join("indications"), options.format, INDICATIONS)?
        .fill(summary.indications())?;
    write_record((name, cameras), &summary, &mut spool, folder, options.layer_thickness_mm)?;
    Ok(summary)
}

/// What all cameras of a build add to.
struct SharedResults {
    report: BuildReport,
    cloud: PointCloud,
    spool: GridSpool,
}

impl RecordedCamera<'_> {
    /// Writes its own tables into `folder`.
    fn score(
        &mut self,
        folder: &Path,
        options: &ResultOptions,
        progress: &(dyn Fn(u64) + Sync),
        SharedResults { report, cloud, spool }: &mut SharedResults,
    ) -> Result<Summary, PipelineError> {
        let Self { name, build, ref mut pipeline } = *self;
        let [suffix, prefix] = match name {
            "" => Default::default(),
            _ => [format!("-{}", name.replace(['/', '\\', '.'], "_")), format!("{name}: ")],
        };
        let own = |stem: &str| folder.join(format!("{stem}{suffix}"));
        let mut windows = Table::create(&own("windows"), options.format, WINDOWS)?;
        let mut events = Table::create(&own("events"), options.format, EVENTS)?;
        let (path, shape) =
            (own("features").with_extension("npy"), [pipeline.model.bottleneck_len()]);
        let mut features = options
            .features
            .then(|| NpyWriter::create(&path, ElementType::F32, &shape))
            .transpose();

        let keep_features = &mut |window: Judged| {
            let bytes = window.bottleneck.iter().flat_map(|value| value.to_le_bytes());
            if let Ok(Some(writer)) = &mut features
                && let Err(error) = writer.push(&Vec::from_iter(bytes))
            {
                features = Err(error);
            }
        };
        let observer = Observer {
            progress: Some(progress),
            inspect: Some(keep_features),
            ..Observer::default()
        };
        let mut digest = LayerDigest::default();
        let mut summary = pipeline.score(build, observer, |update| {
            match update {
                Update::Window(verdict) => {
                    windows.push(&verdict)?;
                    digest.push(&verdict);
                }
                Update::Event(event) => {
                    events.push(&event)?;
                    cloud.push(&event).map_err(cannot_write(&folder.join("events.ply")))?;
                    report.add_event(*event);
                }
                Update::Grid(grid) => spool.push(&grid).map_err(cannot_write(folder))?,
                Update::Layer(summary) => report.add_layer(summary, std::mem::take(&mut digest)),
                _ => {}
            }
            Ok(())
        })?;

        features?.map(NpyWriter::finish).transpose()?;
        windows.finish()?;
        events.finish()?;
        for missing in build.missing_layers() {
            report.add_omission(format!(
                "{prefix}Layer {} is missing: {}.",
                missing.layer, missing.reason
            ));
        }
        for stray in build.passed_over().iter().filter(|stray| stray.lost_frames > 0) {
            report.add_omission(format!(
                "Frames in {} were passed over: {}.",
                stray.path, stray.reason
            ));
        }
        let notes = summary.notes.iter_mut().map(|note| &mut note.message);
        notes
            .chain(summary.alarms.iter_mut().map(|alarm| &mut alarm.message))
            .for_each(|it| it.insert_str(0, &prefix));
        Ok(summary)
    }
}

fn move_files(from: &Path, to: &Path) -> io::Result<()> {
    fs::create_dir_all(to)?;
    for file in fs::read_dir(from)? {
        let file = file?;
        match (file.file_type()?.is_dir(), to.join(file.file_name())) {
            (true, target) => move_files(&file.path(), &target)?,
            (false, target) => fs::rename(file.path(), target)?,
        }
    }
    Ok(())
}
