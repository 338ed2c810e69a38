//! Gives each frame of a recording its scan command.

use std::fmt;

use meltwatch_frames::PixelFormat;
use serde::Serialize;

use crate::BuildError;
use crate::align::{align, tolerance};
use crate::commands::{self, Command, Fourth};
use crate::names::mentions;
use crate::recording::Recording;
use crate::source::{Source, words};
use crate::walk::TableFile;

/// Below this kappa the frames may as well be those of another layer.
const MIN_CONFIDENCE: f64 = 0.6;

/// How the scan commands of a recording fit its frames.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(tag = "match", rename_all = "snake_case")]
#[non_exhaustive]
pub enum CommandMatch {
    /// There are no commands, so frames have no positions.
    None,
    /// There is one trigger for each frame.
    Exact,
    /// The counts differ, and frames were paired with triggers by when the laser is on.
    Aligned {
        /// The frames that the commands ask for.
        triggers: u64,
        /// The share of frames that are lit or dark just as their command says.
        agreement: f64,
        /// Cohen's kappa of that agreement: 1 is certain, 0 no better than chance.
        confidence: f64,
    },
    /// The commands cannot be used, so frames have no positions.
    Unmatched {
        /// Why not.
        reason: String,
    },
}

impl fmt::Display for CommandMatch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::None => write!(f, "none"),
            Self::Exact => write!(f, "matched exactly"),
            Self::Aligned { triggers, agreement, confidence } => write!(
                f,
                "aligned to {triggers} triggers ({:.1} % agree, confidence {confidence:.2})",
                100.0 * agreement
            ),
            Self::Unmatched { reason } => write!(f, "not matched: {reason}"),
        }
    }
}

/// One command for each frame, or none at all, and how they fit.
pub(crate) fn match_commands(
    recording: &Recording,
    source: &mut dyn Source,
    strict: bool,
) -> Result<(Vec<Command>, CommandMatch), BuildError> {
    if recording.tables.is_empty() {
        return Ok((Vec::new(), CommandMatch::None));
    }
    let frames = source.len();
    let whole = (recording.tables.len() == 1).then_some(frames);
    let parts = recording.tables.iter().map(|table| read(table, whole)).collect();
    let matched = match parts {
        Ok(parts) => choose(parts, frames).and_then(|commands| pair(commands, source)),
        Err(error) if strict => return Err(error),
        Err(error) => Err(error.to_string()),
    };
    let (commands, fit) =
        matched.unwrap_or_else(|reason| (Vec::new(), CommandMatch::Unmatched { reason }));

    let about = format!("scan commands for the {frames} frames of {}", recording.path().display());
    match fit {
        CommandMatch::Unmatched { .. } => {
            tracing::warn!("{about} {fit}; going on without positions")
        }
        CommandMatch::Aligned { .. } => tracing::info!("{about} {fit}"),
        _ => tracing::debug!("{about} {fit}"),
    }
    Ok((commands, fit))
}

/// `frames` is how many the table should describe, where that is known.
pub(crate) fn read(table: &TableFile, frames: Option<u64>) -> Result<Vec<Command>, BuildError> {
    let mut commands = commands::read(&table.file, Fourth::Trigger)?;
    // Without a header, only the counts can tell a trigger from a part; the name settles a tie.
    let xypt = mentions(&table.file.stem(), &["xypt"]);
    let one_row_a_frame = frames.map_or(!xypt && commands.frames.is_empty(), |frames| {
        let by_rows = commands.rows.abs_diff(frames);
        let by_triggers = (commands.frames.len() as u64).abs_diff(frames);
        by_rows <= tolerance(frames) && by_rows + u64::from(xypt) <= by_triggers
    });
    if commands.guessed && one_row_a_frame {
        commands = commands::read(&table.file, Fourth::Part)?;
    }
    for command in &mut commands.frames {
        command.part = command.part.or(table.address.part);
    }
    Ok(commands.frames)
}

