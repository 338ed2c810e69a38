//! One response's surface, with all that says how far to trust it.

use std::collections::BTreeMap;

use serde::Serialize;

use super::anova::{self, AnovaRow};
use super::blocks;
use super::experiment::{Experiment, Run, replicates};
use super::held_out::{FEW_SETTINGS, HeldOut};
use super::region::Region;
use super::regression::{SIGNIFICANT, Terms};
use super::surface::Surface;
use super::variable::{Scale, Variable};
use crate::AdviseError;
use crate::statistics::extent;
use crate::wording::{short, some_of};

/// A polynomial in the coded factors, fitted to one response.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Response {
    /// Its name, column and scale.
    #[serde(flatten)]
    pub variable: Variable,
    /// How many runs measured it.
    pub runs: usize,
    /// By term, for factors coded to −1…1 and on the response's scale. The constant is `1`.
    pub coefficients: BTreeMap<String, f64>,
    /// Of the coefficients.
    pub standard_errors: BTreeMap<String, f64>,
    /// The least value of the surface, with the fixed factors held and the others in their ranges.
    pub min: f64,
    /// Its greatest value there.
    pub max: f64,
    /// The share of the variance that the surface explains, on the response's scale.
    pub r2: f64,
    /// That share, less what so many terms would explain by chance.
    pub adjusted_r2: f64,
    /// The scatter of the runs about the surface, on the response's scale.
    pub residual_sd: f64,
    /// The analysis of variance.
    pub anova: Vec<AnovaRow>,
    /// The test of the centre against the corners, where the design has both.
    pub curvature: Option<AnovaRow>,
    /// `None` where the design has too few settings to spare any.
    pub held_out: Option<HeldOut>,
    #[serde(skip)]
    pub(super) surface: Surface,
}

impl Response {
    pub(super) fn fit(
        experiment: &Experiment,
        index: usize,
        terms: &Terms,
        region: &Region,
        warnings: &mut Vec<String>,
    ) -> Result<Self, AdviseError> {
        let (variable, mut runs) = (experiment.responses[index].clone(), experiment.runs(index));
        let name = variable.name.clone();
        let mut warn = |text: String| warnings.push(format!("{name}: {text}."));
        clipped(&runs).into_iter().for_each(&mut warn);
        let others = (&experiment.others[..], &experiment.rows(index)[..]);
        let spent = blocks::allow_for(others, terms, variable.scale, &mut runs, &mut warn);
        let (surface, regression, scaled) = Surface::fit(terms, &runs, variable.scale, spent)
            .map_err(|cause| AdviseError::Data(format!("for {name}, {cause}")))?;
        let by_term = |value: &dyn Fn(usize) -> f64| {
            surface
                .terms
                .iter()
                .enumerate()
                .map(|(at, term)| (term.name.clone(), value(at)))
                .collect()
        };
        let (residual, total) = (regression.residual(), regression.total);
        let response = Self {
            runs: runs.len(),
            coefficients: by_term(&|term| surface.coefficients[term]),
            standard_errors: by_term(&|term| surface.standard_error(term)),
            min: surface.value(&region.minimum(|at| surface.value(at))),
            max: surface.value(&region.minimum(|at| -surface.value(at))),
            r2: 1.0 - residual.sum / total.sum,
            adjusted_r2: 1.0 - residual.mean() / total.mean(),
            residual_sd: residual.mean().sqrt(),
            anova: anova::table(&regression),
            curvature: anova::curvature(&regression, &scaled),
            held_out: HeldOut::measure(terms, &runs, variable.scale),
            variable,
            surface,
        };

        if let blank @ 1.. = experiment.settings.len() - runs.len() {
            warn(format!("runs left out for having no value: {blank}"));
        }
        if !response.follows_factors() {
            warn("the factors explain no more of it than chance would".into());
        } else if let Some(held_out) = response.held_out.as_ref().filter(|held| held.r2 < 0.5) {
            warn(format!(
                "a setting that is held out is predicted poorly from the others (R² {:.2})",
                held_out.r2
            ));
        }
        if regression.lack_of_fit().is_some_and(|(lack, pure)| lack.against(pure).1 < SIGNIFICANT) {
            warn("the surface misses the runs by more than replicates differ (lack of fit)".into());
        }
        if let aliases @ [_, ..] = &regression.aliases()[..] {
            warn(format!("these runs cannot tell {}", some_of(aliases)));
        }
        response.better_in_logarithms(terms, &runs).into_iter().for_each(warn);
        Ok(response)
    }

