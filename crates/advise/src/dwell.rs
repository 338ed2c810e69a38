//! The time from one layer to the next.

use serde::Serialize;
use serde_json::json;

use crate::AdviseError;
use crate::cooling::{Cooling, Position};
use crate::outlook::{Outlook, chart_data, extrapolation};
use crate::page::{Summary, page};
use crate::search::cheapest;
use crate::statistics::extent;
use crate::timing::{Conflict, Limits, Timing, Visit};
use crate::wording::{percent, short};

/// How long each position should cool before it is printed on again.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Dwell {
    /// The best time from the start of one layer to that of the next. `None` with a `problem`.
    pub dwell_s: Option<f64>,
    /// Before this a position may be too hot. `None` where there is no such bound.
    pub earliest_s: Option<f64>,
    /// After this a position may be too cold. `None` where there is no such bound.
    pub latest_s: Option<f64>,
    /// The limits that were asked for.
    pub limits: Limits,
    /// The last layer that has readings. The curves are forecast for the one after it.
    pub last_layer: u32,
    /// Each position at the best time or, with a `problem`, at the least risky one.
    pub positions: Vec<Outlook>,
    /// Why no time keeps the limits.
    pub problem: Option<String>,
    /// Reasons to trust the answer less.
    pub warnings: Vec<String>,
}

impl Dwell {
    /// Minimises Σ (T − best)² + weight × time, over the times that keep `limits`.
    pub fn advise(cooling: &Cooling, limits: &Limits) -> Result<Self, AdviseError> {
        limits.check()?;
        let visits = cooling.positions.iter().map(|position| Visit { position, delay_s: 0.0 });
        let timing = Timing { visits: visits.collect(), limits, soonest_s: 0.0 };
        let window = timing.window();
        let (earliest_s, shown_s, latest_s) = match window {
            Ok(window) => (window.earliest_s, window.best_s, window.latest_s),
            Err(conflict) => (conflict.cool_from_s, conflict.safest_s, conflict.cold_from_s),
        };
        let mut warnings = cooling.warnings.clone();
        warnings.extend(extrapolation(&timing.visits, shown_s));
        if window.is_ok() && shown_s > 0.99 * timing.horizon_s() {
            warnings.push(
                "The surface never cools to the best temperature, so this is when it has settled. \
                 A time weight above 0 gives a shorter dwell."
                    .into(),
            );
        }
        Ok(Self {
            dwell_s: window.ok().map(|window| window.best_s),
            earliest_s,
            latest_s,
            limits: *limits,
            last_layer: cooling.last_layer,
            positions: timing.visits.iter().map(|&at| Outlook::new(at, shown_s, limits)).collect(),
            problem: window.err().map(|conflict| explain(conflict, cooling, &timing)),
            warnings,
        })
    }

    /// The answer in one line.
    pub fn headline(&self) -> String {
        match self.dwell_s {
            Some(dwell_s) => {
                format!("Start the next layer {} s after the one before", short(dwell_s))
            }
            None => format!("No dwell keeps every position {}", self.limits.in_words()),
        }
    }

    /// A self-contained page. `name` says where `cooling` came from.
    pub fn html(&self, name: &str, cooling: &Cooling) -> String {
        let ages = self.positions.iter().map(|outlook| outlook.age_s);
        let read = cooling.positions.iter().flat_map(|at| &at.readings).map(|reading| reading[0]);
        let (_, needed_s) = extent(ages.chain(read).chain(self.earliest_s));
        let until_s = 1.15 * self.latest_s.unwrap_or(0.0).clamp(needed_s, 3.0 * needed_s);
        let charts = cooling.positions.iter().map(|at| chart_data(at, &self.limits, until_s));
        let (problem, warnings) = (self.problem.as_deref(), &self.warnings);
        Summary { kind: "Dwell advice", name, headline: self.headline(), problem, warnings }.render(
            &page!("dwell.html", "plots.js", "cooling.js", "dwell.js"),
            &json!({ "advice": self, "charts": Vec::from_iter(charts) }),
        )
    }
}

fn explain(conflict: Conflict, cooling: &Cooling, timing: &Timing) -> String {
    let Limits { low_c, high_c, .. } = *timing.limits;
    let likeliest = |chance: &dyn Fn(&Position) -> f64| {
        cheapest(&cooling.positions, |at| -chance(at)).map_or(&cooling.positions[0], |(at, _)| at)
    };
    let hottest = |at_s| likeliest(&|position| position.forecast.at(at_s).chance_above(high_c));
    let coldest = |at_s| likeliest(&|position| position.forecast.at(at_s).chance_below(low_c));
    let cause = match (conflict.cool_from_s, conflict.cold_from_s) {
        (None, _) => {
            let position = hottest(timing.horizon_s());
            let (name, settled) = (&position.name, short(position.curve().settled_c()));
            format!(
                "Position {name} is never surely below {} °C: it tends to {settled} °C.",
                short(high_c)
            )
        }
        (_, Some(0.0)) => format!("Position {} may be too cold from the start.", coldest(0.0).name),
        (Some(cool_s), Some(cold_s)) if cold_s <= cool_s => format!(
            "Position {} may be too hot until {} s, but position {} may be too cold from {} s.",
            hottest(cool_s).name,
            short(cool_s),
            coldest(cold_s).name,
            short(cold_s)
        ),
        _ => "The forecast is too uncertain for so narrow a range.".into(),
    };
    match 1.0 - timing.risk(conflict.safest_s) {
        chance @ 0.5.. => {
            let (time, chance) = (short(conflict.safest_s), percent(chance));
            format!("{cause} The safest dwell, {time} s, has a confidence of {chance}.")
        }
        _ => cause,
    }
}
