//! The setting of greatest composite desirability, or the reason why there is none.

use std::collections::BTreeMap;

use serde::Serialize;

use super::experiment::Factor;
use super::goal::{Aim, Wish, composite};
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
        wishes: &[Wish],
        region: &Region,
        factors: &[Factor],
        responses: &[Response],
    ) -> Self {
        let coded = best_setting(wishes, region);
        let setting =
            |(factor, &at): (&Factor, _)| (factor.variable.name.clone(), factor.decode(at));
        let predict = |of: &Response| (of.variable.name.clone(), of.surface.predict(&coded));
        let judge =
            |wish: &Wish| (wish.goal.response.clone(), wish.desirability(value(wish, &coded)));
        Self {
            settings: factors.iter().zip(&coded).map(setting).collect(),
            predictions: responses.iter().map(predict).collect(),
            desirability: composite(wishes, &coded),
            desirabilities: wishes.iter().map(judge).collect(),
            coded,
        }
    }

    /// Why this, the best setting, does not give what is wanted.
    pub(super) fn problem(&self, wishes: &[Wish], region: &Region) -> Option<String> {
        if let Some(problem) = wishes.iter().find_map(out_of_reach) {
            return Some(problem);
        }
        if wishes.iter().any(|wish| wish.violation(value(wish, &self.coded)) > NEGLIGIBLE) {
            let limited = wishes.iter().filter(|wish| wish.goal.low.or(wish.goal.high).is_some());
            return Some(format!(
                "No setting keeps {} within their limits together.",
                names(limited)
            ));
        }
        // A target may give way to a "least" or a "most". Without those it has to be reachable.
        let firm = wishes.iter().map(|wish| match wish.goal.aim {
            Aim::Least | Aim::Most => super::Goal { aim: Aim::Within, ..wish.goal.clone() },
            _ => wish.goal.clone(),
        });
        let firm: Vec<_> = firm.collect();
        let firm: Vec<_> =
            wishes.iter().zip(&firm).map(|(&wish, goal)| Wish { goal, ..wish }).collect();
        let nearest = best_setting(&firm, region);
        firm.iter().any(|wish| misses_target(wish, &nearest)).then(|| {
            let asked = firm
                .iter()
                .filter(|wish| wish.goal.target().or(wish.goal.low).or(wish.goal.high).is_some());
            format!("No setting meets the goals for {} together.", names(asked))
        })
    }

    /// Reasons to trust a setting less that does give what is wanted.
    pub(super) fn warnings(&self, wishes: &[Wish]) -> Vec<String> {
        let mut warnings = Vec::new();
        for wish in wishes {
            let (name, (low, high)) = (&wish.goal.response, wish.goal.limits());
            if misses_target(wish, &self.coded) {
                warnings.push(format!(
                    "{name}: its target gives way to other goals; raise its weight to hold it."
                ));
            }
            let [lowest, highest] = self.predictions[name].prediction_interval;
            if lowest < low || high < highest {
                warnings.push(format!("{name}: single runs at this setting may break its limits."));
            }
            if wish.response.surface.extrapolates(&self.coded) {
                warnings.push(format!(
                    "{name}: the setting lies far from all runs, so confirm it by a test."
                ));
            }
        }
        warnings
    }
}

fn value(wish: &Wish, at: &[f64]) -> f64 {
    wish.response.surface.value(at)
}

fn names<'a>(wishes: impl Iterator<Item = &'a Wish<'a>>) -> String {
    Vec::from_iter(wishes.map(|wish| wish.goal.response.as_str())).join(" and ")
}

fn best_setting(wishes: &[Wish], region: &Region) -> Vec<f64> {
    // The logarithm of the composite, which still has a slope where the composite itself is 0.
    region.minimum(|at| {
        let cost = |wish: &Wish| match (value(wish, at), wish.response.surface.leverage(at)) {
            (value, _) if wish.violation(value) > 0.0 => 1e12 * wish.violation(value) + 1e4,
            (value, leverage) => {
                LEVERAGE_PRICE * leverage.ln_1p()
                    - wish.goal.weight * wish.closeness(value).max(1e-9).ln()
            }
        };
        wishes.iter().map(cost).sum()
    })
}

/// Whether the target lies outside what the surface, with its uncertainty, gives at a setting.
fn misses_target(wish: &Wish, at: &[f64]) -> bool {
    let [low, high] = wish.response.surface.predict(at).confidence_interval;
    let slack = NEGLIGIBLE * (wish.response.max - wish.response.min);
    wish.goal.target().is_some_and(|target| !(low - slack..=high + slack).contains(&target))
}

fn out_of_reach(wish: &Wish) -> Option<String> {
    let (Response { min, max, .. }, (low, high)) = (wish.response, wish.goal.limits());
    let (name, slack) = (&wish.goal.response, NEGLIGIBLE * (max - min));
    let wanted = match wish.goal.target() {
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
