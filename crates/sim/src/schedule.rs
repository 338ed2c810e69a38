//! Which frames of a layer are faulty.

use std::ops::Range;

use rand::Rng;
use rand::seq::SliceRandom;

use crate::fault::Fault;
use crate::path::{Path, Step};
use crate::{Extent, FaultKind, PlacedFault, Scenario, toolpath};

/// Lit frames in control on each side of a random fault, so that no window holds two faults.
const MARGIN: usize = 30;
/// How long a fault that passes through a point takes to fade to its lesser strength.
const PEAK_MS: f32 = 0.8;

/// The truth about one fault: a row of `labels.csv`.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Label {
    /// The layer.
    pub layer: u32,
    /// The index of its first frame.
    pub first_frame: u64,
    /// The index of its last frame. Dark frames may lie between the two.
    pub last_frame: u64,
    /// What goes wrong.
    pub kind: FaultKind,
    /// From 0 to 1: 0.2 is faint and 1 is plain to see.
    pub strength: f32,
    /// The part in which it starts, even where the commands do not say so.
    pub part: Option<u32>,
}

/// A fault within one layer.
#[derive(Debug, Clone)]
pub(crate) struct Episode {
    pub(crate) fault: Fault,
    /// Counted in lit frames, and never empty.
    pub(crate) lit: Range<usize>,
    pub(crate) strength: f32,
    envelope: Envelope,
}

/// How a fault's strength changes along it.
#[derive(Debug, Clone, Copy)]
enum Envelope {
    Even,
    /// Worst at one lit frame, and fading over `width` frames.
    Peak {
        at: usize,
        width: f32,
    },
    /// Rising from nothing over `frames`, of which `before` lay in earlier layers.
    Ramp {
        before: u64,
        frames: u64,
    },
}

impl Episode {
    /// The strength at a lit frame within the episode.
    pub(crate) fn strength_at(&self, lit: usize) -> f32 {
        let share = match self.envelope {
            Envelope::Even => 1.0,
            Envelope::Peak { at, width } => {
                0.6 + 0.4 * (-(lit.abs_diff(at) as f32 / width).powi(2)).exp()
            }
            Envelope::Ramp { before, frames } => {
                (before + (lit - self.lit.start) as u64 + 1) as f32 / frames as f32
            }
        };
        self.strength * share
    }
}

/// Lays the faults of a scenario on one layer's path.
pub(crate) struct Schedule<'a> {
    scenario: &'a Scenario,
    layer: u32,
    /// The lit steps, each with its frame's index.
    lit: Vec<(u64, &'a Step)>,
}

impl<'a> Schedule<'a> {
    pub(crate) fn new(scenario: &'a Scenario, layer: u32, path: &'a Path) -> Self {
        let exposures = path.exposures().map(|(_, step)| step);
        Self {
            scenario,
            layer,
            lit: (0..).zip(exposures).filter(|(_, step)| step.is_lit()).collect(),
        }
    }

    /// The layer's faults, in the order of their first frames.
    pub(crate) fn episodes(&self, rng: &mut impl Rng) -> Vec<Episode> {
        let mut episodes = Vec::new();
        for placed in &self.scenario.placed {
            let (fault, strength) = (Fault::new(placed.kind, rng), placed.strength);
            let runs = self.place(placed).into_iter().filter(|(lit, _)| !lit.is_empty());
            episodes.extend(runs.map(|(lit, envelope)| Episode { fault, lit, strength, envelope }));
        }
        let mut random: Vec<_> =
            self.stretches().into_iter().flat_map(|lit| self.scatter(lit, rng)).collect();
        random.retain(|new| {
            episodes.iter().all(|placed| {
                new.lit.end + MARGIN <= placed.lit.start || placed.lit.end + MARGIN <= new.lit.start
            })
        });
        episodes.append(&mut random);
        episodes.sort_by_key(|episode| episode.lit.start);
        episodes
    }

    pub(crate) fn label(&self, episode: &Episode) -> Label {
        Label {
            layer: self.layer,
            first_frame: self.lit[episode.lit.start].0,
            last_frame: self.lit[episode.lit.end - 1].0,
            kind: episode.fault.kind,
            strength: episode.strength,
            part: self.lit[episode.lit.start].1.command.part,
        }
    }