/// Where each part has commands of its own, the camera saw either all parts in turn or just one.
fn choose(mut parts: Vec<Vec<Command>>, frames: u64) -> Result<Vec<Command>, String> {
    let fits = |triggers: usize| (triggers as u64).abs_diff(frames) <= tolerance(frames);
    let triggers = parts.iter().map(Vec::len).sum();
    if triggers > 0 && fits(triggers) {
        return Ok(parts.concat());
    }
    parts.retain(|part| !part.is_empty() && fits(part.len()));
    match parts.len() {
        0 => Err(format!("they have {triggers} triggers")),
        1 => Ok(parts.remove(0)),
        count => Err(format!(
            "those of {count} parts fit alike; put the part in the frames' name, as in Part01_L0001"
        )),
    }
}

fn pair(
    commands: Vec<Command>,
    source: &mut dyn Source,
) -> Result<(Vec<Command>, CommandMatch), String> {
    let triggers = commands.len() as u64;
    if triggers == source.len() {
        return Ok((commands, CommandMatch::Exact));
    }
    let on = laser_on(&commands);
    if !(on.contains(&true) && on.contains(&false)) {
        return Err(format!("they have {triggers} triggers and no laser-on pattern to align by"));
    }
    let alignment = align(&lit_frames(source), &on);
    let (agreement, confidence) = (alignment.agreement, alignment.confidence);
    if confidence < MIN_CONFIDENCE {
        return Err(format!(
            "they have {triggers} triggers, and the laser is on at other times than the frames \
             are lit (confidence {confidence:.2})"
        ));
    }
    // A frame without a trigger was taken near the one before it, at a power that nobody knows.
    let mut latest = 0;
    let paired = alignment.triggers.into_iter().map(|trigger| {
        latest = trigger.unwrap_or(latest);
        let near = commands[latest];
        Command { power_w: trigger.and(near.power_w), time_ns: trigger.and(near.time_ns), ..near }
    });
    Ok((paired.collect(), CommandMatch::Aligned { triggers, agreement, confidence }))
}

/// Which frames the commands expect to be lit.
fn laser_on(commands: &[Command]) -> Vec<bool> {
    let on: Vec<_> = commands.iter().map(|c| c.power_w.is_none_or(|power| power > 0.0)).collect();
    if on.contains(&false) {
        return on;
    }
    // A camera that rests between tracks gives one dark frame when it starts again.
    let usual = quantile(commands.iter().map(|command| command.rows_since).collect(), 0.5);
    let longest = usual.saturating_add(usual / 2 + 1);
    commands.iter().map(|command| command.rows_since <= longest).collect()
}

/// Which frames show a pool; `None` for damaged ones.
fn lit_frames(source: &mut dyn Source) -> Vec<Option<bool>> {
    let mut peaks = Vec::new();
    while (peaks.len() as u64) < source.len() {
        match (source.read(peaks.len() as u64, true), source.format().pixels()) {
            (Ok(data), PixelFormat::Mono8) => peaks.push(Some(peak(&data))),
            (Ok(data), _) => peaks.push(Some(peak(&words(&data, u16::from_le_bytes)))),
            (Err(lost), _) => peaks.extend((0..lost.frames).map(|_| None)),
        }
    }
    let known = || peaks.iter().flatten().copied();
    let (dark, bright) = (known().min().unwrap_or(0), quantile(known().collect(), 0.95));
    peaks.iter().map(|peak| peak.map(|peak| peak > dark + (bright - dark) / 3)).collect()
}

/// The highest level that three pixels in a row reach, which a hot pixel cannot raise.
fn peak<T: Copy + Ord + Default + Into<u32>>(levels: &[T]) -> u32 {
    let triples = levels.iter().zip(levels.iter().skip(1)).zip(levels.iter().skip(2));
    triples.fold(T::default(), |peak, ((&a, &b), &c)| peak.max(a.min(b).min(c))).into()
}

fn quantile(mut values: Vec<u32>, share: f64) -> u32 {
    values.sort_unstable();
    values.get((share * values.len() as f64) as usize).copied().unwrap_or(0)
}
