use meltwatch_advise::cooling::Cooling;
use meltwatch_advise::speed::{Head, HeadPath, Point, SpeedPlan};
use meltwatch_advise::{Dwell, Limits};
use rand::Rng;

use crate::support::{AMBIENT_C, Surface, assert_near, assert_says, limits, seeded};

const LAST_SPEED_MM_S: f64 = 30.0;

/// A path with a position at each point.
struct Case {
    cooling: Cooling,
    distances_mm: Vec<f64>,
    head: Head,
    limits: Limits,
}

impl Case {
    fn new(rates: &[f64], distances_mm: Vec<f64>, rng: &mut impl Rng) -> Self {
        let readings = rates.iter().enumerate().flat_map(|(at, &rate)| {
            Surface { rate, settled_c: 80.0 }.steady(&at.to_string(), 0.8, rng)
        });
        let mut head = Head::new(15.0, 60.0);
        head.last_speed_mm_s = Some(LAST_SPEED_MM_S);
        Self {
            cooling: Cooling::fit(readings, AMBIENT_C).unwrap(),
            distances_mm,
            head,
            limits: limits(),
        }
    }

    fn plan(&self) -> SpeedPlan {
        let points = self.cooling.positions().iter().zip(&self.distances_mm);
        let path = HeadPath::new(points.map(|(at, &mm)| Point::new(mm, Some(at.name()))).collect());
        SpeedPlan::advise(&self.cooling, &path.unwrap(), &self.head, &self.limits).unwrap()
    }

    /// When the head reaches each point, from s = ut + at²/2. `None` if it cannot.
    fn arrivals_s(&self, speeds: &[f64]) -> Option<Vec<f64>> {
        let (mut times, mut before) = (vec![0.0], speeds[0]);
        for (ends, &speed) in self.distances_mm.windows(2).zip(speeds) {
            let rate = self.head.acceleration_mm_s2.unwrap_or(1e15).copysign(speed - before);
            let ramp_s = (speed - before) / rate;
            let left_mm = ends[1] - ends[0] - (before * ramp_s + rate * ramp_s * ramp_s / 2.0);
            if left_mm < 0.0 {
                return None;
            }
            times.push(times[times.len() - 1] + ramp_s + left_mm / speed);
            before = speed;
        }
        Some(times)
    }

    fn ages_s(&self, start_s: f64, arrivals_s: &[f64]) -> impl Iterator<Item = f64> {
        arrivals_s
            .iter()
            .zip(&self.distances_mm)
            .map(move |(at, mm)| start_s + at - mm / LAST_SPEED_MM_S)
    }

    fn cost(&self, start_s: f64, arrivals_s: &[f64]) -> f64 {
        let visits = self.cooling.positions().iter().zip(self.ages_s(start_s, arrivals_s));
        let misses = visits
            .map(|(at, age_s)| (at.curve().temperature_c(age_s) - self.limits.best_c).powi(2));
        misses.sum::<f64>() + self.limits.time_weight * (start_s + arrivals_s[arrivals_s.len() - 1])
    }

    fn risk(&self, start_s: f64, arrivals_s: &[f64]) -> f64 {
        let visits = self.cooling.positions().iter().zip(self.ages_s(start_s, arrivals_s));
        visits.map(|(at, age_s)| self.limits.risk(at, age_s)).sum()
    }

    /// The least cost over every choice of speeds, and every start in steps of 0.2 s.
    fn brute_force(&self) -> Option<f64> {
        let (levels, stretches) = (self.head.levels, self.distances_mm.len() as u32 - 1);
        let step = (self.head.fastest_mm_s - self.head.slowest_mm_s) / (levels - 1) as f64;
        let mut least = f64::INFINITY;
        for choice in 0..levels.pow(stretches) {
            let speed =
                |at| self.head.slowest_mm_s + step * (choice / levels.pow(at) % levels) as f64;
            let Some(arrivals_s) = self.arrivals_s(&Vec::from_iter((0..stretches).map(speed)))
            else {
                continue;
            };
            for start_s in (400..800).map(|at| 0.2 * f64::from(at)) {
                let cost = self.cost(start_s, &arrivals_s);
                if cost < least.min(2e3) && self.risk(start_s, &arrivals_s) <= 0.05 {
                    least = cost;
                }
            }
        }
        least.is_finite().then_some(least)
    }

