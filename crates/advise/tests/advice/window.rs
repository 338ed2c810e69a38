use std::fmt::Write;

use meltwatch_advise::AdviseError;
use meltwatch_advise::window::{Aim, Experiment, Goal, ProcessWindow, Question, Scale, Variable};
use rand::Rng;

use crate::support::{assert_near, assert_says, file, normal, seeded};

fn variables(names: &str) -> Vec<Variable> {
    names.split(',').map(Variable::new).collect()
}

fn width(a: f64, b: f64) -> f64 {
    10.0 + 2.0 * a - b + 0.8 * a * a + 0.5 * a * b
}

fn depth(a: f64, b: f64) -> f64 {
    5.0 + a + 1.5 * b
}

/// Each of `levels`² settings twice. `a` runs from 100 to 300, and `b` from 1 to 3.
fn experiment(levels: &[f64], noise: f64) -> Experiment {
    let (mut text, rng) = (String::from("a,b,width,depth,luck\n"), &mut seeded(1));
    for (&a, &b) in levels.iter().flat_map(|a| levels.iter().chain(levels).map(move |b| (a, b))) {
        let [width, depth] = [width(a, b), depth(a, b)].map(|value| value + noise * normal(rng));
        writeln!(text, "{},{},{width},{depth},{}", 200.0 + 100.0 * a, 2.0 + b, normal(rng))
            .unwrap();
    }
    Experiment::read(file(&text).path(), variables("a,b"), variables("width,depth,luck"), None)
        .unwrap()
}

fn ask(noise: f64, goals: Vec<Goal>) -> ProcessWindow {
    let mut question = Question::default();
    question.goals = goals;
    ProcessWindow::advise(&experiment(&[-1.0, 0.0, 1.0], noise), &question).unwrap()
}

fn target(response: &str, value: f64) -> Goal {
    Goal::new(response, Aim::Target(value))
}

fn within(mut goal: Goal, low: f64, high: f64) -> Goal {
    (goal.low, goal.high) = (Some(low), Some(high));
    goal
}

#[test]
fn the_terms_that_made_the_data_are_chosen_with_and_without_noise() {
    for noise in [0.0, 0.05] {
        let fit = &ask(noise, vec![]).responses[0];
        let expected = [("1", 10.0), ("a", 2.0), ("a*b", 0.5), ("a^2", 0.8), ("b", -1.0)];
        assert!(
            fit.coefficients.keys().eq(expected.iter().map(|(term, _)| term)),
            "{:?}",
            fit.coefficients
        );
        for (term, value) in expected {
            assert_near(fit.coefficients[term], value, 1e-9 + noise);
        }
        assert_near(fit.min, width(-1.0, 1.0), 1e-6 + noise);
        assert_near(fit.max, width(1.0, -1.0), 1e-6 + noise);
    }
}

#[test]
fn two_targets_lead_back_to_the_setting_that_gives_them() {
    let window =
        ask(0.0, vec![target("width", width(0.3, -0.4)), target("depth", depth(0.3, -0.4))]);
    let best = window.recommendation.unwrap();
    assert_near(best.settings["a"], 230.0, 0.01);
    assert_near(best.settings["b"], 1.6, 1e-4);
    assert_near(best.desirability, 1.0, 1e-5);
}

#[test]
fn the_recommendation_is_as_desirable_as_the_best_of_a_fine_grid() {
    let rng = &mut seeded(2);
    for _ in 0..6 {
        let mut goals =
            vec![target("width", rng.gen_range(8.0..13.0)), Goal::new("depth", Aim::Least)];
        goals[0].weight = rng.gen_range(0.5..5.0);
        let (wanted, weight) = (goals[0].aim, goals[0].weight);
        let Aim::Target(wanted) = wanted else { unreachable!() };
        let composite = |a: f64, b: f64| {
            let end = if width(a, b) < wanted { 7.3 } else { 13.3 };
            (((width(a, b) - end) / (wanted - end)).max(0.0).powf(weight) * (7.5 - depth(a, b))
                / 5.0)
                .sqrt()
        };
        let steps = || (-150..=150).map(|step| f64::from(step) / 150.0);
        let on_grid =
            steps().flat_map(|a| steps().map(move |b| composite(a, b))).fold(0.0, f64::max);
        let best = ask(0.0, goals).recommendation.unwrap();
        let found = composite(best.settings["a"] / 100.0 - 2.0, best.settings["b"] - 2.0);
        assert_near(best.desirability, found, 1e-4);
        assert!(found > on_grid - 1e-4, "{found} against {on_grid}");
    }
}

#[test]
fn limits_and_fixed_factors_hold() {
    let mut question = Question::default();
    question.goals =
        vec![Goal::new("width", Aim::Most), within(Goal::new("depth", Aim::Within), 0.0, 6.0)];
    question.fixed = vec![("b".into(), 2.5)];
    let window = ProcessWindow::advise(&experiment(&[-1.0, 0.0, 1.0], 0.0), &question).unwrap();
    let best = window.recommendation.unwrap();
    assert_eq!(best.settings["b"], 2.5);
    assert_near(best.settings["a"], 225.0, 0.01);
    assert_says(window.warnings, "depth: single runs at this setting may break its limits");
}

