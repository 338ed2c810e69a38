//! Gives each frame what the machine's sensors read when it was taken, from `DAQ_*.csv` files.

mod offset;
mod samples;

use std::fmt;

use meltwatch_frames::SensorReadings;
use serde::Serialize;

pub(crate) use self::samples::{Contents, Samples};
use crate::BuildError;
use crate::scan::commands::TableFile;
use crate::scan::path::Command;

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

/// One reading for each of a recording's `frames`, or none, and how each of its `files` fits.
pub(crate) fn match_measurements(
    files: &[TableFile],
    commands: &[Command],
    frames: u64,
    strict: bool,
) -> Result<(Vec<SensorReadings>, Vec<MeasuredMatch>), BuildError> {
    let (mut readings, mut matches) = (Vec::new(), Vec::new());
    let has_parts = commands.iter().any(|command| command.part.is_some());
    for file in files {
        // Where the camera saw several parts in turn, each may have a file of its own.
        let part = file.address.part.filter(|_| has_parts && files.len() > 1);
        let is_own =
            |&at: &usize| part.is_none() || commands.get(at).is_some_and(|it| it.part == part);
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
                readings.resize(frames as usize, SensorReadings::default());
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
) -> Result<Vec<SensorReadings>, BuildError> {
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
