//! When to start a layer whose head reaches each position after a given delay.

use serde::Serialize;

use crate::AdviseError;
use crate::cooling::Position;
use crate::error::require;
use crate::search::{boundary, cheapest, minimum, spaced};
use crate::statistics::extent;
use crate::wording::{percent, short};

/// After this many time constants, nothing that a thermometer could show is left to happen.
const SETTLED: f64 = 12.0;

/// The temperatures at which the surface may be printed on.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Limits {
    /// Below this, the layers do not bond.
    pub low_c: f64,
    /// Above this, the surface cannot carry the next layer.
    pub high_c: f64,
    /// The temperature to come closest to.
    pub best_c: f64,
    /// The least chance that all positions lie in range together. 0.95 unless set.
    pub confidence: f64,
    /// What a second costs, in squared degrees off the best at one position. 1 unless set.
    pub time_weight: f64,
}

impl Limits {
    /// The range and the best temperature within it.
    pub fn new(low_c: f64, high_c: f64, best_c: f64) -> Self {
        Self { low_c, high_c, best_c, confidence: 0.95, time_weight: 1.0 }
    }

    /// The chance that `position` is out of range `age_s` after it was printed.
    pub fn risk(&self, position: &Position, age_s: f64) -> f64 {
        let spread = position.forecast.at(age_s);
        spread.chance_above(self.high_c) + spread.chance_below(self.low_c)
    }

    pub(crate) fn allowed_risk(&self) -> f64 {
        1.0 - self.confidence
    }

    /// "within 120 to 150 °C at 95 % confidence".
    pub fn in_words(&self) -> String {
        let (low, high) = (short(self.low_c), short(self.high_c));
        format!("within {low} to {high} °C at {} confidence", percent(self.confidence))
    }

    pub(crate) fn check(&self) -> Result<(), AdviseError> {
        let (Self { low_c, high_c, best_c, .. }, finite) = (*self, f64::is_finite);
        require(finite(high_c - low_c) && low_c < high_c, "the range must run from low to high")?;
        require((low_c..=high_c).contains(&best_c), "the best temperature must lie in the range")?;
        require(
            (0.5..1.0).contains(&self.confidence),
            "the confidence must be from 0.5 to below 1",
        )?;
        require((0.0..1e12).contains(&self.time_weight), "the time weight must be from 0 to 1e12")
    }
}

/// The head reaches a position when it has cooled for the start time plus `delay_s`.
#[derive(Clone, Copy)]
pub(crate) struct Visit<'a> {
    pub(crate) position: &'a Position,
    pub(crate) delay_s: f64,
}

/// The choice of a start time.
pub(crate) struct Timing<'a> {
    pub(crate) visits: Vec<Visit<'a>>,
    pub(crate) limits: &'a Limits,
    /// No position's age is negative from here on.
    pub(crate) soonest_s: f64,
}

/// The start times that keep the limits. `None` is no bound.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Window {
    pub(crate) earliest_s: Option<f64>,
    pub(crate) best_s: f64,
    pub(crate) latest_s: Option<f64>,
}

/// Why no start time keeps the limits.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Conflict {
    /// From when no position is too hot, if ever.
    pub(crate) cool_from_s: Option<f64>,
    /// From when one is too cold, if ever.
    pub(crate) cold_from_s: Option<f64>,
    pub(crate) safest_s: f64,
}

impl Timing<'_> {
    fn total(&self, start_s: f64, each: impl Fn(&Position, f64) -> f64) -> f64 {
        self.visits.iter().map(|visit| each(visit.position, start_s + visit.delay_s)).sum()
    }

    /// Σ (T − best)² + weight × start.
    pub(crate) fn cost(&self, start_s: f64) -> f64 {
        let Limits { best_c, time_weight, .. } = self.limits;
        let miss = |at: &Position, age_s| (at.curve().temperature_c(age_s) - best_c).powi(2);
        self.total(start_s, miss) + time_weight * start_s
    }

    /// The chance that any position is out of range is at most this sum, however the positions
    /// depend on each other.
    pub(crate) fn risk(&self, start_s: f64) -> f64 {
        self.total(start_s, |position, age_s| self.limits.risk(position, age_s))
    }

    /// When every position has settled.
    pub(crate) fn horizon_s(&self) -> f64 {
        self.soonest_s + SETTLED * self.time_constants_s().1
    }

    fn time_constants_s(&self) -> (f64, f64) {
        extent(self.visits.iter().map(|visit| -1.0 / visit.position.curve().beta1))
    }

    /// Start times up to the horizon, closest together where the cooling is fastest.
    fn grid(&self) -> Vec<f64> {
        let (fastest_s, slowest_s) = self.time_constants_s();
        let waits = spaced((0.02 * fastest_s).ln(), (SETTLED * slowest_s).ln(), 48).map(f64::exp);
        [0.0].into_iter().chain(waits).map(|wait_s| self.soonest_s + wait_s).collect()
    }

    /// The best start if the range did not matter. No window's best costs less.
    pub(crate) fn ideal_s(&self) -> f64 {
        minimum(&self.grid(), |start_s| self.cost(start_s))
    }

    pub(crate) fn window(&self) -> Result<Window, Conflict> {
        let (Limits { low_c, high_c, .. }, allowed) = (*self.limits, self.limits.allowed_risk());
        let mut grid = self.grid();
        let first = |holds: &dyn Fn(f64) -> bool| match grid.iter().position(|&at| holds(at))? {
            0 => Some(grid[0]),
            at => Some(boundary(grid[at], grid[at - 1], holds)),
        };
        let hot = |at: &Position, age_s| at.forecast.at(age_s).chance_above(high_c);
        let cold = |at: &Position, age_s| at.forecast.at(age_s).chance_below(low_c);
        let cool_from_s = first(&|start_s| self.total(start_s, hot) <= allowed);
        let cold_from_s = first(&|start_s| self.total(start_s, cold) > allowed);
        // A narrow window could lie between two points of the grid, but not outside these two.
        if let (Some(cool_s), Some(cold_s)) = (cool_from_s, cold_from_s) {
            grid.extend(spaced(cool_s, cold_s, 17));
            grid.sort_by(f64::total_cmp);
        }

        let risks: Vec<_> = grid.iter().map(|&start_s| self.risk(start_s)).collect();
        let (safest, risk) = cheapest(0..grid.len(), |&at| risks[at]).unwrap_or((0, 1.0));
        if risk > allowed {
            return Err(Conflict { cool_from_s, cold_from_s, safest_s: grid[safest] });
        }
        let edge = |inside: usize, outside: usize| {
            boundary(grid[inside], grid[outside], |start_s| self.risk(start_s) <= allowed)
        };
        let earliest_s = (0..safest).rfind(|&at| risks[at] > allowed).map(|at| edge(at + 1, at));
        let latest_s =
            (safest..grid.len()).find(|&at| risks[at] > allowed).map(|at| edge(at - 1, at));
        let (from_s, to_s) = (earliest_s.unwrap_or(grid[0]), latest_s.unwrap_or(self.horizon_s()));
        grid.retain(|&start_s| from_s < start_s && start_s < to_s);
        let best_s = minimum(&[&[from_s], &grid[..], &[to_s]].concat(), |at| self.cost(at));
        Ok(Window { earliest_s, best_s, latest_s })
    }
}
