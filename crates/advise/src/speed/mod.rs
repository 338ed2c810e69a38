//! A speed for each stretch of a deposition head's path (Fathizadan, 2022, chapter 4).

mod course;
mod lattice;
mod path;
mod planner;

use serde::Serialize;
use serde_json::json;

use course::Course;
pub use course::Head;
pub use path::{HeadPath, Point};
use planner::Plan;

use crate::AdviseError;
use crate::cooling::Cooling;
use crate::outlook::{Outlook, extrapolation};
use crate::page::{Summary, page};
use crate::search::cheapest;
use crate::timing::Limits;
use crate::wording::{short, some_of};

/// When to start the next layer, and how fast to print each stretch of it.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct SpeedPlan {
    /// The best time from the start of one layer to that of the next. `None` with a `problem`.
    pub dwell_s: Option<f64>,
    /// The earliest start that keeps the limits at these speeds. `None` where there is no bound.
    pub earliest_s: Option<f64>,
    /// The latest start that keeps the limits at these speeds. `None` where there is no bound.
    pub latest_s: Option<f64>,
    /// Σ (T − best)² + weight × the time at which the layer ends. `None` with a `problem`.
    pub cost: Option<f64>,
    /// In the path's order. Empty with a `problem`.
    pub stretches: Vec<Stretch>,
    /// Each position when the head reaches it; with a `problem`, under the least risky plan.
    pub positions: Vec<Outlook>,
    /// The best that one speed for the whole path can do, if any keeps the limits.
    pub constant: Option<ConstantSpeed>,
    /// The limits that were asked for.
    pub limits: Limits,
    /// The head that was planned for.
    pub head: Head,
    /// Why no plan keeps the limits.
    pub problem: Option<String>,
    /// Reasons to trust the answer less.
    pub warnings: Vec<String>,
    /// Along the path, for each of `positions`.
    #[serde(skip)]
    distances_mm: Vec<f64>,
}

/// The path from one point to the next.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Stretch {
    /// Where it begins, along the path.
    pub from_mm: f64,
    /// Where it ends.
    pub to_mm: f64,
    /// The head changes to this speed as it enters, and holds it.
    pub speed_mm_s: f64,
    /// When the head enters, from the layer's start.
    pub from_s: f64,
    /// When it leaves.
    pub to_s: f64,
}

/// A plan with one speed, to compare with.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct ConstantSpeed {
    /// The speed.
    pub speed_mm_s: f64,
    /// The best start at that speed.
    pub dwell_s: f64,
    /// As [`SpeedPlan::cost`].
    pub cost: f64,
    /// The expected temperature of each of [`SpeedPlan::positions`].
    pub temperatures_c: Vec<f64>,
}

impl SpeedPlan {
    /// Looks for the plan of least cost that keeps `limits`. It is never worse than one speed.
    pub fn advise(
        cooling: &Cooling,
        path: &HeadPath,
        head: &Head,
        limits: &Limits,
    ) -> Result<Self, AdviseError> {
        let course = Course::new(cooling, path, head, limits)?;
        let (best, constant) = planner::plan(&course);
        let positions = outlooks(&course, &best);
        let stretches = best.levels.iter().enumerate().map(|(at, &level)| Stretch {
            from_mm: course.stops[at].distance_mm,
            to_mm: course.stops[at + 1].distance_mm,
            speed_mm_s: course.speeds_mm_s[level],
            from_s: best.arrivals_s[at],
            to_s: best.arrivals_s[at + 1],
        });
        let mut warnings = [&cooling.warnings[..], &path.warnings].concat();
        warnings.extend(assumptions(cooling, path, head));
        warnings.extend(extrapolation(&course.timing(&best.arrivals_s).visits, best.start_s));
        let watched = course.stops.iter().filter(|stop| stop.position.is_some());
        Ok(Self {
            dwell_s: best.window.map(|window| window.best_s),
            earliest_s: best.window.and_then(|window| window.earliest_s),
            latest_s: best.window.and_then(|window| window.latest_s),
            cost: best.window.map(|_| best.cost),
            stretches: best.window.map_or(Vec::new(), |_| stretches.collect()),
            constant: constant.window.map(|window| ConstantSpeed {
                speed_mm_s: course.speeds_mm_s[constant.levels[0]],
                dwell_s: window.best_s,
                cost: constant.cost,
                temperatures_c: outlooks(&course, &constant)
                    .iter()
                    .map(|at| at.temperature_c)
                    .collect(),
            }),
            limits: *limits,
            head: *head,
            problem: best.window.is_none().then(|| explain(&positions)),
            positions,
            warnings,
            distances_mm: watched.map(|stop| stop.distance_mm).collect(),
        })
    }

    /// The answer in one line.
    pub fn headline(&self) -> String {
        match self.dwell_s.zip(self.stretches.last()) {
            Some((dwell_s, last)) => format!(
                "Start the next layer {} s after the one before, and print it in {} s",
                short(dwell_s),
                short(last.to_s)
            ),
            None => {
                format!("No speeds were found that keep every position {}", self.limits.in_words())
            }
        }
    }

    /// A self-contained page. `name` says where the readings came from.
    pub fn html(&self, name: &str) -> String {
        let (problem, warnings) = (self.problem.as_deref(), &self.warnings);
        Summary { kind: "Speed advice", name, headline: self.headline(), problem, warnings }.render(
            &page!("speed.html", "plots.js", "cooling.js", "speed.js"),
            &json!({ "advice": self, "distances": self.distances_mm }),
        )
    }
}

fn outlooks(course: &Course, plan: &Plan) -> Vec<Outlook> {
    let visits = course.timing(&plan.arrivals_s).visits;
    visits.into_iter().map(|visit| Outlook::new(visit, plan.start_s, course.limits)).collect()
}

fn assumptions(cooling: &Cooling, path: &HeadPath, head: &Head) -> Vec<String> {
    let mut warnings = Vec::new();
    if path.points[0].printed_s.is_none() && head.last_speed_mm_s.is_none() {
        warnings.push(format!(
            "The layer before is taken to have been printed at {} mm/s. Give its speed, or \
             printed_s in the path.",
            short(head.assumed_last_speed_mm_s())
        ));
    }
    let is_visited =
        |name: &String| path.points.iter().any(|at| at.position.as_ref() == Some(name));
    let names = cooling.positions.iter().map(|position| position.name.clone());
    let unvisited: Vec<_> = names.filter(|name| !is_visited(name)).collect();
    if !unvisited.is_empty() {
        warnings.push(format!(
            "Not on the path, so not kept in range: position {}.",
            some_of(&unvisited)
        ));
    }
    warnings
}

fn explain(positions: &[Outlook]) -> String {
    let worst = cheapest(positions, |at| -at.risk).map_or(&positions[0], |(worst, _)| worst);
    let [expected, low, high] = [worst.temperature_c, worst.low_c, worst.high_c].map(short);
    format!(
        "Under the least risky plan, position {} is at {expected} °C ({low} to {high}) when the \
         head reaches it.",
        worst.position
    )
}
