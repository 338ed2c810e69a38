//! Each laser's share of a part, where several cameras watch one build.

use std::collections::BTreeMap;

use meltwatch_detect::{Note, PartCounts, Topic};
use serde::{Deserialize, Serialize};

use crate::TrackAccount;

/// A laser differs if its pools are this much larger or smaller than another's, as a logarithm,
const OTHER_SIZE: f64 = 0.08;
/// or if its windows signal this many times as often, and more often than this.
const OTHER_RATE: (f64, f64) = (3.0, 0.03);
/// Fewer windows say nothing of a laser.
const LEAST_WINDOWS: u64 = 500;

/// What one laser's camera has seen of a part.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LaserShare {
    /// The camera.
    pub camera: String,
    /// Its share of the part's frames.
    pub share: f32,
    /// Its windows in the part.
    pub windows: u64,
    /// Those that signalled.
    pub signals: u64,
    /// Its frames, judged or not, and those that a slicer's file gives to the other lasers.
    #[serde(skip)]
    frames: [f64; 2],
    /// Its frames that were judged, and the sum of their pools' logarithms.
    #[serde(skip)]
    sizes: [f64; 2],
}

impl LaserShare {
    pub(crate) fn new(camera: &str, counts: &PartCounts, track: &TrackAccount) -> Self {
        Self {
            camera: camera.to_owned(),
            share: 0.0,
            windows: counts.windows,
            signals: counts.signals,
            frames: [track.total(), track.other_lasers],
            sizes: [track.judged, track.log_area],
        }
    }

    pub(crate) fn add_to(&self, all: &mut Vec<Self>) {
        match all.iter_mut().find(|it| it.camera == self.camera) {
            Some(own) => own.merge(self),
            None => all.push(self.clone()),
        }
    }

    fn merge(&mut self, other: &Self) {
        (self.windows, self.signals) = (self.windows + other.windows, self.signals + other.signals);
        self.frames = [0, 1].map(|at| self.frames[at] + other.frames[at]);
        self.sizes = [0, 1].map(|at| self.sizes[at] + other.sizes[at]);
    }
}

/// Gives each of a part's lasers its share, and says what share of the part has a camera at all.
pub(crate) fn share_out(lasers: &mut Vec<LaserShare>, track: &TrackAccount) -> f64 {
    let watched = |[own, others]: [f64; 2]| own / (own + others).max(1.0);
    let all = match &lasers[..] {
        [] => watched([track.total(), track.other_lasers]),
        lasers => lasers.iter().map(|laser| watched(laser.frames)).sum::<f64>().min(1.0),
    };
    lasers.retain(|laser| laser.frames[0] > 0.0);
    for laser in lasers {
        laser.share = (all * laser.frames[0] / track.total().max(1.0)) as f32;
    }
    all
}

/// A note on each laser that differs from another, by its `shares` of all parts.
pub(crate) fn compare<'a>(shares: impl Iterator<Item = &'a LaserShare>) -> Vec<Note> {
    let mut lasers = Vec::new();
    shares.for_each(|laser| laser.add_to(&mut lasers));
    let known = lasers.iter().filter(|laser| laser.windows >= LEAST_WINDOWS);
    let figures = BTreeMap::from_iter(known.map(|it| {
        (&it.camera, [it.sizes[1] / it.sizes[0].max(1.0), it.signals as f64 / it.windows as f64])
    }));
    // The one that is nearest to its model is the measure of the others.
    let best =
        |at: usize| figures.values().map(|it| it[at]).min_by(|a, b| a.abs().total_cmp(&b.abs()));
    let notes = figures.iter().filter_map(|(camera, &[size, rate])| {
        let (size, least_rate) = (size - best(0)?, best(1)?);
        let message = if size.abs() >= OTHER_SIZE {
            let way = if size > 0.0 { "larger" } else { "smaller" };
            format!(
                "the pools of {camera} are {:.0} % {way} than another laser's",
                100.0 * size.exp_m1().abs()
            )
        } else if rate > f64::max(OTHER_RATE.0 * least_rate, OTHER_RATE.1) {
            let [own, other] = [rate, least_rate].map(|share| 100.0 * share);
            format!(
                "{own:.1} % of the windows of {camera} signal, and {other:.1} % of another laser's"
            )
        } else {
            return None;
        };
        Some(Note::new(Topic::Laser, message))
    });
    notes.collect()
}
