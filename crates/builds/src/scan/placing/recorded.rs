//! Places a recording, of which all frames are seen before any is placed.

use std::collections::BTreeSet;
use std::sync::Arc;

use meltwatch_frames::CommandedTrack;

use super::course::Course;
use super::edges::{Sighting, period_ns};
use super::layer::LayerMatch;
use crate::formats::lit::LitMeter;
use crate::formats::source::Source;
use crate::scan::path::Command;
use crate::{CommandMatch, ScanVector, SlicerFile};

/// No machine has more.
const MOST_LASERS: usize = 64;

/// Stands for the laser of a part that has no recording.
const UNFILMED: u32 = 0;

/// A layer of a slicer's file.
#[derive(Debug, Clone)]
pub(crate) struct JobLayer {
    pub(crate) file: Arc<SlicerFile>,
    pub(crate) number: u32,
    /// For the first of the recordings that were made for one part each: the parts of them all.
    pub(crate) recorded_parts: Vec<u32>,
}

/// The readable frames of a recording, and how many it has in all.
pub(crate) struct Sightings(pub(super) Vec<Sighting>, pub(super) u64);

/// A command for each frame, what the layer asks of each part, and how they fit.
pub(crate) type Placed = (Vec<Command>, Arc<[CommandedTrack]>, CommandMatch);

impl Sightings {
    pub(crate) fn of(source: &mut dyn Source) -> Self {
        let (clock, mut meter) = (source.metadata().clock, LitMeter::default());
        let (mut frames, mut index) = (Vec::new(), 0);
        while index < source.len() {
            index += match source.read(index, true) {
                Ok(data) => {
                    let time_ns = clock.as_ref().and_then(|clock| clock.time_ns(index));
                    frames.push(Sighting {
                        index,
                        time_ns,
                        is_lit: meter.is_lit(&data, source.format()),
                    });
                    1
                }
                Err(lost) => lost.frames.max(1),
            };
        }
        Self(frames, source.len())
    }

    /// Matches them to the `vectors` of the laser that they show, which may be `named`.
    pub(super) fn place(
        &self,
        vectors: &Arc<[ScanVector]>,
        named: Option<u32>,
    ) -> Result<Placed, String> {
        let attempt = |laser| {
            let mut layer =
                LayerMatch::new(Course::new(Arc::clone(vectors), laser), period_ns(&self.0), None);
            self.0.iter().for_each(|&frame| _ = layer.see(frame));
            (layer.finish(), layer.commands)
        };
        let mut lasers = BTreeSet::from_iter(vectors.iter().map(|vector| vector.laser));
        lasers.retain(|&laser| laser != UNFILMED && named.is_none_or(|named| named == laser));
        let mut all = Vec::from_iter(lasers.into_iter().take(MOST_LASERS).map(attempt));
        all.sort_by(|(a, _), (b, _)| {
            a.doubt.is_some().cmp(&b.doubt.is_some()).then(b.placed.total_cmp(&a.placed))
        });
        if all.get(1).is_some_and(|(second, _)| second.doubt.is_none()) {
            return Err(
                "the tracks of several lasers fit alike; name this camera's with --laser".into()
            );
        }
        let (outcome, commands) =
            all.into_iter().next().ok_or("it has no vectors for this camera's laser")?;
        outcome.doubt.map_or(Ok(()), Err)?;
        // A file that is cut off may declare far more frames than it has.
        let seen = self.0.last().map_or(0, |frame| frame.index + 1);
        let mut all = vec![Command::default(); self.1.min(2 * seen) as usize];
        self.0
            .iter()
            .zip(commands)
            .for_each(|(frame, command)| all[frame.index as usize] = command);
        let (laser, placed, agreement) = (outcome.laser, outcome.placed, outcome.agreement);
        Ok((all, outcome.commanded, CommandMatch::Placed { laser, placed, agreement }))
    }
}

impl JobLayer {
    /// `part` is the only one that the recording shows, if it was made for one.
    pub(crate) fn place(&self, frames: &Sightings, part: Option<u32>) -> Result<Placed, String> {
        let mut vectors = self.file.layer(self.number).map_err(|error| error.to_string())?;
        if part.is_some() && vectors.iter().any(|vector| vector.part == part) {
            let is_unfilmed =
                |of: u32| !self.recorded_parts.is_empty() && !self.recorded_parts.contains(&of);
            vectors.retain(|vector| vector.part == part || vector.part.is_some_and(is_unfilmed));
            vectors
                .iter_mut()
                .filter(|vector| vector.part != part)
                .for_each(|vector| vector.laser = UNFILMED);
        }
        let placed = frames.place(&vectors.into(), self.file.options().laser);
        placed.map_err(|cause| {
            format!("layer {} of {}: {cause}", self.number, self.file.path().display())
        })
    }
}