    /// Checks a plan's limits and figures from its speeds alone.
    fn verify(&self, plan: &SpeedPlan) {
        let speeds: Vec<_> = plan.stretches.iter().map(|stretch| stretch.speed_mm_s).collect();
        assert!(
            speeds.iter().all(|v| (self.head.slowest_mm_s..=self.head.fastest_mm_s).contains(v))
        );
        let (start_s, arrivals_s) = (plan.dwell_s.unwrap(), self.arrivals_s(&speeds).unwrap());
        assert!(self.risk(start_s, &arrivals_s) <= 0.05 + 1e-9);
        assert_near(plan.cost, self.cost(start_s, &arrivals_s), 1e-6);
    }
}

#[test]
fn on_small_paths_no_choice_of_speeds_beats_the_plan() {
    let (mut planned, mut at_a_bound) = (0, 0);
    for seed in 0..60 {
        let rng = &mut seeded(seed);
        let rates: Vec<_> = (0..5).map(|_| rng.gen_range(0.009..0.0115)).collect();
        let lengths_mm = (0..4).map(|_| rng.gen_range(100.0..500.0));
        let ends_mm = lengths_mm.scan(0.0, |sum, mm| Some(std::mem::replace(sum, *sum + mm) + mm));
        let mut case = Case::new(&rates, [0.0].into_iter().chain(ends_mm).collect(), rng);
        case.head.levels = 4;
        case.head.acceleration_mm_s2 = [None, Some(2.0), Some(8.0)][seed as usize % 3];
        case.limits.time_weight = [0.0, 1.0, 5.0, 1.0][seed as usize % 4];
        (case.limits.low_c, case.limits.high_c) =
            [(120.0, 150.0), (126.0, 141.0)][seed as usize / 30];

        let plan = case.plan();
        if let Some(least) = case.brute_force() {
            assert!(
                plan.cost.is_some_and(|cost| cost <= least + 1e-6),
                "{seed}: {:?} against {least}",
                plan.cost
            );
        }
        if plan.dwell_s.is_some() {
            case.verify(&plan);
            planned += 1;
            at_a_bound +=
                u32::from(plan.dwell_s == plan.earliest_s || plan.dwell_s == plan.latest_s);
        }
    }
    println!("{planned} plans, {at_a_bound} of them at a bound");
    assert!(planned >= 40 && at_a_bound >= 5, "{planned} plans, {at_a_bound} of them at a bound");
}

#[test]
fn a_long_path_of_short_stretches_is_kept_in_range_where_no_constant_speed_is() {
    // The middle cools far more slowly than the ends.
    let rates =
        (0..=80).map(|at| 0.013 - 0.005 * (std::f64::consts::PI * f64::from(at) / 80.0).sin());
    let distances_mm = (0..=80).map(|at| 25.0 * f64::from(at)).collect();
    let mut case = Case::new(&Vec::from_iter(rates), distances_mm, &mut seeded(1));
    (case.head.slowest_mm_s, case.head.fastest_mm_s, case.head.levels) = (10.0, 100.0, 10);
    case.head.acceleration_mm_s2 = Some(50.0);
    let plan = case.plan();
    case.verify(&plan);
    assert_eq!(plan.constant, None);
}

#[test]
fn at_the_speed_of_the_layer_before_the_plan_is_the_dwell() {
    let mut case = Case::new(&[0.01, 0.011, 0.0095], vec![0.0, 300.0, 700.0], &mut seeded(2));
    (case.head.slowest_mm_s, case.head.fastest_mm_s) = (LAST_SPEED_MM_S, LAST_SPEED_MM_S);
    let (plan, dwell) = (case.plan(), Dwell::advise(&case.cooling, &case.limits).unwrap());
    assert_near(plan.dwell_s, dwell.dwell_s.unwrap(), 0.01);
    assert_near(plan.latest_s, dwell.latest_s.unwrap(), 0.01);
}

#[test]
fn limits_that_no_speeds_keep_give_no_plan() {
    let apart = Case::new(&[0.02, 0.008], vec![0.0, 100.0], &mut seeded(3));
    // The start has cooled too far by the time that the layer before ends.
    let long = Case::new(&[0.01, 0.01], vec![0.0, 9000.0], &mut seeded(3));
    for plan in [apart.plan(), long.plan()] {
        assert!(plan.dwell_s.is_none() && plan.stretches.is_empty());
        assert_says(plan.problem, "Under the least risky plan, position");
    }
}
