//! The setting of greatest composite desirability, or the reason why there is none.

use std::collections::BTreeMap;

use serde::Serialize;

use super::experiment::Factor;
use super::goal::{Aim, Goal, Objective, composite};
use super::region::Region;
use super::response::Response;
use super::surface::Prediction;
use crate::wording::short;

/// Of settings that are equally desirable, this price on leverage picks the best known.
const LEVERAGE_PRICE: f64 = 1e-4;
/// A miss of less than this share of a surface's range is the search's own rounding.
const NEGLIGIBLE: f64 = 1e-4;

/// A setting, and what to expect of it.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Recommendation {
    /// Each factor in its own unit.
    pub settings: BTreeMap<String, f64>,
    /// Each response there.
    pub predictions: BTreeMap<String, Prediction>,
    /// The geometric mean of `desirabilities`.
    pub desirability: f64,
    /// Of each response that has a goal.
    pub desirabilities: BTreeMap<String, f64>,
    #[serde(skip)]
    pub(super) coded: Vec<f64>,
}

impl Recommendation {
    pub(super) fn new(
        objectives: &[Objective],
        region: &Region,
        factors: &[Factor],
        responses: &[Response],
    ) -> Self {
        let coded = best_setting(objectives, region);
        let setting =
            |(factor, &at): (&Factor, _)| (factor.variable.name.clone(), factor.decode(at));
        let predict = |of: &Response| (of.variable.name.clone(), of.surface.predict(&coded));
        let judge = |objective: &Objective| {
            (objective.goal.response.clone(), objective.desirability(value(objective, &coded)))
        };
        Self {
            settings: factors.iter().zip(&coded).map(setting).collect(),
            predictions: responses.iter().map(predict).collect(),
            desirability: composite(objectives, &coded),
            desirabilities: objectives.iter().map(judge).collect(),
            coded,
        }
    }

    /// Why this, the best setting, does not give what is wanted.
    pub(super) fn problem(&self, objectives: &[Objective], region: &Region) -> Option<String> {
        if let Some(problem) = objectives.iter().find_map(out_of_reach) {
            return Some(problem);
        }
        if objectives
            .iter()
            .any(|objective| objective.violation(value(objective, &self.coded)) > NEGLIGIBLE)
        {
            let limited = objectives
                .iter()
                .filter(|objective| objective.goal.low.or(objective.goal.high).is_some());
            return Some(format!(
                "No setting keeps {} within their limits together.",
                names(limited)
            ));
        }
        // A target may give way to a "least" or a "most". Without those it has to be reachable.
        let firm = objectives.iter().map(|objective| match objective.goal.aim {
            Aim::Least | Aim::Most => Goal { aim: Aim::Within, ..objective.goal.clone() },
            _ => objective.goal.clone(),
        });
        let firm: Vec<_> = firm.collect();
        let firm: Vec<_> = objectives
            .iter()
            .zip(&firm)
            .map(|(&objective, goal)| Objective { goal, ..objective })
            .collect();
        let nearest = best_setting(&firm, region);
        // A miss that is lost in the scatter of single runs is still a compromise worth having.
        let misses = |objective: &Objective| {
            misses_target(
                objective,
                objective.response.surface.predict(&nearest).prediction_interval,
            )
        };
        firm.iter().any(misses).then(|| {
            let asked = firm.iter().filter(|objective| {
                objective.goal.target().or(objective.goal.low).or(objective.goal.high).is_some()
            });
            format!("No setting meets the goals for {} together.", names(asked))
        })
    }

    /// Reasons to trust a setting less that does give what is wanted.
    pub(super) fn warnings(&self, objectives: &[Objective]) -> Vec<String> {
        let mut warnings = Vec::new();
        for objective in objectives {
            let (name, (low, high)) = (&objective.goal.response, objective.goal.limits());
            if misses_target(objective, self.predictions[name].confidence_interval) {
                warnings.push(format!(
                    "{name}: its target gives way to other goals; raise its weight to hold it."
                ));
            }
            let [lowest, highest] = self.predictions[name].prediction_interval;
            if lowest < low || high < highest {
                warnings.push(format!("{name}: single runs at this setting may break its limits."));
            }
            if objective.response.surface.extrapolates(&self.coded) {
                warnings.push(format!(
                    "{name}: the setting lies far from all runs, so confirm it by a test."
                ));
            }
        }
        warnings
    }
}

fn value(objective: &Objective, at: &[f64]) -> f64 {
    objective.response.surface.value(at)
}

fn names<'a>(objectives: impl Iterator<Item = &'a Objective<'a>>) -> String {
    Vec::from_iter(objectives.map(|objective| objective.goal.response.as_str())).join(" and ")
}

fn best_setting(objectives: &[Objective], region: &Region) -> Vec<f64> {
    // The logarithm of the composite, which still has a slope where the composite itself is 0.
    region.minimum(|at| {
        let cost = |objective: &Objective| match (
            value(objective, at),
            objective.response.surface.leverage(at),
        ) {
            (value, _) if objective.violation(value) > 0.0 => {
                1e12 * objective.violation(value) + 1e4
            }
            (value, leverage) => {
                LEVERAGE_PRICE * leverage.ln_1p()
                    - objective.goal.weight * objective.closeness(value).max(1e-9).ln()
            }
        };
        objectives.iter().map(cost).sum()
    })
}

fn misses_target(objective: &Objective, [low, high]: [f64; 2]) -> bool {
    let slack = NEGLIGIBLE * (objective.response.max - objective.response.min);
    objective.goal.target().is_some_and(|target| !(low - slack..=high + slack).contains(&target))
}

fn out_of_reach(objective: &Objective) -> Option<String> {
    let (Response { min, max, .. }, (low, high)) = (objective.response, objective.goal.limits());
    let (name, slack) = (&objective.goal.response, NEGLIGIBLE * (max - min));
    let wanted = match objective.goal.target() {
        Some(target) if !(min - slack..=max + slack).contains(&target) => {
            format!("= {}", short(target))
        }
        _ if low > *max => format!("≥ {}", short(low)),
        _ if high < *min => format!("≤ {}", short(high)),
        _ => return None,
    };
    Some(format!(
        "No setting gives {name} {wanted}: it ranges from {} to {}.",
        short(*min),
        short(*max)
    ))
}
