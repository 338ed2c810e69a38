//! Dynamic programming over the time and the speed at which the head reaches each stop.

use super::course::Course;
use crate::search::{cheapest, spaced};

/// The times at each stop for which the cost to go is worked out. Between them it is interpolated.
const TIMES: usize = 160;

pub(super) struct Lattice<'a> {
    course: &'a Course<'a>,
    stages: Vec<Stage>,
}

/// The times at which the head can reach one stop.
struct Stage {
    first_s: f64,
    step_s: f64,
    /// (T − best)² and the risk, at each time.
    outcomes: Vec<(f64, f64)>,
}

impl Stage {
    fn time_s(&self, at: usize) -> f64 {
        self.first_s + self.step_s * at as f64
    }

    fn interpolate(&self, values: &[f64], time_s: f64) -> f64 {
        let place = (time_s - self.first_s) / self.step_s;
        let below = (place as usize).min(TIMES - 2);
        values[below] + (place - below as f64) * (values[below + 1] - values[below])
    }
}

impl<'a> Lattice<'a> {
    /// For layers that start from `from_s` to `to_s`.
    pub(super) fn new(course: &'a Course, from_s: f64, to_s: f64) -> Self {
        let (speeds, limits) = (&course.speeds_mm_s, course.limits);
        let stages = course.stops.iter().map(|stop| {
            let first_s = from_s + stop.distance_mm / speeds[speeds.len() - 1];
            let last_s = (to_s + stop.distance_mm / speeds[0]).max(first_s + 1e-6);
            let outcome = |time_s: f64| {
                stop.position.map_or((0.0, 0.0), |position| {
                    let age_s = time_s - stop.printed_s;
                    let miss_c = position.curve().temperature_c(age_s) - limits.best_c;
                    (miss_c.powi(2), limits.risk(position, age_s))
                })
            };
            let outcomes = spaced(first_s, last_s, TIMES).map(outcome).collect();
            Stage { first_s, step_s: (last_s - first_s) / (TIMES - 1) as f64, outcomes }
        });
        Self { course, stages: stages.collect() }
    }

    /// The start and the levels of speed that minimise the cost plus `price` times the risk.
    pub(super) fn solve(&self, price: f64) -> (f64, Vec<usize>) {
        let (last, levels) = (self.course.stretches(), self.course.speeds_mm_s.len());
        // Without a limit on acceleration, the speed of arrival does not matter.
        let states = if self.course.acceleration_mm_s2.is_some() { levels } else { 1 };
        let here = |stop: usize, at: usize| {
            let (miss, risk) = self.stages[stop].outcomes[at];
            miss + price * risk
        };
        let at_end =
            |at| here(last, at) + self.course.limits.time_weight * self.stages[last].time_s(at);

        // By stop, by speed of arrival and by time.
        let mut to_go = vec![Vec::new(); last + 1];
        to_go[last] = vec![Vec::from_iter((0..TIMES).map(at_end)); states];
        let onward = |to_go: &[Vec<Vec<f64>>], stop: usize, to: usize, arrival_s: f64| {
            self.stages[stop + 1].interpolate(&to_go[stop + 1][to.min(states - 1)], arrival_s)
        };
        for stop in (1..last).rev() {
            let row = |from: usize| {
                let mut least = vec![f64::INFINITY; TIMES];
                for (to, duration_s) in self.moves(stop, Some(from)) {
                    for (at, least) in least.iter_mut().enumerate() {
                        let arrival_s = self.stages[stop].time_s(at) + duration_s;
                        *least = least.min(here(stop, at) + onward(&to_go, stop, to, arrival_s));
                    }
                }
                least
            };
            to_go[stop] = (0..states).map(row).collect();
        }

        let best_move = |stop: usize, from: Option<usize>, time_s: f64| {
            cheapest(self.moves(stop, from), |&(to, taken_s)| {
                onward(&to_go, stop, to, time_s + taken_s)
            })
        };
        let total = |&at: &usize| {
            best_move(0, None, self.stages[0].time_s(at))
                .map_or(f64::NAN, |(_, rest)| here(0, at) + rest)
        };
        let start_s = self.stages[0].time_s(cheapest(0..TIMES, total).map_or(0, |(at, _)| at));
        // Forwards the times are exact, so the plan is one that the head can follow.
        let (mut time_s, mut plan) = (start_s, Vec::new());
        for stop in 0..last {
            let from = plan.last().copied();
            let held = (from.unwrap_or(0), 0.0);
            let (to, duration_s) = best_move(stop, from, time_s).map_or(held, |(best, _)| best);
            plan.push(to);
            time_s += duration_s;
        }
        (start_s, plan)
    }

    /// The distance between the start times that were tried.
    pub(super) fn step_s(&self) -> f64 {
        self.stages[0].step_s
    }

    /// Each level that the head can take on a stretch, with the time that the stretch then takes.
    fn moves(&self, stretch: usize, from: Option<usize>) -> impl Iterator<Item = (usize, f64)> {
        (0..self.course.speeds_mm_s.len()).filter_map(move |to| {
            Some((to, self.course.duration_s(stretch, from.unwrap_or(to), to)?))
        })
    }
}
