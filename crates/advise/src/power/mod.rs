//! The laser power that keeps the pool even in the layers to come.
//!
//! The process model is fitted anew to the layers printed so far, and then inverted along the next
//! layers' scan commands, with the heat that the changed power itself adds or removes.

mod area;
mod layer;
mod learn;
mod map;
mod options;
mod printed;
mod scan;
mod solve;

use std::collections::HashSet;
use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};

use meltwatch_builds::{Build, BuildError, Layer, ScanFile};
use meltwatch_temporary::Temporary;
use serde::Serialize;

pub use self::layer::LayerAdvice;
use self::learn::FittedProcess;
use self::map::Map;
pub use self::options::{Per, PowerOptions};
use self::printed::{Reader, with_frames};
use self::scan::Scan;
use crate::AdviseError;
use crate::error::require;
use crate::page::{Summary, page};
use crate::wording::{short, some_of};

/// Above this share of a scan at the limit, the advice says that the limit holds it back.
const OFTEN: f64 = 0.05;
/// A mean area further than this share from the one asked for has missed it.
const MISSED: f64 = 0.05;

/// What was learned, and what was done to each file of commands.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct PowerAdvice {
    /// The name of the build that was learned from.
    pub build: String,
    /// The layers that were learned from.
    pub learned_layers: Vec<u32>,
    /// Their frames with a pool that the model was fitted to.
    pub frames: usize,
    /// Those that were left out as faulty.
    pub faulty_frames: usize,
    /// How far one frame's area strays from the model, as a share of it.
    pub frame_noise: f32,
    /// The time constant with which the pool follows the power.
    pub lag_ms: f32,
    /// What was asked for.
    pub options: PowerOptions,
    /// One for each file.
    pub layers: Vec<LayerAdvice>,
    /// Why the advice falls short of what was asked.
    pub problem: Option<String>,
    /// What to know before using it.
    pub warnings: Vec<String>,
    /// The folder in which the page says that the files are.
    #[serde(skip)]
    pub folder: PathBuf,
    /// Of the first file.
    #[serde(skip)]
    map: Map,
}

/// Learns from `build`, and writes the commands at `next`, a file or a folder, into the folder
/// `out` with the advised power. Where the data cannot support a change, they keep the plan's.
pub fn advise_power(
    build: &Build,
    next: &Path,
    out: &Path,
    options: &PowerOptions,
) -> Result<PowerAdvice, AdviseError> {
    options.check()?;
    let files = ScanFile::find(next)?;
    spare_inputs(build, &files, out)?;

    let mut warnings = Vec::new();
    let row_ns = options.row_us.map(|us| (1e3 * us).round() as u64);
    let mut reader = Reader::new(build, row_ns, &mut warnings)?;
    let printed = reader.read(build)?;
    let (Some(latest), Some(row_ns)) = (printed.last(), reader.row_ns) else {
        let cause = format!("no layer of {} has scan commands that fit its frames", build.name());
        return Err(AdviseError::Data(cause));
    };
    let learned = FittedProcess::fit(&printed)?;

    fs::create_dir_all(out).map_err(cannot_write(out))?;
    let (mut layers, mut first_map) = (Vec::new(), None);
    for (place, path) in (1..).zip(&files) {
        let (file, name) = (ScanFile::read(path)?, path.file_name().unwrap_or_default());
        let number = ScanFile::layer_of(path).unwrap_or(latest.scan.layer.saturating_add(place));
        let scan = Scan::new(number, file.path.rows(), row_ns);
        let (powers_w, advice, map) = layer::advise(&scan, file.path.rows(), &learned, options);
        write_whole(&out.join(name), &file.with_powers(&powers_w))?;
        layers.push(LayerAdvice { file: name.to_string_lossy().into_owned(), ..advice });
        first_map.get_or_insert(map);
    }
    warnings.extend(cautions(&layers));
    Ok(PowerAdvice {
        build: build.name().to_owned(),
        learned_layers: printed.iter().map(|layer| layer.scan.layer).collect(),
        frames: learned.frames,
        faulty_frames: learned.faulty_frames,
        frame_noise: learned.model.spread(),
        lag_ms: learned.lag_ms,
        options: *options,
        problem: problem(&layers, options),
        layers,
        warnings,
        map: first_map.unwrap_or_default(),
        folder: out.to_owned(),
    })
}

