//! Gives each frame of a recording its scan command.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use meltwatch_frames::CommandedTrack;

use crate::formats::source::Source;
use crate::names::mentions;
use crate::scan::align::tolerance;
use crate::scan::commands::{FourthColumn, TableFile};
use crate::scan::pairing::pair;
use crate::scan::path::{Command, ScanPath};
use crate::scan::placing::recorded::{JobLayer, Sightings};
use crate::{BuildError, CommandMatch};

/// A recording's place among several that have one table between them.
pub(crate) struct Share {
    pub(crate) frames: Range<u64>,
    pub(crate) layer_frames: u64,
}

/// One command for each frame, or none at all; what a slicer's file asks of each part; and how they fit.
pub(crate) type Joined = (Vec<Command>, Option<Arc<[CommandedTrack]>>, CommandMatch);

pub(crate) fn join(
    (path, part): (&Path, Option<u32>),
    (tables, job): (&[TableFile], Option<&JobLayer>),
    source: &mut dyn Source,
    share: Option<Share>,
    strict: bool,
) -> Result<Joined, BuildError> {
    let Some(job) = job else {
        let (commands, fit) = match_commands(path, tables, source, share, strict)?;
        return Ok((commands, None, fit));
    };
    Ok(match job.place(&Sightings::of(source), part) {
        Ok((commands, commanded, fit)) => (commands, Some(commanded), fit),
        Err(reason) => {
            tracing::warn!(
                "{} does not match {reason}; going on without positions",
                path.display()
            );
            (Vec::new(), None, CommandMatch::Unmatched { reason })
        }
    })
}

fn match_commands(
    recording: &Path,
    tables: &[TableFile],
    source: &mut dyn Source,
    share: Option<Share>,
    strict: bool,
) -> Result<(Vec<Command>, CommandMatch), BuildError> {
    if tables.is_empty() {
        return Ok((Vec::new(), CommandMatch::None));
    }
    let frames = source.len();
    let own_share = share.and_then(|Share { frames, layer_frames }| {
        let mut whole = read(&tables[0], Some(layer_frames)).ok()?;
        let fits = whole.frames.len() as u64 == layer_frames && frames.end <= layer_frames;
        whole.frames =
            fits.then(|| whole.frames[frames.start as usize..frames.end as usize].into())?;
        Some(whole)
    });
    let whole = (tables.len() == 1).then_some(frames);
    let parts: Result<Vec<_>, _> = match own_share {
        Some(commands) => Ok(vec![commands]),
        None => tables.iter().map(|table| read(table, whole)).collect(),
    };
    for (commands, table) in parts.iter().flatten().zip(tables) {
        if let Some(flaw) = &commands.flaw {
            let error = BuildError::read(&table.path(), &flaw[..]);
            if strict {
                return Err(error);
            }
            tracing::warn!("{error}; going on without what such a row says");
        }
    }
    let matched = match parts {
        Ok(parts) => choose(parts, frames).and_then(|commands| pair(commands, source)),
        Err(error) if strict => return Err(error),
        Err(error) => Err(error.to_string()),
    };
    let (commands, fit) =
        matched.unwrap_or_else(|reason| (Vec::new(), CommandMatch::Unmatched { reason }));

    let about = format!("scan commands for the {frames} frames of {}", recording.display());
    match fit {
        CommandMatch::Unmatched { .. } => {
            tracing::warn!("{about} {fit}; going on without positions")
        }
        CommandMatch::Doubtful { .. } => tracing::warn!("{about} {fit}"),
        CommandMatch::Aligned { triggers, .. } if triggers == frames => {
            tracing::warn!("{about} disagree with them though the counts are equal, and were {fit}")
        }
        CommandMatch::Aligned { .. } => tracing::info!("{about} {fit}"),
        _ => tracing::debug!("{about} {fit}"),
    }
    Ok((commands, fit))
}

/// How many frames these `tables` ask for, if they can be read.
pub(crate) fn commanded_frames(tables: &[TableFile]) -> Option<u64> {
    let counts = tables.iter().map(|table| Some(read(table, None).ok()?.frames.len() as u64));
    counts.sum::<Option<u64>>().filter(|&frames| frames > 0)
}

/// `frames` is how many the table should describe, where that is known.
pub(crate) fn read(table: &TableFile, frames: Option<u64>) -> Result<ScanPath, BuildError> {
    let mut commands = table.read(FourthColumn::Trigger, frames)?;
    // Without a header, only the counts can tell a trigger from a part; the name settles a tie.
    let xypt = mentions(&table.file.stem(), &["xypt"]);
    let one_row_a_frame = frames.map_or(!xypt && commands.frames.is_empty(), |frames| {
        let by_rows = commands.row_count.abs_diff(frames);
        let by_triggers = (commands.frames.len() as u64).abs_diff(frames);
        by_rows <= tolerance(frames) && by_rows + u64::from(xypt) <= by_triggers
    });
    if commands.guessed && one_row_a_frame {
        commands = table.read(FourthColumn::Part, frames)?;
    }
    commands.tell_doubts(&table.path());
    for command in &mut commands.frames {
        command.part = command.part.or(table.address.part);
    }
    Ok(commands)
}

/// Where each part has commands of its own, the camera saw either all parts in turn or just one.
fn choose(mut parts: Vec<ScanPath>, frames: u64) -> Result<Vec<Command>, String> {
    for (part, table) in parts.iter_mut().zip(0..) {
        part.frames.iter_mut().flat_map(|it| &mut it.origin).for_each(|origin| origin.0 = table);
    }
    let fits = |triggers: usize| (triggers as u64).abs_diff(frames) <= tolerance(frames);
    let triggers = parts.iter().map(|part| part.frames.len()).sum();
    if triggers > 0 && fits(triggers) {
        return Ok(in_turn(parts));
    }
    parts.retain(|part| !part.frames.is_empty() && fits(part.frames.len()));
    match parts.len() {
        0 => Err(format!("they have {triggers} triggers")),
        1 => Ok(parts.remove(0).frames),
        count => Err(format!(
            "those of {count} parts fit alike; put the part in the frames' name, as in Part01_L0001"
        )),
    }
}

/// The commands of tables that follow each other, on one clock.
fn in_turn(parts: Vec<ScanPath>) -> Vec<Command> {
    let (mut all, mut start_ns) = (Vec::new(), 0);
    for ScanPath { frames, duration_ns, .. } in parts {
        let later = |command: Command| Command {
            time_ns: command.time_ns.map(|time_ns| start_ns + time_ns),
            ..command
        };
        all.extend(frames.into_iter().map(later));
        start_ns += duration_ns;
    }
    all
}
