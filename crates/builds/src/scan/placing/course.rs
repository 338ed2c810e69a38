//! One laser's tracks in a layer, and the jumps between them.
//!
//! Edge 2n is the start of track n, and edge 2n + 1 its end. Step n leads from edge n to the next.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use meltwatch_frames::{CommandedTrack, Position};

use super::pace::{Pace, Terms};
use crate::ScanVector;
use crate::scan::path::Command;

/// Vectors whose ends lie closer are one track, along which the laser stays on.
const JOINED_MM: f32 = 1e-3;
/// A lit frame this many ticks before or after a track belongs to it.
const AFTERGLOW: f64 = 1.5;

pub(super) struct Course {
    /// Those of all lasers.
    vectors: Arc<[ScanVector]>,
    pub(super) laser: u32,
    tracks: Vec<Range<usize>>,
    pub(super) steps: Vec<Terms>,
}

/// A vector, a wait at its start, or the jump to it.
struct Piece<'a> {
    ticks: Range<f64>,
    ends: [Position; 2],
    vector: &'a ScanVector,
    is_jump: bool,
}

/// The pieces between two edges, in time.
pub(super) struct Stretch<'a>(Vec<Piece<'a>>);

/// The tracks of all lasers.
fn tracks(vectors: &[ScanVector]) -> impl Iterator<Item = Range<usize>> {
    let joined = vectors.chunk_by(|a, b| {
        (a.laser, a.part) == (b.laser, b.part) && a.to.distance_to_line_mm([b.from; 2]) < JOINED_MM
    });
    joined.scan(0, |end, track| {
        *end += track.len();
        Some(*end - track.len()..*end)
    })
}

impl Course {
    pub(super) fn new(vectors: Arc<[ScanVector]>, laser: u32) -> Self {
        let tracks = Vec::from_iter(tracks(&vectors).filter(|it| vectors[it.start].laser == laser));
        let (mut steps, mut latest) = (Vec::new(), None::<Position>);
        for track in tracks.iter().map(|track| &vectors[track.clone()]) {
            steps.extend(
                latest.map(|at| Terms::of_jump(at.distance_to_line_mm([track[0].from; 2]))),
            );
            steps.push(Terms::of_track(track));
            latest = Some(track[track.len() - 1].to);
        }
        Self { vectors, laser, tracks, steps }
    }

    pub(super) fn edges(&self) -> usize {
        2 * self.tracks.len()
    }

    /// The path through these `steps`.
    pub(super) fn stretch(&self, steps: Range<usize>, pace: &Pace) -> Stretch<'_> {
        let (mut pieces, mut now) = (Vec::new(), 0.0);
        let mut add = |ticks: f64, ends, vector, is_jump| {
            pieces.push(Piece { ticks: now..now + ticks, ends, vector, is_jump });
            now += ticks;
        };
        for step in steps {
            let (ticks, track) =
                (pace.ticks(self.steps[step]), &self.vectors[self.tracks[step / 2].clone()]);
            if step % 2 == 1 {
                let next = &self.vectors[self.tracks[step / 2 + 1].start];
                add(ticks, [track[track.len() - 1].to, next.from], next, true);
                continue;
            }
            let own = |vector| pace.ticks(Terms::of_vector(vector));
            let wait = |at: usize| pace.ticks(Terms::of_corner(&track[at - 1], &track[at]));
            let waits: f64 = (1..track.len()).map(wait).sum();
            let scale = ticks / (waits + track.iter().map(own).sum::<f64>()).max(1e-9);
            for (at, vector) in track.iter().enumerate() {
                if at > 0 {
                    add(scale * wait(at), [vector.from; 2], vector, false);
                }
                add(scale * own(vector), [vector.from, vector.to], vector, false);
            }
        }
        Stretch(pieces)
    }

    /// What the layer asks of each part, of which so many lit frames were `seen`.
    pub(super) fn commanded(
        &self,
        pace: &Pace,
        seen: &BTreeMap<Option<u32>, u64>,
    ) -> Vec<CommandedTrack> {
        let mut parts = BTreeMap::new();
        for track in tracks(&self.vectors).map(|track| &self.vectors[track]) {
            let ScanVector { part, ref part_name, laser, .. } = track[0];
            let entry = parts.entry(part).or_insert_with(|| {
                let mut entry = CommandedTrack::default();
                entry.part = part;
                entry.name.extend(part_name.as_deref().filter(|_| part.is_some()));
                entry.unseen_frames = -(seen.get(&part).copied().unwrap_or(0) as f64);
                entry
            });
            *match laser == self.laser {
                true => &mut entry.unseen_frames,
                false => &mut entry.other_lasers_frames,
            } += pace.frames(Terms::of_track(track));
        }
        parts.values_mut().for_each(|entry| entry.unseen_frames = entry.unseen_frames.max(0.0));
        parts.into_values().take(CommandedTrack::MOST).collect()
    }
}

impl Stretch<'_> {
    pub(super) fn ticks(&self) -> f64 {
        self.0.last().map_or(0.0, |piece| piece.ticks.end)
    }

    /// What the laser does at `tick`, when a frame is taken that `is_lit` or not.
    pub(super) fn command(&self, tick: f64, is_lit: bool) -> Command {
        let mut at = self.0.partition_point(|piece| piece.ticks.end < tick).min(self.0.len() - 1);
        if let Piece { ticks, is_jump: true, .. } = &self.0[at]
            && is_lit
            && (tick - ticks.start).min(ticks.end - tick) < AFTERGLOW
        {
            let nearer =
                if tick - ticks.start < ticks.end - tick { at.saturating_sub(1) } else { at + 1 };
            at = nearer.min(self.0.len() - 1);
        }
        let Piece { ticks, ends: [from, to], vector, is_jump } = &self.0[at];
        let share =
            ((tick - ticks.start) / (ticks.end - ticks.start).max(1e-9)).clamp(0.0, 1.0) as f32;
        let position = Position {
            x_mm: from.x_mm + share * (to.x_mm - from.x_mm),
            y_mm: from.y_mm + share * (to.y_mm - from.y_mm),
        };
        let power_w = vector.power_w.map(|power_w| if *is_jump { 0.0 } else { power_w });
        Command { position: Some(position), power_w, part: vector.part, ..Command::default() }
    }
}
