//! Pairs frames with commands, and holds the frames against the times when the laser is on.

use std::fmt;

use serde::Serialize;

use crate::formats::lit::lit_frames;
use crate::formats::source::Source;
use crate::scan::align::{Alignment, align, kappa};
use crate::scan::path::Command;
use meltwatch_frames::quantile;

/// Below this kappa the frames may as well be those of another layer.
const MIN_CONFIDENCE: f64 = 0.6;
/// With fewer turns between tracks, there is no pattern to hold the frames against.
const LEAST_TURNS: usize = 3;

/// How the scan commands of a recording fit its frames.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(tag = "match", rename_all = "snake_case")]
#[non_exhaustive]
pub enum CommandMatch {
    /// There are no commands, so frames have no positions.
    None,
    /// There is one trigger for each frame, and the frames do not speak against that order.
    Exact,
    /// There is one trigger for each frame, and they were paired in order, although the frames are
    /// not dark just when the laser is off.
    Doubtful {
        /// Cohen's kappa of lit frames against the laser: 1 is certain, 0 no better than chance.
        confidence: f64,
    },
    /// Frames were lost or added, and the rest were paired with triggers by when the laser is on.
    Aligned {
        /// The frames that the commands ask for.
        triggers: u64,
        /// The share of frames that are lit or dark just as their command says.
        agreement: f64,
        /// Cohen's kappa of that agreement: 1 is certain, 0 no better than chance.
        confidence: f64,
    },
    /// The runs of lit frames were matched to the vectors of a slicer's file.
    #[non_exhaustive]
    Placed {
        /// The laser whose vectors they are, from 1.
        laser: u32,
        /// The share of the lit frames that have a place beyond doubt. The others have none.
        placed: f64,
        /// The share of the tracks' starts and ends that came when they should.
        agreement: f64,
    },
    /// Each frame was recorded with what the camera's stream said of it.
    Streamed,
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
            Self::Streamed => write!(f, "as they were streamed"),
            Self::Exact => write!(f, "matched exactly"),
            Self::Doubtful { confidence } => write!(
                f,
                "paired in order, but they disagree on when the laser is on \
                 (confidence {confidence:.2})"
            ),
            Self::Aligned { triggers, agreement, confidence } => write!(
                f,
                "aligned to {triggers} triggers ({:.1} % agree, confidence {confidence:.2})",
                100.0 * agreement
            ),
            Self::Placed { laser, placed, agreement } => write!(
                f,
                "matched to the vectors of laser {laser} ({:.1} % of the lit frames placed, {:.1} % \
                 of the tracks' ends on time)",
                100.0 * placed,
                100.0 * agreement
            ),
            Self::Unmatched { reason } => write!(f, "not matched: {reason}"),
        }
    }
}

/// One command for each frame and how they fit, or why there are none.
pub(crate) type Paired = Result<(Vec<Command>, CommandMatch), String>;

/// The counts differ by no more than can be aligned.
pub(crate) fn pair(commands: Vec<Command>, source: &mut dyn Source) -> Paired {
    let (triggers, frames) = (commands.len() as u64, source.len());
    let laser = Laser::of(&commands);
    if triggers == frames {
        return check(commands, &laser, source);
    }
    if !(laser.on.contains(&true) && laser.on.contains(&false)) {
        return Err(format!("they have {triggers} triggers and no laser-on pattern to align by"));
    }
    let alignment = align(&lit_frames(source, 0..frames, true).0, &laser.on);
    if alignment.confidence < MIN_CONFIDENCE {
        return Err(at_other_times(triggers, alignment.confidence));
    }
    Ok(aligned(&commands, alignment))
}

