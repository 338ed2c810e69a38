use meltwatch_advise::cooling::{Cooling, Reading};
use meltwatch_advise::{AdviseError, Dwell, Limits};

use crate::support::{AMBIENT_C, Surface, assert_near, assert_says, limits, normal, seeded};

const WALL: Surface = Surface { rate: 0.01, settled_c: 90.0 };

fn advise(readings: Vec<Reading>, limits: &Limits) -> Result<Dwell, AdviseError> {
    Dwell::advise(&Cooling::fit(readings, AMBIENT_C)?, limits)
}

/// Fathizadan's Table 3.2.
fn published() -> Vec<Reading> {
    Surface { rate: 0.01003, settled_c: AMBIENT_C + 1.007 / 0.01003 }.steady(
        "1",
        0.0,
        &mut seeded(0),
    )
}

#[test]
fn the_published_curve_gives_the_published_times_and_an_open_range() {
    let mut limits = limits();
    limits.time_weight = 0.0;
    let dwell = advise(published(), &limits).unwrap();
    assert_near(dwell.earliest_s, 166.2, 0.05);
    assert_near(dwell.dwell_s, 254.1, 0.05);
    assert_eq!(dwell.latest_s, None);
    assert_near(dwell.positions[0].forecast.beta0, 1.007, 1e-5);
    assert_near(dwell.positions[0].forecast.beta1, -0.01003, 1e-7);
}

#[test]
fn a_price_on_time_shortens_the_dwell_down_to_the_earliest() {
    // At a weight of 1, 2 (T − 135) T′ = −1 at T = 138.53 °C.
    assert_near(advise(published(), &limits()).unwrap().dwell_s, 225.5, 0.1);
    let mut hurried = limits();
    hurried.time_weight = 100.0;
    let dwell = advise(published(), &hurried).unwrap();
    assert_eq!(dwell.dwell_s, dwell.earliest_s);
}

#[test]
fn an_empty_range_is_explained() {
    let never = advise(published(), &Limits::new(100.0, 120.0, 110.0)).unwrap();
    assert_eq!(never.dwell_s, None);
    assert_says(never.problem, "never surely below 120 °C: it tends to 124.4 °C");

    let rng = &mut seeded(1);
    let readings =
        [WALL.steady("corner", 0.5, rng), Surface { rate: 0.02, ..WALL }.steady("edge", 0.5, rng)];
    let apart = advise(readings.concat(), &limits()).unwrap();
    assert!(apart.dwell_s.is_none() && apart.latest_s < apart.earliest_s);
    assert_says(&apart.problem, "corner may be too hot");
    assert_says(&apart.problem, "edge may be too cold");
}

#[test]
fn a_window_of_a_fraction_of_a_second_is_found() {
    let dwell =
        advise(WALL.steady("1", 0.0, &mut seeded(0)), &Limits::new(134.9, 135.1, 135.0)).unwrap();
    assert_near(dwell.earliest_s, 100.0 * (170.0_f64 / 45.1).ln(), 0.01);
    assert_near(dwell.latest_s, 100.0 * (170.0_f64 / 44.9).ln(), 0.01);
}

#[test]
fn readings_that_the_head_hid_are_left_out() {
    let clean = WALL.steady("1", 0.8, &mut seeded(2));
    let mut hidden = clean.clone();
    hidden.iter_mut().skip(3).step_by(10).for_each(|reading| reading.temperature_c = 40.0);
    let [clean, hidden] = [clean, hidden].map(|readings| advise(readings, &limits()).unwrap());
    assert_eq!((clean.positions[0].outliers, hidden.positions[0].outliers), (0, 9));
    assert_near(hidden.dwell_s, clean.dwell_s.unwrap(), 1.0);
}

#[test]
fn a_trend_is_carried_on_and_a_change_of_process_is_not_averaged_over() {
    let expected_c = |rates: &[f64]| {
        let rng = &mut seeded(3);
        let layers = (1..)
            .zip(rates)
            .map(|(layer, &rate)| Surface { rate, ..WALL }.readings(layer, "1", 0.3, rng));
        let cooling = Cooling::fit(layers.flatten(), AMBIENT_C).unwrap();
        assert!(Dwell::advise(&cooling, &limits()).unwrap().dwell_s.is_some());
        cooling.positions()[0].curve().temperature_c(130.0)
    };
    assert_near(
        expected_c(&[0.0075, 0.008, 0.0085, 0.009, 0.0095]),
        WALL.temperature_c(130.0),
        0.7,
    );
    assert_near(
        expected_c(&[0.02, 0.02, 0.02, 0.02, 0.01, 0.01, 0.01]),
        WALL.temperature_c(130.0),
        0.3,
    );
}

