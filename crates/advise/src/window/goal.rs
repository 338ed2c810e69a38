//! What is wanted of a response, as a desirability from 0 to 1 (Derringer and Suich, 1980).

use serde::Serialize;

use super::response::Response;
use crate::AdviseError;
use crate::error::require;

/// The value at which a response is most desirable.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Aim {
    /// This one.
    Target(f64),
    /// The lowest that can be had.
    Least,
    /// The highest that can be had.
    Most,
    /// Any within the limits.
    Within,
}

/// What is wanted of one response.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Goal {
    /// The response's name.
    pub response: String,
    /// Where it is most desirable.
    pub aim: Aim,
    /// The lowest value that is acceptable.
    pub low: Option<f64>,
    /// The highest value that is acceptable.
    pub high: Option<f64>,
    /// The power to which its desirability is raised. Above 1, a miss counts for more.
    pub weight: f64,
}

impl Goal {
    /// A goal with no limits and a weight of 1.
    pub fn new(response: &str, aim: Aim) -> Self {
        Self { response: response.into(), aim, low: None, high: None, weight: 1.0 }
    }

    /// The acceptable values.
    pub(super) fn limits(&self) -> (f64, f64) {
        (self.low.unwrap_or(f64::NEG_INFINITY), self.high.unwrap_or(f64::INFINITY))
    }

    pub(super) fn target(&self) -> Option<f64> {
        if let Aim::Target(target) = self.aim { Some(target) } else { None }
    }
}

/// A goal with the surface that is to meet it.
#[derive(Clone, Copy)]
pub(super) struct Objective<'a> {
    pub(super) goal: &'a Goal,
    pub(super) response: &'a Response,
}

impl<'a> Objective<'a> {
    pub(super) fn all(
        goals: &'a [Goal],
        responses: &'a [Response],
    ) -> Result<Vec<Self>, AdviseError> {
        let objective = |(at, goal): (usize, &'a Goal)| {
            let (name, (low, high)) = (&goal.response, goal.limits());
            let response = responses.iter().find(|response| response.variable.name == *name);
            let response = response.ok_or_else(|| {
                let names = Vec::from_iter(responses.iter().map(|known| &known.variable.name[..]))
                    .join(", ");
                AdviseError::Request(format!("{name} has a goal, but the responses are {names}"))
            })?;
            let is_first = goals[..at].iter().all(|earlier| earlier.response != *name);
            require(is_first, format!("{name} has two goals"))?;
            require(low < high, format!("the limits of {name} must run from low to high"))?;
            let is_allowed = |target: f64| target.is_finite() && (low..=high).contains(&target);
            require(
                goal.target().is_none_or(is_allowed),
                format!("the target of {name} must lie within its limits"),
            )?;
            require(
                (0.01..=100.0).contains(&goal.weight),
                format!("the weight of {name} must be from 0.01 to 100"),
            )?;
            Ok(Self { goal, response })
        };
        goals.iter().enumerate().map(objective).collect()
    }

    /// How far `value` lies beyond the limits, as a share of the surface's range.
    pub(super) fn violation(self, value: f64) -> f64 {
        let ((low, high), Response { min, max, .. }) = (self.goal.limits(), self.response);
        (low - value).max(value - high).max(0.0) / (max - min).max(1e-30)
    }

    /// Before its weight. It falls in a straight line from 1 at the aim to 0 at a limit or, where
    /// none is given, at the end of the surface's range.
    pub(super) fn closeness(self, value: f64) -> f64 {
        let Response { min, max, .. } = *self.response;
        let (low, high) = (self.goal.low.unwrap_or(min), self.goal.high.unwrap_or(max));
        let best = match self.goal.aim {
            _ if self.violation(value) > 0.0 => return 0.0,
            Aim::Within => return 1.0,
            Aim::Target(target) => target,
            Aim::Least => low,
            Aim::Most => high,
        };
        // Where the aim is out of reach, the nearest that can be had is the best.
        let best = best.max(min).min(max);
        let value = value.max(min).min(max);
        let worst = if value < best { low } else { high };
        if value == best { 1.0 } else { ((value - worst) / (best - worst)).clamp(0.0, 1.0) }
    }

    pub(super) fn desirability(self, value: f64) -> f64 {
        self.closeness(value).powf(self.goal.weight)
    }
}

/// The geometric mean of the desirabilities at a coded setting.
pub(super) fn composite(objectives: &[Objective], at: &[f64]) -> f64 {
    let aims =
        objectives.iter().filter(|objective| objective.goal.aim != Aim::Within).count().max(1);
    let each = objectives
        .iter()
        .map(|objective| objective.desirability(objective.response.surface.value(at)));
    each.map(|desirability| desirability.powf(1.0 / aims as f64)).product()
}