/// Equal counts are no proof: the commands may be another layer's, the frames out of order, or as
/// many lost as added.
fn check(commands: Vec<Command>, laser: &Laser, source: &mut dyn Source) -> Paired {
    let on = &laser.on;
    let turns = on.chunk_by(bool::eq).filter(|run| !run[0]).count();
    if turns < LEAST_TURNS || edges_agree(on, source) {
        return Ok((commands, CommandMatch::Exact));
    }
    let (lit, contrast) = lit_frames(source, 0..on.len() as u64, true);
    let pairs = lit.iter().zip(on).filter_map(|(lit, &on)| Some(((*lit)?, on)));
    let (agreement, confidence) = if contrast.is_clear() { kappa(pairs) } else { (0.0, 0.0) };
    let doubtful = CommandMatch::Doubtful { confidence };
    let doubtful = if laser.is_stated { doubtful } else { CommandMatch::Exact };
    // A layer that is all dark keeps its commands: they are what shows that the pool is missing.
    if !contrast.is_clear() {
        return Ok((commands, doubtful));
    }
    let alignment = align(&lit, on);
    if alignment.triggers.contains(&None)
        && alignment.confidence >= MIN_CONFIDENCE
        && alignment.agreement > agreement
    {
        return Ok(aligned(&commands, alignment));
    }

    // A fault darkens frames while the laser is on. It does not light up the turns.
    let frames: Vec<_> = lit.iter().copied().zip(on.iter().copied()).collect();
    let lit_turns = frames.chunk_by(|a, b| a.1 == b.1);
    let lit_turns = lit_turns.filter(|run| run.iter().all(|&frame| frame == (Some(true), false)));
    let dark_spells = frames.chunk_by(|a, b| a.0 == b.0);
    let dark_spells =
        dark_spells.filter(|run| run.iter().all(|&frame| frame == (Some(false), true)));
    match (lit_turns.count(), dark_spells.count()) {
        (lit_turns, dark_spells) if 2 * lit_turns > turns && 2 * dark_spells >= lit_turns => {
            Err(at_other_times(on.len() as u64, confidence))
        }
        (lit_turns, _) if lit_turns > (turns / 20).max(1) => Ok((commands, doubtful)),
        _ => Ok((commands, CommandMatch::Exact)),
    }
}

/// Reads only the two frames around each place where the laser goes on or off. A shift shows at
/// both ends of a turn, so that one end alone means nothing.
fn edges_agree(on: &[bool], source: &mut dyn Source) -> bool {
    let edges: Vec<_> = (1..on.len()).filter(|&at| on[at - 1] != on[at]).collect();
    let mut indices: Vec<_> = edges.iter().flat_map(|&at| [at as u64 - 1, at as u64]).collect();
    indices.dedup();
    let (lit, contrast) = lit_frames(source, indices.iter().copied(), false);
    let differs = |at: usize| {
        indices.binary_search(&(at as u64)).is_ok_and(|place| lit[place] == Some(!on[at]))
    };
    let wrong: Vec<_> = edges.iter().map(|&at| differs(at - 1) || differs(at)).collect();
    contrast.is_clear() && !wrong.windows(2).any(|pair| pair == [true, true])
}

fn at_other_times(triggers: u64, confidence: f64) -> String {
    format!(
        "they have {triggers} triggers, and the laser is on at other times than the frames are \
         lit (confidence {confidence:.2})"
    )
}

fn aligned(commands: &[Command], alignment: Alignment) -> (Vec<Command>, CommandMatch) {
    let Alignment { triggers, agreement, confidence } = alignment;
    // A frame without a trigger was taken near the one before it, at a power that nobody knows.
    let mut latest = 0;
    let paired = triggers.into_iter().map(|trigger| {
        latest = trigger.unwrap_or(latest);
        let near = commands[latest];
        let unknown = Command { power_w: None, time_ns: None, origin: None, ..near };
        trigger.map_or(unknown, |_| near)
    });
    let triggers = commands.len() as u64;
    (paired.collect(), CommandMatch::Aligned { triggers, agreement, confidence })
}

/// Which frames the commands expect to be lit.
struct Laser {
    on: Vec<bool>,
    /// Whether the powers say so, and not only the camera's pauses.
    is_stated: bool,
}

impl Laser {
    fn of(commands: &[Command]) -> Self {
        let on: Vec<_> =
            commands.iter().map(|c| c.power_w.is_none_or(|power| power > 0.0)).collect();
        if on.contains(&false) {
            return Self { on, is_stated: true };
        }
        // A camera that rests between tracks may give one dark frame when it starts again.
        let usual =
            quantile(commands.iter().map(|command| command.rows_since).collect::<Vec<_>>(), 0.5);
        let longest = usual.saturating_add(usual / 2 + 1);
        let on = commands.iter().map(|command| command.rows_since <= longest).collect();
        Self { on, is_stated: false }
    }
}
