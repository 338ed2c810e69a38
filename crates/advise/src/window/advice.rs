//! From a question about an experiment to its answer.

use serde::{Serialize, Serializer};

use super::experiment::{Experiment, Factor};
use super::goal::{Goal, Objective};
use super::recommendation::Recommendation;
use super::region::Region;
use super::regression::Terms;
use super::response::Response;
use super::term::Term;
use crate::AdviseError;
use crate::wording::short;

/// What to fit, and what to look for.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Question {
    /// Terms such as `v^2*z`, or `linear`, `interactions`, `quadratic` or `cubic`. Without any,
    /// each response gets those that its runs call for.
    pub terms: Vec<String>,
    /// Without any, no setting is recommended.
    pub goals: Vec<Goal>,
    /// Factors to hold at a value.
    pub fixed: Vec<(String, f64)>,
}

/// The surfaces of an experiment, and the setting that best meets the goals.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct ProcessWindow {
    /// How many runs the experiment has.
    pub runs: usize,
    /// In the order given. In JSON, an object by name.
    #[serde(serialize_with = "by_name")]
    pub factors: Vec<Factor>,
    /// In the order given. In JSON, an object by name.
    #[serde(serialize_with = "by_name")]
    pub responses: Vec<Response>,
    /// The goals that were asked for.
    pub goals: Vec<Goal>,
    /// The best setting. `None` without goals, or with a `problem`.
    pub recommendation: Option<Recommendation>,
    /// The setting that comes nearest to goals that none meets.
    pub nearest: Option<Recommendation>,
    /// Why no setting is recommended.
    pub problem: Option<String>,
    /// Reasons to trust the answer less.
    pub warnings: Vec<String>,
    #[serde(skip)]
    pub(super) region: Region,
}

impl ProcessWindow {
    /// Fits each response, and looks for the most desirable setting within the runs' ranges.
    pub fn advise(experiment: &Experiment, question: &Question) -> Result<Self, AdviseError> {
        let (factors, names) = (&experiment.factors, experiment.factor_names());
        let terms = match &question.terms[..] {
            [] => Terms::ChosenFrom(Term::all(&names, 3)),
            given => Terms::Given(Term::parse_all(given, &names)?),
        };
        let region = Region::new(factors, &question.fixed)?;
        let mut warnings = experiment.warnings.clone();
        let fit = |index| Response::fit(experiment, index, &terms, &region, &mut warnings);
        let responses: Vec<_> =
            (0..experiment.responses.len()).map(fit).collect::<Result<_, _>>()?;

        let objectives = Objective::all(&question.goals, &responses)?;
        let (mut recommendation, mut nearest, mut problem) = (None, None, None);
        if let Some(objective) =
            objectives.iter().find(|objective| !objective.response.follows_factors())
        {
            let name = &objective.goal.response;
            problem = Some(format!(
                "The data cannot support a setting: {name} does not follow the factors."
            ));
        } else if !objectives.is_empty() {
            let best = Recommendation::new(&objectives, &region, factors, &responses);
            problem = best.problem(&objectives, &region);
            if problem.is_some() {
                nearest = Some(best);
            } else {
                warnings.extend(best.warnings(&objectives));
                recommendation = Some(best);
            }
        }
        Ok(Self {
            runs: experiment.settings.len(),
            factors: factors.clone(),
            responses,
            goals: question.goals.clone(),
            recommendation,
            nearest,
            problem,
            warnings,
            region,
        })
    }

    /// "v = 49, z = 3.98".
    pub fn describe(&self, setting: &Recommendation) -> String {
        let names = self.factors.iter().map(|factor| &factor.variable.name);
        let each = names
            .filter_map(|name| Some(format!("{name} = {}", short(*setting.settings.get(name)?))));
        Vec::from_iter(each).join(", ")
    }

    /// The answer in one line.
    pub fn headline(&self) -> String {
        match (&self.recommendation, &self.problem) {
            (Some(best), _) => format!("Set {}", self.describe(best)),
            (None, Some(_)) => "No setting can be recommended".into(),
            (None, None) => {
                format!("Surfaces from {} runs; give a goal to get a setting", self.runs)
            }
        }
    }
}

trait Named {
    fn name(&self) -> &str;
}

impl Named for Factor {
    fn name(&self) -> &str {
        &self.variable.name
    }
}

impl Named for Response {
    fn name(&self) -> &str {
        &self.variable.name
    }
}

fn by_name<S: Serializer>(items: &[impl Named + Serialize], to: S) -> Result<S::Ok, S::Error> {
    to.collect_map(items.iter().map(|item| (item.name(), item)))
}
