//! `advise window`: response surfaces and the best settings, from a designed experiment.

use std::path::PathBuf;

use anyhow::{Context, ensure};
use meltwatch_advise::window::{
    Aim, Experiment, Goal, ProcessWindow, Question, Response, Scale, Variable,
};
use meltwatch_advise::wording::{percent, short};

use super::answer::{Answer, AnswerArgs, name_of};

#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  meltwatch advise window tracks.csv --factors power,speed --responses width,depth --goal width=150,depth=most"
)]
pub(super) struct Args {
    /// A row for each run, with its settings and what was measured
    table: PathBuf,

    /// The columns of the settings; NAME=COLUMN gives one a shorter name
    #[arg(long, value_name = "COLUMNS", value_delimiter = ',', required = true)]
    factors: Vec<String>,

    /// The columns of what was measured
    #[arg(long, value_name = "COLUMNS", value_delimiter = ',', required = true)]
    responses: Vec<String>,

    /// Take responses from what `score` wrote here, for each part or layer of the table
    #[arg(long, value_name = "DIR")]
    scored: Option<PathBuf>,

    /// The terms of the fitted formula, such as v,z,v^2,v*z, or linear, interactions, quadratic or
    /// cubic [default: chosen by statistical tests]
    #[arg(long, value_delimiter = ',')]
    terms: Vec<String>,

    /// Model the logarithm of these factors or responses
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    log: Vec<String>,

    /// Model the square root of these factors or responses
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    sqrt: Vec<String>,

    /// What is wanted of a response: a number, least or most
    #[arg(long, value_name = "NAME=AIM", value_delimiter = ',', value_parser = parse_goal)]
    goal: Vec<Goal>,

    /// The acceptable values of a response; either end may be left out
    #[arg(long, value_name = "NAME=LOW:HIGH", value_delimiter = ',', value_parser = parse_limit)]
    limit: Vec<Goal>,

    /// How much a goal counts [default: 1]
    #[arg(long, value_name = "NAME=WEIGHT", value_delimiter = ',', value_parser = parse_value)]
    weight: Vec<(String, f64)>,

    /// Hold a factor at a value
    #[arg(long, value_name = "NAME=VALUE", value_delimiter = ',', value_parser = parse_value)]
    fix: Vec<(String, f64)>,

    #[command(flatten)]
    answer: AnswerArgs,
}

fn number(text: &str) -> Option<f64> {
    text.trim().parse().ok().filter(|number: &f64| number.is_finite())
}

fn parse_value(text: &str) -> Result<(String, f64), &'static str> {
    let value =
        text.split_once('=').and_then(|(name, value)| Some((name.trim().into(), number(value)?)));
    value.ok_or("write a name and a number, as in width=2")
}

fn parse_goal(text: &str) -> Result<Goal, &'static str> {
    const FORM: &str = "write width=12, width=least or width=most";
    let (name, aim) = text.split_once('=').ok_or(FORM)?;
    let aim = match aim.trim() {
        "least" | "min" => Aim::Least,
        "most" | "max" => Aim::Most,
        target => Aim::Target(number(target).ok_or(FORM)?),
    };
    Ok(Goal::new(name.trim(), aim))
}

fn parse_limit(text: &str) -> Result<Goal, &'static str> {
    const FORM: &str = "write width=11:13, width=11: or width=:13";
    let (name, range) = text.split_once('=').ok_or(FORM)?;
    let (low, high) = range.split_once(':').ok_or(FORM)?;
    let end = |text: &str| (!text.trim().is_empty()).then(|| number(text).ok_or(FORM)).transpose();
    let mut goal = Goal::new(name.trim(), Aim::Within);
    (goal.low, goal.high) = (end(low)?, end(high)?);
    goal.low.or(goal.high).map(|_| goal).ok_or(FORM)
}