#[test]
fn a_layer_that_has_only_begun_to_cool_does_not_spoil_the_forecast() {
    let rng = &mut seeded(4);
    let mut readings = WALL.steady("1", 0.8, rng);
    readings.extend(WALL.readings(5, "1", 0.8, rng).into_iter().take(6));
    let dwell = advise(readings, &limits()).unwrap();
    assert_says(&dwell.warnings, "readings that end early: position 1 in layer 5");
    assert_near(dwell.positions[0].temperature_c, WALL.temperature_c(dwell.dwell_s.unwrap()), 1.0);
}

#[test]
fn data_that_fixes_no_curve_is_refused() {
    let rng = &mut seeded(5);
    let flat = Surface { rate: 0.0, ..WALL }.steady("1", 0.5, rng);
    let warming = Surface { settled_c: 400.0, ..WALL }.steady("1", 0.5, rng);
    let few = WALL.steady("1", 0.5, rng)[..4].to_vec();
    let at_once = vec![Reading::new(1, "1", 5.0, 200.0); 9];
    let mut by_one_clock = WALL.steady("1", 0.5, rng);
    by_one_clock.iter_mut().for_each(|at| at.time_s += 250.0 * f64::from(at.layer - 1));
    let cases = [
        (by_one_clock, "time runs on"),
        (flat, "no cooling"),
        (warming, "no cooling"),
        (few, "fewer than 5"),
        (at_once, "fewer than 3"),
        (vec![], "no readings"),
    ];
    for (readings, cause) in cases {
        assert_says(advise(readings, &limits()).err(), cause);
    }
}

/// The shares of 1,000 builds whose next layer has every position in range at the earliest and at
/// the latest time. Each layer's rate of cooling is off by `scatter` and moves on by `drift`.
fn coverage(layers: u32, positions: usize, scatter: f64, drift: f64) -> [f64; 2] {
    const NOISE_C: f64 = 0.8;
    let (mut covered, mut bounded) = ([0.0; 2], [0.0; 2]);
    for seed in 0..1000 {
        let rng = &mut seeded(seed);
        let (mut readings, mut next) = (Vec::new(), Vec::new());
        for position in 0..positions {
            for layer in 1..=layers + 1 {
                let rate = WALL.rate * (1.0 + drift * f64::from(layer) + scatter * normal(rng));
                let surface = Surface { rate, ..WALL };
                match layer <= layers {
                    true => readings.extend(surface.readings(
                        layer,
                        &position.to_string(),
                        NOISE_C,
                        rng,
                    )),
                    false => next.push(surface),
                }
            }
        }
        let dwell = advise(readings, &limits()).unwrap();
        for (side, bound_s) in [dwell.earliest_s, dwell.latest_s].into_iter().enumerate() {
            let Some(time_s) = dwell.dwell_s.and(bound_s) else { continue };
            let mut read =
                next.iter().map(|surface| surface.temperature_c(time_s) + NOISE_C * normal(rng));
            covered[side] += f64::from(read.all(|found_c| (120.0..=150.0).contains(&found_c)));
            bounded[side] += 1.0;
        }
    }
    let shares = [0, 1].map(|side| covered[side] / bounded[side]);
    println!(
        "{layers} layers, {positions} positions, scatter {scatter}, drift {drift}: {shares:.3?} of {bounded:?}"
    );
    assert!(bounded.iter().all(|&count| count >= 900.0), "{bounded:?}");
    shares
}

/// 95 %, less three standard errors of 1,000 trials; and not so wide as to be of no use. Under a
/// drift, one bound can be safer than stated.
#[track_caller]
fn assert_covers(shares: [f64; 2]) {
    assert!((0.93..0.99).contains(&shares[0].min(shares[1])), "{shares:?}");
}

#[test]
fn bounds_cover_steady_layers() {
    assert_covers(coverage(3, 1, 0.0, 0.0));
}

#[test]
fn bounds_cover_few_scattered_layers() {
    assert_covers(coverage(3, 1, 0.02, 0.0));
}

#[test]
fn bounds_cover_a_drift_that_has_only_begun_to_show() {
    assert_covers(coverage(3, 1, 0.002, 0.01));
}

/// The manual owns up to this case.
#[test]
fn bounds_fall_a_little_short_where_three_layers_hide_a_drift_in_their_scatter() {
    assert!(coverage(3, 1, 0.02, 0.02).iter().all(|&share| share > 0.89));
}

#[test]
fn bounds_cover_drifting_layers() {
    assert_covers(coverage(6, 1, 0.005, 0.03));
}

/// The position with the widest forecast sets each bound, so several are safer than stated.
#[test]
fn bounds_cover_several_positions_together() {
    assert!(coverage(6, 3, 0.02, 0.01).iter().all(|&share| share > 0.95));
}