    fn place(&self, placed: &PlacedFault) -> Vec<(Range<usize>, Envelope)> {
        let covers = |[first, last]: [u32; 2]| (first..=last).contains(&self.layer);
        match placed.extent {
            Extent::Run { layer, first_frame, frames } if layer <= self.layer => {
                let before = self.lit_frames_since(layer, first_frame, frames);
                let from = if layer == self.layer { first_frame } else { 0 };
                let start = self.lit.partition_point(|&(index, _)| index < from);
                let length = frames.saturating_sub(before).min((self.lit.len() - start) as u64);
                vec![(start..start + length as usize, envelope(placed.kind, before, frames))]
            }
            Extent::Through { layers, at_mm, frames } if covers(layers) => {
                let distance = |&lit: &usize| self.lit[lit].1.distance_mm(at_mm);
                let nearest =
                    (0..self.lit.len()).min_by(|a, b| distance(a).total_cmp(&distance(b)));
                Vec::from_iter(nearest.map(|at| {
                    let start = at.saturating_sub(frames as usize / 2);
                    let width = PEAK_MS * (self.scenario.camera.rate_hz / 1000.0);
                    (
                        start..self.lit.len().min(start + frames as usize),
                        Envelope::Peak { at, width },
                    )
                }))
            }
            Extent::Zone { layers, at_mm, radius_mm } if covers(layers) => {
                let inside: Vec<usize> = (0..self.lit.len())
                    .filter(|&lit| self.lit[lit].1.distance_mm(at_mm) <= radius_mm)
                    .collect();
                let crossings = inside.chunk_by(|a, b| a + 1 == *b);
                crossings.map(|run| (run[0]..run[0] + run.len(), Envelope::Even)).collect()
            }
            _ => Vec::new(),
        }
    }

    /// The lit frames between a frame of an earlier layer and this layer, up to `enough`.
    fn lit_frames_since(&self, layer: u32, first_frame: u64, enough: u64) -> u64 {
        let (mut count, mut skip) = (0, usize::try_from(first_frame).unwrap_or(usize::MAX));
        for earlier in (layer..self.layer).step_by(self.scenario.layer_step as usize) {
            let path = toolpath::planned(self.scenario, earlier);
            count += path.exposures().skip(skip).filter(|(_, step)| step.is_lit()).count() as u64;
            skip = 0;
            if count >= enough {
                break;
            }
        }
        count
    }

    /// The runs of lit frames that random faults are scattered over: the layer, or some parts.
    fn stretches(&self) -> Vec<Range<usize>> {
        let chosen = &self.scenario.random.parts;
        let part = |(_, step): &(u64, &Step)| step.command.part;
        let (mut stretches, mut start) = (Vec::new(), 0);
        for run in self.lit.chunk_by(|a, b| chosen.is_empty() || part(a) == part(b)) {
            if chosen.is_empty() || part(&run[0]).is_some_and(|part| chosen.contains(&part)) {
                stretches.push(start..start + run.len());
            }
            start += run.len();
        }
        stretches
    }

    /// One random fault in each of some equal slots of a run of lit frames.
    fn scatter(&self, lit: Range<usize>, rng: &mut impl Rng) -> Vec<Episode> {
        let Scenario { random, camera, layer_step, .. } = self.scenario;
        let in_frames = |range: [f32; 2]| range.map(|ms| camera.frames_in(ms).max(1));
        let [least, most] =
            random.duration_ms.map_or(random.frames, in_frames).map(|frames| frames as usize);
        let count = (random.per_layer as usize).min(lit.len() / (most + 2 * MARGIN));
        // Each layer goes on where the last left off, so that a build has every kind equally often.
        let turns = (0..count).map(|turn| (self.layer / layer_step) as usize * count + turn);
        let mut kinds: Vec<_> = turns.map(|turn| random.kinds[turn % random.kinds.len()]).collect();
        kinds.shuffle(rng);
        let episodes = kinds.into_iter().enumerate().map(|(slot, kind)| {
            let room = lit.len() / count;
            let frames = rng.gen_range(least..=most);
            let start = lit.start + slot * room + rng.gen_range(MARGIN..=room - frames - MARGIN);
            Episode {
                fault: Fault::new(kind, rng),
                lit: start..start + frames,
                strength: rng.gen_range(random.strength[0]..=random.strength[1]),
                envelope: envelope(kind, 0, frames as u64),
            }
        });
        episodes.collect()
    }
}

fn envelope(kind: FaultKind, before: u64, frames: u64) -> Envelope {
    if kind == FaultKind::Drift { Envelope::Ramp { before, frames } } else { Envelope::Even }
}
