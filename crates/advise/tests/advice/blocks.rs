//! Experiments in which more than the factors differs between runs.

use std::fmt::Write;

use meltwatch_advise::window::{Experiment, ProcessWindow, Question, Variable};

use crate::support::{assert_near, assert_says, file, normal, seeded};

const CORNERS: [[f64; 2]; 4] = [[-1.0, -1.0], [-1.0, 1.0], [1.0, -1.0], [1.0, 1.0]];
const STARS: [[f64; 2]; 4] = [[-1.0, 0.0], [1.0, 0.0], [0.0, -1.0], [0.0, 1.0]];

/// The corners on one day and the stars on the next, twice each, with `centres` on both.
fn window(title: &str, centres: usize, read: impl Fn(f64, f64) -> f64) -> ProcessWindow {
    let (mut text, mut rng) = (format!("{title},p,v,width\n"), seeded(1));
    for (day, (name, settings)) in (0..).zip([("Mon", CORNERS), ("Tue", STARS)]) {
        for [p, v] in [settings.repeat(2), vec![[0.0; 2]; centres]].concat() {
            let width = 140.0 + 22.0 * p - 15.0 * v - 4.0 * p * p + 0.3 * normal(&mut rng);
            writeln!(text, "{name},{p},{v},{:.2}", read(width, day.into())).unwrap();
        }
    }
    let (factors, responses) = (["p", "v"].map(Variable::new).into(), vec![Variable::new("width")]);
    let experiment = Experiment::read(file(&text).path(), factors, responses, None).unwrap();
    ProcessWindow::advise(&experiment, &Question::default()).unwrap()
}

#[test]
fn blocks_are_fitted_with_the_terms_and_cost_a_degree_of_freedom() {
    let window = window("Day no.", 2, |width, day| width + 18.0 * day);
    let response = &window.responses[0];
    for (term, expected) in [("1", 149.0), ("p", 22.0), ("v", -15.0), ("p^2", -4.0)] {
        assert_near(response.coefficients[term], expected, 0.5);
    }
    assert_near(response.residual_sd, 0.3, 0.15);
    assert_eq!(response.anova.last().unwrap().df, 18);
    assert_says(window.warnings, "the blocks in \"Day no.\" differ by 1");
}

#[test]
fn what_cannot_be_allowed_for_is_told() {
    let shifted = |width, day| width + 18.0 * day;
    assert_says(window("block", 0, shifted).warnings, "cannot tell the blocks");
    assert_says(window("Pulver", 2, shifted).warnings, "with the column \"Pulver\"");
    assert_says(window("block", 2, |width, _| width.min(150.0)).warnings, "read exactly 150");
    assert_eq!(window("block", 2, |width, _| width).warnings, [""; 0]);
}
