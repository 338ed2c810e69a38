//! The search for the best speeds.
//!
//! The limit on risk is a sum over the whole path, which dynamic programming cannot hold to. So the
//! lattice proposes plans at a rising price of risk, each is timed exactly, and the best is then
//! improved by small changes.

use std::collections::HashSet;

use super::course::Course;
use super::lattice::Lattice;
use crate::timing::Window;

/// Small changes are tried until about this many stops have been timed. They matter on short paths.
const MOST_STOPS_TIMED: usize = 40_000;

/// A level of speed for each stretch, with the best time to start.
#[derive(Clone)]
pub(super) struct Plan {
    pub(super) levels: Vec<usize>,
    pub(super) arrivals_s: Vec<f64>,
    /// The best start or, without a window, the safest.
    pub(super) start_s: f64,
    pub(super) window: Option<Window>,
    /// Σ (T − best)² + weight × the time at which the layer ends.
    pub(super) cost: f64,
    /// By how much the risk exceeds what is allowed.
    pub(super) excess_risk: f64,
}

impl Plan {
    /// `None` where the head cannot follow the levels, or they cannot cost less than `to_beat`.
    fn new(course: &Course, levels: &[usize], to_beat: f64) -> Option<Self> {
        let arrivals_s = course.arrivals_s(levels)?;
        let timing = course.timing(&arrivals_s);
        let travel = course.limits.time_weight * arrivals_s[levels.len()];
        if timing.cost(timing.ideal_s()) + travel > to_beat {
            return None;
        }
        let window = timing.window();
        let start_s = window.map_or_else(|conflict| conflict.safest_s, |window| window.best_s);
        let excess_risk = match window {
            Ok(_) => 0.0,
            Err(_) => timing.risk(start_s) - course.limits.allowed_risk(),
        };
        let (window, cost) = (window.ok(), timing.cost(start_s) + travel);
        Some(Self { levels: levels.to_vec(), arrivals_s, start_s, window, cost, excess_risk })
    }
}

struct Search<'a> {
    course: &'a Course<'a>,
    tried: HashSet<Vec<usize>>,
    best: Plan,
}

impl Search<'_> {
    /// Keeps `levels` if they are the best so far, and says whether they are.
    fn offer(&mut self, levels: Vec<usize>) -> bool {
        let to_beat = self.best.window.map_or(f64::INFINITY, |_| self.best.cost);
        let is_new = self.tried.insert(levels.clone());
        let plan = is_new.then(|| Plan::new(self.course, &levels, to_beat)).flatten();
        let rank = |plan: &Plan| (plan.excess_risk, plan.cost);
        plan.filter(|plan| rank(plan) < rank(&self.best)).map(|plan| self.best = plan).is_some()
    }

    fn propose(&mut self) {
        let (course, limits) = (self.course, self.course.limits);
        let (soonest_s, horizon_s) =
            (course.soonest_s(), course.timing(&self.best.arrivals_s).horizon_s());
        let coarse = Lattice::new(course, soonest_s, horizon_s);
        // At a price of 1, all the risk that is allowed costs as much as one position at a limit.
        let unit = (limits.high_c - limits.low_c).powi(2) / 4.0 / limits.allowed_risk();
        for price in [0.0, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 100.0, 1e4] {
            let (start_s, levels) = coarse.solve(price * unit);
            self.offer(levels);
            let reach_s = 2.0 * coarse.step_s();
            let fine = Lattice::new(course, soonest_s.max(start_s - reach_s), start_s + reach_s);
            let (start_s, levels) = fine.solve(price * unit);
            let risk = course.arrivals_s(&levels).map(|times| course.timing(&times).risk(start_s));
            self.offer(levels);
            // A higher price would only buy safety that nobody asked for.
            if risk.is_some_and(|risk| risk <= limits.allowed_risk()) {
                break;
            }
        }
    }

    /// Moves one stretch, two nearby ones or a run of them by one level, for as long as that helps.
    fn polish(&mut self) {
        let (stretches, levels) = (self.course.stretches(), self.course.speeds_mm_s.len());
        let mut changes: Vec<Vec<(usize, isize)>> = Vec::new();
        for apart in 0..stretches.min(6) {
            for (first, by) in (0..stretches - apart).flat_map(|first| [(first, 1), (first, -1)]) {
                changes.push((first..=first + apart).map(|stretch| (stretch, by)).collect());
                changes.extend([by, -by].map(|other| vec![(first, by), (first + apart, other)]));
            }
        }
        let mut in_vain = 0;
        for change in changes.iter().cycle().take(MOST_STOPS_TIMED / stretches) {
            let mut changed = self.best.levels.clone();
            for &(stretch, by) in change {
                changed[stretch] = changed[stretch].saturating_add_signed(by).min(levels - 1);
            }
            in_vain = if self.offer(changed) { 0 } else { in_vain + 1 };
            if in_vain == changes.len() {
                break;
            }
        }
    }
}

/// The best plan, and the best that keeps one speed throughout.
pub(super) fn plan(course: &Course) -> (Plan, Plan) {
    let constant = |level: usize| vec![level; course.stretches()];
    let best = Plan::new(course, &constant(0), f64::INFINITY).expect("a head can hold its speed");
    let mut search = Search { course, tried: HashSet::new(), best };
    for level in 1..course.speeds_mm_s.len() {
        search.offer(constant(level));
    }
    let best_constant = search.best.clone();
    search.propose();
    search.polish();
    (search.best, best_constant)
}
