//! A path with its temperatures and its head: what any choice of speeds leads to.
//!
//! All times count from the start of the layer before.

use serde::Serialize;

use super::path::HeadPath;
use crate::AdviseError;
use crate::cooling::{Cooling, Position};
use crate::error::require;
use crate::search::spaced;
use crate::timing::{Limits, Timing, Visit};
use crate::wording::some_of;

/// What the deposition head can do.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Head {
    /// Its lowest speed.
    pub slowest_mm_s: f64,
    /// Its highest speed.
    pub fastest_mm_s: f64,
    /// How fast it speeds up or slows down. At once unless set.
    pub acceleration_mm_s2: Option<f64>,
    /// How many evenly spaced speeds there are to choose from. 21 unless set.
    pub levels: usize,
    /// Its speed in the layer before, for a path that has no times. The middle speed unless set.
    pub last_speed_mm_s: Option<f64>,
}

impl Head {
    /// A head with this range of speeds.
    pub fn new(slowest_mm_s: f64, fastest_mm_s: f64) -> Self {
        Self {
            slowest_mm_s,
            fastest_mm_s,
            acceleration_mm_s2: None,
            levels: 21,
            last_speed_mm_s: None,
        }
    }

    pub(super) fn assumed_last_speed_mm_s(&self) -> f64 {
        self.last_speed_mm_s.unwrap_or(self.slowest_mm_s.midpoint(self.fastest_mm_s))
    }

    fn check(&self) -> Result<(), AdviseError> {
        let positive = |value: f64| (1e-6..1e12).contains(&value);
        let speeds = [self.slowest_mm_s, self.fastest_mm_s, self.assumed_last_speed_mm_s()];
        require(speeds.into_iter().all(positive), "speeds must be above 0")?;
        require(speeds[0] <= speeds[1], "the speeds must run from the lowest to the highest")?;
        require(self.acceleration_mm_s2.is_none_or(positive), "the acceleration must be above 0")?;
        require((2..=64).contains(&self.levels), "there must be 2 to 64 levels of speed")
    }
}

pub(super) struct Stop<'a> {
    pub(super) distance_mm: f64,
    pub(super) printed_s: f64,
    pub(super) position: Option<&'a Position>,
}

pub(super) struct Course<'a> {
    /// Stretch `i` runs from stop `i` to stop `i + 1`.
    pub(super) stops: Vec<Stop<'a>>,
    /// The speed of each level, rising.
    pub(super) speeds_mm_s: Vec<f64>,
    pub(super) acceleration_mm_s2: Option<f64>,
    pub(super) limits: &'a Limits,
}

impl<'a> Course<'a> {
    pub(super) fn new(
        cooling: &'a Cooling,
        path: &HeadPath,
        head: &Head,
        limits: &'a Limits,
    ) -> Result<Self, AdviseError> {
        head.check()?;
        limits.check()?;
        let find = |name: &String| {
            cooling.positions.iter().find(|position| position.name == *name).ok_or_else(|| {
                let known =
                    some_of(&Vec::from_iter(cooling.positions.iter().map(|p| p.name.clone())));
                AdviseError::Data(format!(
                    "the path has a position {name}, the readings only {known}"
                ))
            })
        };
        let (first, mut stops) = (&path.points[0], Vec::new());
        for point in &path.points {
            let distance_mm = point.distance_mm - first.distance_mm;
            let printed_s = point.printed_s.zip(first.printed_s).map(|(at, first)| at - first);
            stops.push(Stop {
                distance_mm,
                printed_s: printed_s.unwrap_or(distance_mm / head.assumed_last_speed_mm_s()),
                position: point.position.as_ref().map(find).transpose()?,
            });
        }
        if stops.iter().all(|stop| stop.position.is_none()) {
            return Err(AdviseError::Data("no point of the path names a position".into()));
        }
        let levels = if head.slowest_mm_s < head.fastest_mm_s { head.levels } else { 1 };
        let speeds_mm_s = spaced(head.slowest_mm_s, head.fastest_mm_s, levels).collect();
        Ok(Self { stops, speeds_mm_s, acceleration_mm_s2: head.acceleration_mm_s2, limits })
    }

    pub(super) fn stretches(&self) -> usize {
        self.stops.len() - 1
    }

    /// The next layer cannot start before the last one has ended.
    pub(super) fn soonest_s(&self) -> f64 {
        self.stops[self.stretches()].printed_s
    }

    /// The time on a stretch that the head enters at level `from`. It changes to level `to` at
    /// full acceleration and holds that. `None` where the stretch is too short for the change.
    pub(super) fn duration_s(&self, stretch: usize, from: usize, to: usize) -> Option<f64> {
        let length_mm = self.stops[stretch + 1].distance_mm - self.stops[stretch].distance_mm;
        let (from, to) = (self.speeds_mm_s[from], self.speeds_mm_s[to]);
        let ramp_s = self.acceleration_mm_s2.map_or(0.0, |rate| (to - from).abs() / rate);
        let ramp_mm = ramp_s * from.midpoint(to);
        (ramp_mm <= length_mm).then(|| ramp_s + (length_mm - ramp_mm) / to)
    }

    /// The time from the layer's start to each stop. The head starts at its first speed.
    pub(super) fn arrivals_s(&self, levels: &[usize]) -> Option<Vec<f64>> {
        let mut arrivals_s = vec![0.0];
        for (stretch, &level) in levels.iter().enumerate() {
            let duration_s = self.duration_s(stretch, levels[stretch.saturating_sub(1)], level)?;
            arrivals_s.push(arrivals_s[stretch] + duration_s);
        }
        Some(arrivals_s)
    }

    pub(super) fn timing(&self, arrivals_s: &[f64]) -> Timing<'a> {
        let visits = self.stops.iter().zip(arrivals_s).filter_map(|(stop, arrival_s)| {
            Some(Visit { position: stop.position?, delay_s: arrival_s - stop.printed_s })
        });
        Timing { visits: visits.collect(), limits: self.limits, soonest_s: self.soonest_s() }
    }
}
