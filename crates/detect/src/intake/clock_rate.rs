//! A camera's rate by its own clock, whatever pauses and lost frames lie among its steps.

use meltwatch_frames::quantile;
use serde::{Deserialize, Serialize};

/// The steps whose median is the usual one.
const FIRST_STEPS: usize = 50;
/// Fewer tell nothing yet.
const LEAST_STEPS: usize = 5;
/// A step of more periods than this is a pause, which need not be a whole number of them.
const MOST_PERIODS: f64 = 2.0;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct ClockRate {
    first_ns: Vec<f64>,
    usual_ns: Option<f64>,
    /// The time of the steps that are no pauses, and the periods in them.
    totals: (f64, f64),
}

impl ClockRate {
    /// Takes the time from one lit frame to the next.
    pub(super) fn add(&mut self, step_ns: f64) {
        if self.first_ns.len() < FIRST_STEPS {
            self.first_ns.push(step_ns);
            let has_enough = self.first_ns.len() >= LEAST_STEPS;
            self.usual_ns = has_enough.then(|| quantile(self.first_ns.clone(), 0.5));
            self.totals =
                self.first_ns.iter().fold((0.0, 0.0), |totals, &ns| self.with(totals, ns));
        } else {
            self.totals = self.with(self.totals, step_ns);
        }
    }

    pub(super) fn period_ns(&self) -> Option<f64> {
        self.usual_ns
    }

    pub(super) fn rate_hz(&self) -> Option<f32> {
        let (total_ns, periods) = self.totals;
        (self.first_ns.len() == FIRST_STEPS).then(|| (1e9 * periods / total_ns) as f32)
    }

    fn with(&self, (total_ns, periods): (f64, f64), step_ns: f64) -> (f64, f64) {
        match self.usual_ns.map(|usual_ns| (step_ns / usual_ns).round()) {
            Some(own @ ..=MOST_PERIODS) => (total_ns + step_ns, periods + own),
            _ => (total_ns, periods),
        }
    }
}

#[test]
fn neither_pauses_nor_lost_frames_change_the_rate() {
    let mut clock = ClockRate::default();
    [5e4, 5e4, 1e5, 5e4, 3.07e6, 5e4, 5e4].repeat(20).into_iter().for_each(|ns| clock.add(ns));
    assert_eq!(clock.rate_hz(), Some(20_000.0));
}
