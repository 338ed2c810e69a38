//! The page of a process window, and the numbers behind its plots.

use serde_json::{Value, json};

use super::goal::{Objective, composite};
use super::{Experiment, ProcessWindow, Response};
use crate::page::{Summary, page};
use crate::search::spaced;

/// Points along each side of a contour plot, and along a profile.
const STEPS: usize = 41;
/// More would only be dots on top of each other.
const MOST_DOTS: usize = 2000;

impl ProcessWindow {
    /// A self-contained page. `name` says where `experiment`, which was advised on, came from.
    pub fn html(&self, name: &str, experiment: &Experiment) -> String {
        let (problem, warnings) = (self.problem.as_deref(), &self.warnings);
        Summary { kind: "Process window", name, headline: self.headline(), problem, warnings }
            .render(
                &page!("window.html", "plots.js", "contours.js", "window.js"),
                &data(self, experiment),
            )
    }
}

fn data(window: &ProcessWindow, experiment: &Experiment) -> Value {
    let centre = window.region.setting(&[]);
    let best = window.recommendation.as_ref().or(window.nearest.as_ref());
    let through = best.map_or(&centre, |best| &best.coded);
    let moved = |changes: &[(usize, f64)]| {
        let mut at = through.clone();
        changes.iter().for_each(|&(factor, coded)| at[factor] = coded);
        at
    };
    let steps = || spaced(-1.0, 1.0, STEPS);
    let objectives = Objective::all(&window.goals, &window.responses).unwrap_or_default();

    let factors = window.factors.iter().enumerate().map(|(index, factor)| {
        let profile = |response: &Response| {
            let predictions = steps().map(|coded| response.surface.predict(&moved(&[(index, coded)])));
            let band = predictions.map(|at| [at.prediction_interval[0], at.value, at.prediction_interval[1]]);
            Vec::from_iter(band.map(|band| band.map(rounded)))
        };
        json!({
            "name": factor.variable.name,
            "steps": Vec::from_iter(steps().map(|coded| factor.decode(coded))),
            "through": factor.decode(through[index]),
            "runs": Vec::from_iter(experiment.settings.iter().take(MOST_DOTS).map(|at| factor.decode(at[index]))),
            "profiles": Vec::from_iter(window.responses.iter().map(profile)),
        })
    });

    // Pairs of free factors come first.
    let (count, free) = (window.factors.len(), window.region.free());
    let mut pairs: Vec<_> = (0..count).flat_map(|x| (x + 1..count).map(move |y| (x, y))).collect();
    pairs.sort_by_key(|(x, y)| !(free.contains(x) && free.contains(y)));
    let planes = pairs.into_iter().map(|(x, y)| {
        let points: Vec<_> = steps().flat_map(|up| steps().map(move |across| [(x, across), (y, up)])).collect();
        let grid = |value: &dyn Fn(&[f64]) -> f64| {
            Vec::from_iter(points.iter().map(|changes| rounded(value(&moved(changes)))))
        };
        json!({
            "x": x,
            "y": y,
            "responses": Vec::from_iter(window.responses.iter().map(|of| grid(&|at| of.surface.value(at)))),
            "desirability": best.map(|_| grid(&|at| composite(&objectives, at))),
        })
    });

    let responses = window.responses.iter().map(|response| {
        let pairs = response.held_out.iter().flat_map(|held_out| &held_out.pairs);
        let pairs = pairs.step_by(response.runs.div_ceil(MOST_DOTS)).map(|pair| pair.map(rounded));
        json!({ "name": response.variable.name, "held_out": Vec::from_iter(pairs) })
    });
    json!({
        "advice": window,
        "factors": Vec::from_iter(factors),
        "planes": Vec::from_iter(planes),
        "responses": Vec::from_iter(responses),
    })
}

/// To six digits, which keeps the page small.
fn rounded(value: f64) -> f64 {
    format!("{value:.5e}").parse().unwrap_or(value)
}