/// Refuses to write over the plan, or over the record of what was printed.
fn spare_inputs(build: &Build, files: &[PathBuf], out: &Path) -> Result<(), AdviseError> {
    let printed = with_frames(build).into_iter().flat_map(Layer::scan_files);
    let inputs = files.iter().cloned().chain(printed);
    let inputs = HashSet::<_>::from_iter(inputs.filter_map(|path| path.canonicalize().ok()));
    files.iter().try_for_each(|file| {
        let path = out.join(file.file_name().unwrap_or_default());
        let is_input = path.canonicalize().is_ok_and(|path| inputs.contains(&path));
        let rule = format!("the advice would overwrite {}: name another folder", path.display());
        require(!is_input, rule)
    })
}

/// A machine that watches the folder never finds half a layer.
fn write_whole(path: &Path, bytes: &[u8]) -> Result<(), BuildError> {
    let (mut file, partial) = Temporary::file_beside(path).map_err(cannot_write(path))?;
    file.write_all(bytes)
        .and_then(|()| fs::rename(partial.path(), path))
        .map_err(cannot_write(path))
}

fn cannot_write(path: &Path) -> impl Fn(std::io::Error) -> BuildError {
    move |error| BuildError::Write { path: path.to_owned(), cause: error.to_string() }
}

fn problem(layers: &[LayerAdvice], options: &PowerOptions) -> Option<String> {
    if let Some(cause) = layers.iter().find_map(|layer| layer.problem.as_ref()) {
        let files = files_where(layers, |layer| layer.problem.as_ref() == Some(cause))?;
        return Some(format!("The plan's power is kept in {files}: {cause}."));
    }
    let target_px = f64::from(options.target_px?);
    let missed = layers.iter().find(|layer| (layer.mean_px / target_px - 1.0).abs() > MISSED)?;
    Some(format!(
        "No power within the limit gives {} px: {} reaches {:.0} px.",
        short(target_px),
        missed.file,
        missed.mean_px
    ))
}

fn cautions(layers: &[LayerAdvice]) -> impl Iterator<Item = String> {
    let limited = files_where(layers, |layer| layer.at_limit > OFTEN && layer.problem.is_none())
        .map(|files| {
            format!("The power is often at its limit in {files}, where some unevenness stays.")
        });
    let unfamiliar = files_where(layers, |layer| layer.unfamiliar > 0.01 && layer.problem.is_none())
        .map(|files| format!("Some tracks in {files} stay at or near the plan: nothing like their power and speed has been printed."));
    limited.into_iter().chain(unfamiliar)
}

fn files_where(layers: &[LayerAdvice], holds: impl Fn(&LayerAdvice) -> bool) -> Option<String> {
    let files = layers.iter().filter(|layer| holds(layer)).map(|layer| layer.file.clone());
    Some(some_of(&Vec::from_iter(files))).filter(|files| !files.is_empty())
}

impl PowerAdvice {
    /// The answer in one line.
    pub fn headline(&self) -> String {
        match self.layers.iter().find(|layer| layer.problem.is_none()) {
            None => "No change of power is advised".into(),
            Some(layer) => format!(
                "With {:.0} to {:.0} W, the pool of layer {} should vary by {:.1} % instead of {:.1} %",
                layer.least_power_w,
                layer.most_power_w,
                layer.layer,
                100.0 * layer.variation_advised,
                100.0 * layer.variation_planned
            ),
        }
    }

    /// A page that needs no other file, with maps of the first file's pool and power.
    pub fn html(&self) -> String {
        let summary = Summary {
            kind: "Power advice",
            name: &self.build,
            headline: self.headline(),
            problem: self.problem.as_deref(),
            warnings: &self.warnings,
        };
        summary.render(
            &page!("power.html", "power.js"),
            &(self, &self.map, self.folder.to_string_lossy()),
        )
    }
}