#[test]
fn goals_that_cannot_be_met_get_a_reason_and_no_recommendation() {
    let limited = |name, low, high| within(Goal::new(name, Aim::Within), low, high);
    let cases = [
        (vec![target("width", 20.0)], "No setting gives width = 20: it ranges from 7."),
        (vec![limited("depth", 9.0, 10.0)], "No setting gives depth ≥ 9"),
        (
            vec![target("width", 13.2), target("depth", 2.6)],
            "the goals for width and depth together",
        ),
        (
            vec![limited("width", 13.0, 14.0), limited("depth", 2.0, 3.0)],
            "within their limits together",
        ),
        (vec![Goal::new("luck", Aim::Most)], "luck does not follow the factors"),
    ];
    for (goals, reason) in cases {
        let window = ask(0.05, goals);
        assert_eq!(window.recommendation, None);
        assert_says(window.problem, reason);
    }
}

#[test]
fn terms_that_the_design_cannot_give_are_refused_and_missing_ones_show() {
    let fit = |levels: &[f64], terms: &[&str]| {
        let mut question = Question::default();
        question.terms = terms.iter().map(|&term| term.into()).collect();
        ProcessWindow::advise(&experiment(levels, 0.05), &question)
    };
    assert_says(
        fit(&[-1.0, 1.0], &["quadratic"]).err(),
        "cannot tell the term a^2 from the constant",
    );
    assert_says(
        fit(&[-1.0, 1.0], &["cubic"]).err(),
        "10 coefficients need 11 runs, and there are 8",
    );
    assert_says(fit(&[-1.0, 0.0, 1.0], &["linear"]).unwrap().warnings, "width: the surface misses");
}

#[test]
fn a_power_law_is_a_plane_in_logarithms_and_held_out_runs_show_the_noise() {
    let (mut text, rng) = (String::from("power,speed,width\n"), &mut seeded(3));
    for _ in 0..400 {
        let (power, speed): (f64, f64) =
            (rng.gen_range(100.0..400.0), rng.gen_range(300.0..1500.0));
        let width = 100.0 * power.powf(0.4) * speed.powf(-0.3) * (0.05 * normal(rng)).exp();
        writeln!(text, "{power},{speed},{width}").unwrap();
    }
    let mut factors = variables("power,speed,width");
    factors.iter_mut().for_each(|variable| variable.scale = Scale::Log);
    let responses = factors.split_off(2);
    let experiment = Experiment::read(file(&text).path(), factors, responses, None).unwrap();
    let window = ProcessWindow::advise(&experiment, &Question::default()).unwrap();
    let (fit, power) = (&window.responses[0], &window.factors[0]);
    assert_near(2.0 * fit.coefficients["power"] / (power.high / power.low).ln(), 0.4, 0.02);
    let held_out = fit.held_out.as_ref().unwrap();
    assert_eq!(held_out.runs, 400);
    assert_near(held_out.median_relative_error, 0.6745 * 0.05, 0.006);
    assert_near(held_out.coverage, 0.95, 0.03);
}

/// Parts 1 to 6 have four windows each, whose area is twice the power, give or take a tenth of it.
fn from_scored(settings: &str, responses: &str) -> Result<ProcessWindow, AdviseError> {
    let mut windows = String::from("layer,first_frame,part,causes,area_px\n1,0,,,999\n");
    for (part, layer) in (1..=6).flat_map(|part| (1..=4).map(move |layer| (part, layer))) {
        let area_px = 200.0 * f64::from(part) * [0.9, 1.1][layer % 2];
        writeln!(windows, "{layer},0,{part},t2+motion,{area_px}").unwrap();
    }
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("windows.csv"), windows).unwrap();
    let experiment = Experiment::read(
        file(settings).path(),
        variables("power"),
        variables(responses),
        Some(folder.path()),
    )?;
    ProcessWindow::advise(&experiment, &Question::default())
}

#[test]
fn each_part_of_a_scored_build_is_one_run() {
    let settings =
        "part,power,density\n3,300,99\n1,100,97\n2,200,98\n5,500,99.5\n4,400,99\n9,300,99\n";
    let window = from_scored(settings, "area_px,spread=area_px_sd,density").unwrap();
    assert!(window.responses.iter().map(|response| response.runs).eq([5, 5, 6]));
    assert_near(window.responses[0].coefficients["1"], 600.0, 1e-6);
    assert_near(window.responses[1].coefficients["1"], 60.0 * (4.0_f64 / 3.0).sqrt(), 1e-6);
    for warning in ["no values for part 9", "no row for part 6", "no part: 1"] {
        assert_says(&window.warnings, warning);
    }
    assert_says(from_scored(settings, "porosity").err(), "no column porosity");
    assert_says(
        from_scored("part,power\n1,100\n1,200\n", "area_px").err(),
        "line 3: part 1 has a row already",
    );
    assert_says(from_scored("run,power\n1,100\n", "area_px").err(), "no column part or layer");
    assert_says(
        from_scored("part,power\n11,100\n12,200\n", "area_px").err(),
        "no values for part 11",
    );
}