    pub(super) fn follows_factors(&self) -> bool {
        self.anova[0].p.is_some_and(|p| p < SIGNIFICANT)
    }

    fn better_in_logarithms(&self, terms: &Terms, runs: &[Run]) -> Option<String> {
        if self.variable.scale != Scale::Linear || runs.iter().any(|run| run.value <= 0.0) {
            return None;
        }
        if self.min < 0.0 {
            return Some("the surface falls below 0, unlike any run; model its logarithm".into());
        }
        // In a small design the held-out error hangs on a corner or two.
        let now = self.held_out.as_ref().filter(|_| replicates(runs).len() > FEW_SETTINGS)?;
        let then = HeldOut::measure(terms, runs, Scale::Log)?;
        (then.rmse < 0.75 * now.rmse).then(|| {
            let (now, then) = (short(now.rmse), short(then.rmse));
            format!("modelling its logarithm would cut the held-out error from {now} to {then}")
        })
    }
}

/// Tells of a least or greatest value that runs of several settings share far more often than any
/// value between. They stay in the fit, since leaving them out would bend it too.
fn clipped(runs: &[Run]) -> Vec<String> {
    let (least, greatest) = extent(runs.iter().map(|run| run.value));
    let mut sorted = runs.to_vec();
    sorted.sort_by(|a, b| a.value.total_cmp(&b.value));
    let (ends, between): (Vec<_>, Vec<_>) = (sorted.chunk_by(|a, b| a.value == b.value))
        .partition(|alike| [least, greatest].contains(&alike[0].value));
    let Some(usual) = between.iter().map(|alike| replicates(alike).len()).max() else {
        return Vec::new();
    };
    let is_limit = |alike: &&[Run]| {
        alike.len() >= 3
            && replicates(alike).len() > usual
            && between.iter().all(|other| 2 * alike.len() >= 3 * other.len())
    };
    let tell = |alike: &[Run]| {
        let (count, value) = (alike.len(), short(alike[0].value));
        format!(
            "{count} runs read exactly {value}; if that is the sensor's limit, the surface is too flat"
        )
    };
    ends.into_iter().filter(is_limit).map(tell).collect()
}

#[cfg(test)]
mod tests {
    use serde_json::from_value;

    use super::*;
    use crate::reference::{assert_close, cases, numbers};
    use crate::window::term::Term;

    #[test]
    fn fit_anova_and_intervals_agree_with_statsmodels() {
        for case in cases("surfaces") {
            let list = |key: &str| from_value::<Vec<String>>(case[key].clone()).unwrap();
            let factors = list("factors").iter().map(|name| Variable::new(name)).collect();
            let values =
                numbers(&case["values"]).into_iter().map(|value| vec![Some(value)]).collect();
            let settings = from_value(case["settings"].clone()).unwrap();
            let experiment =
                Experiment::new(factors, vec![Variable::new("y")], settings, values).unwrap();
            let terms =
                Terms::Given(Term::parse_all(&list("terms"), &experiment.factor_names()).unwrap());
            let region = Region::new(&experiment.factors, &[]).unwrap();
            let fit = Response::fit(&experiment, 0, &terms, &region, &mut Vec::new()).unwrap();

            assert_close(&fit.surface.coefficients, &case["coefficients"], 1e-8);
            let errors: Vec<_> =
                fit.surface.terms.iter().map(|t| fit.standard_errors[&t.name]).collect();
            assert_close(&errors, &case["standard_errors"], 1e-8);
            assert_close(&[fit.r2, fit.adjusted_r2], &case["r2"], 1e-9);
            let rows = Vec::from_iter(fit.anova.iter().chain(&fit.curvature));
            assert_eq!(rows.len(), case["anova"].as_object().unwrap().len());
            for row in rows {
                let found =
                    [row.df as f64, row.sum_of_squares].into_iter().chain(row.f).chain(row.p);
                assert_close(&Vec::from_iter(found), &case["anova"][&row.source], 1e-6);
            }
            let at = fit.surface.predict(&numbers(&case["probe"]));
            let found =
                [&[at.value][..], &at.confidence_interval, &at.prediction_interval].concat();
            assert_close(&found, &case["prediction"], 1e-6);
            assert_close(&[fit.held_out.unwrap().rmse], &case["held_out_rmse"], 1e-7);
        }
    }
}
