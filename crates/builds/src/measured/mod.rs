//! Gives each frame what the machine's sensors read when it was taken, from `DAQ_*.csv` files.

mod offset;
mod samples;

use std::fmt;

use meltwatch_frames::Measured;
use serde::Serialize;

use self::samples::Samples;
use crate::commands::TableFile;
use crate::names::{Address, mentions};
use crate::recording::Recording;
use crate::triggers::Command;
use crate::{BuildError, PassedOver, ReadOptions};

/// How a file of measured channels fits the frames of a recording.
#[derive(Debug, Clone, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct MeasuredMatch {
    /// The file.
    pub path: String,
    /// What is taken from it: `power`, `position`, `photodiode`.
    pub channels: Vec<&'static str>,
    /// How much later than in the commands a moment comes in the file. `None` if it has one row for
    /// each frame.
    pub offset_ms: Option<f64>,
    /// The frames that have no reading, because the file ends before them.
    pub frames_without: u64,
    /// Why nothing is taken from it.
    pub refusal: Option<String>,
}

impl fmt::Display for MeasuredMatch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { path, channels, offset_ms, frames_without, refusal } = self;
        if let Some(refusal) = refusal {
            return write!(f, "{path}: not used: {refusal}");
        }
        write!(f, "{path}: measured {}, ", channels.join(", "))?;
        match offset_ms {
            Some(ms) => write!(f, "offset {ms:.2} ms")?,
            None => write!(f, "one row a frame")?,
        }
        match frames_without {
            0 => Ok(()),
            frames => write!(f, ", none for {frames} frames"),
        }
    }
}

pub(crate) fn is_named_for_measurements(table: &TableFile) -> bool {
    table.group.is_none() && mentions(&table.file.stem(), &["daq"])
}

/// Gives each recording the `files` of its layer and part, and says which are left.
pub(crate) fn assign(
    mut files: Vec<TableFile>,
    recordings: &mut [Recording],
    options: &ReadOptions,
) -> Vec<PassedOver> {
    let (alone, mut passed_over) = (recordings.len() == 1, Vec::new());
    files.retain(|file| file.address.layer.is_none_or(|layer| options.wants(layer)));
    files.sort_by_key(|file| (file.outside, file.file.is_zipped()));
    for file in files {
        let Address { layer, part, .. } = file.address;
        let fits = |recording: &&mut Recording| {
            let same_part = part.zip(recording.part).map(|(theirs, ours)| theirs == ours);
            let same_layer = layer.map(|layer| layer == recording.layer);
            same_layer.or(same_part).unwrap_or(alone && !file.outside)
                && same_part != Some(false)
                && recording.measurements.iter().all(|taken| taken.address.part != part)
        };
        let takers: Vec<_> = recordings.iter_mut().filter(fits).collect();
        let reason = if takers.is_empty() {
            "no frames go with these measurements"
        } else if Samples::lacks_header(&file) {
            "no header names its columns, as x, y, power or photodiode"
        } else {
            takers.into_iter().for_each(|recording| recording.measurements.push(file.clone()));
            continue;
        };
        if !file.outside {
            passed_over.push(PassedOver::new(&file.path(), reason));
        }
    }
    passed_over
}

/// One reading for each of the recording's `frames`, or none, and how each file fits.
pub(crate) fn match_measurements(
    recording: &Recording,
    commands: &[Command],
    frames: u64,
    strict: bool,
) -> Result<(Vec<Measured>, Vec<MeasuredMatch>), BuildError> {
    let (mut readings, mut matches) = (Vec::new(), Vec::new());
    let has_parts = commands.iter().any(|command| command.part.is_some());
    for file in &recording.measurements {
        // Where the camera saw several parts in turn, each may have a file of its own.
        let part = file.address.part.filter(|_| has_parts && recording.measurements.len() > 1);
        let is_own = |&at: &usize| part.is_none() || commands[at].part == part;
        let own = || (0..frames as usize).filter(is_own);
        let count = own().count();
        if count == 0 {
            continue;
        }
        let own_commands: Vec<_> = own().map_while(|at| commands.get(at).copied()).collect();
        let mut fit =
            MeasuredMatch { path: file.path().display().to_string(), ..MeasuredMatch::default() };
        match read(file, &own_commands, count, strict, &mut fit) {
            Ok(read) => {
                readings.resize(frames as usize, Measured::default());
                own().zip(read).for_each(|(at, reading)| readings[at] = reading);
            }
            Err(error) => {
                fit.refusal = Some(match &error {
                    BuildError::Read { cause, .. } => cause.clone(),
                    error => error.to_string(),
                });
                error.tolerate(strict)?;
            }
        }
        matches.push(fit);
    }
    Ok((readings, matches))
}

fn read(
    file: &TableFile,
    commands: &[Command],
    frames: usize,
    strict: bool,
    fit: &mut MeasuredMatch,
) -> Result<Vec<Measured>, BuildError> {
    let refuse = |cause: &str| BuildError::read(&file.path(), cause);
    let complain = |cause: &str| match refuse(cause) {
        error if strict => Err(error),
        error => {
            tracing::warn!("{error}; going on with its other rows");
            Ok(())
        }
    };
    let samples = Samples::read(file)?;
    let aligned = offset::align(&samples, commands, frames).map_err(|cause| refuse(&cause))?;
    samples.flaw.as_deref().map_or(Ok(()), complain)?;
    (fit.channels, fit.offset_ms) = (samples.channels(), aligned.offset_ms);
    fit.frames_without = aligned.frames_without;
    if let frames @ 1.. = aligned.frames_without {
        complain(&format!("it has no rows for the time of {frames} frames"))?;
    }
    Ok(aligned.readings)
}