impl Args {
    fn experiment(&self) -> anyhow::Result<Experiment> {
        let texts = self.factors.iter().chain(&self.responses);
        let mut variables: Vec<_> = texts.map(|text| Variable::new(text)).collect();
        for (names, scale) in [(&self.log, Scale::Log), (&self.sqrt, Scale::Sqrt)] {
            for name in names {
                let variable = variables.iter_mut().find(|variable| variable.name == name.trim());
                let variable = variable
                    .with_context(|| format!("{name} is neither a factor nor a response"))?;
                ensure!(variable.scale == Scale::Linear, "{name} is given two scales");
                variable.scale = scale;
            }
        }
        let responses = variables.split_off(self.factors.len());
        Ok(Experiment::read(&self.table, variables, responses, self.scored.as_deref())?)
    }

    fn question(&self) -> anyhow::Result<Question> {
        let mut question = Question::default();
        question.terms = self.terms.iter().filter(|term| *term != "auto").cloned().collect();
        question.fixed = self.fix.clone();
        let goals = &mut question.goals;
        for goal in &self.goal {
            let is_factor =
                self.factors.iter().any(|text| Variable::new(text).name == goal.response);
            match goal.aim {
                Aim::Target(value) if is_factor => {
                    question.fixed.push((goal.response.clone(), value))
                }
                _ => goals.push(goal.clone()),
            }
        }
        for limit in &self.limit {
            match goals.iter_mut().find(|goal| goal.response == limit.response) {
                Some(goal) => {
                    ensure!(goal.low.or(goal.high).is_none(), "{} is limited twice", goal.response);
                    (goal.low, goal.high) = (limit.low, limit.high);
                }
                None => goals.push(limit.clone()),
            }
        }
        for (name, weight) in &self.weight {
            let goal = goals.iter_mut().find(|goal| goal.response == *name);
            goal.with_context(|| format!("{name} has a weight but no goal"))?.weight = *weight;
        }
        Ok(question)
    }
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let (question, experiment) = (args.question()?, args.experiment()?);
    let window = ProcessWindow::advise(&experiment, &question)?;
    let nearest = window.nearest.iter().map(|nearest| ("Nearest".into(), window.describe(nearest)));
    let responses = window.responses.iter().flat_map(|response| describe(&window, response));
    let answer = Answer {
        kind: "window",
        advice: &window,
        html: window.html(&name_of(&args.table), &experiment),
        headline: window.headline(),
        problem: window.problem.as_deref(),
        details: nearest.chain(responses).collect(),
        warnings: &window.warnings,
    };
    args.answer.give(&args.table, answer)
}

fn describe(window: &ProcessWindow, response: &Response) -> Vec<(String, String)> {
    let (Variable { name, column, .. }, runs) = (&response.variable, response.runs);
    let [min, max] = [response.min, response.max].map(short);
    let mut lines = vec![(name.clone(), format!("{min} to {max}, from {runs} runs of {column:?}"))];
    if let Some(setting) = window.recommendation.as_ref().or(window.nearest.as_ref()) {
        let prediction = setting.predictions[name];
        let (value, [low, high]) =
            (short(prediction.value), prediction.prediction_interval.map(short));
        lines.push(("  Expect".into(), format!("{value}; 95 % of runs from {low} to {high}")));
    }
    let terms = response.anova.iter().map(|row| row.source.as_str());
    let terms = Vec::from_iter(terms.filter(|&source| response.coefficients.contains_key(source)));
    let fit = format!("adjusted R² {} with {}", percent(response.adjusted_r2), terms.join(", "));
    lines.push(("  Fit".into(), fit));
    let held_out =
        response.held_out.as_ref().map_or("too few settings to spare any".into(), |held| {
            let (median, coverage) = (percent(held.median_relative_error), percent(held.coverage));
            format!(
                "RMS error {}, median error {median}, {coverage} within their intervals",
                short(held.rmse)
            )
        });
    lines.push(("  Held out".into(), held_out));
    lines
}
