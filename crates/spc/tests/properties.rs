//! What must hold on awkward and on random samples.

use meltwatch_spc::{
    Covariance, Dendrogram, Hotelling, IndividualsChart, Kde, Linkage, Pca, Prior, Rate,
    Regression, Rows, SpcError, quantile,
};
use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

fn normal(seed: u64) -> impl Iterator<Item = f64> {
    Xoshiro256PlusPlus::seed_from_u64(seed).sample_iter(StandardNormal)
}

#[test]
fn samples_without_spread_or_with_nan_are_refused() {
    let rows = Rows::new(&[2.0; 30], 3).unwrap();
    assert_eq!(Hotelling::fit(rows, 2, Covariance::Sample), Err(SpcError::Constant));
    assert_eq!(Kde::fit(&[2.0; 30]).unwrap_err(), SpcError::Constant);
    assert_eq!(IndividualsChart::fit(&[2.0; 30]), Err(SpcError::Constant));
    assert_eq!(Rows::new(&[1.0, f32::NAN], 1).unwrap_err(), SpcError::NotFinite);
    assert_eq!(Kde::fit(&[1.0, 2.0, 3.0, 4.0, f64::NAN]).unwrap_err(), SpcError::NotFinite);
    for bandwidth in [0.0, -1.0, f64::INFINITY, f64::NAN] {
        assert_eq!(Kde::with_bandwidth(&[1.0], bandwidth).unwrap_err(), SpcError::NotFinite);
    }
    assert_eq!(Kde::fit(&[1.0]).unwrap_err(), SpcError::TooFew { needed: 5, found: 1 });
}

#[test]
fn fewer_rows_than_dimensions_keep_the_components_that_exist() {
    let values: Vec<f32> = normal(1).take(5 * 40).map(|value| value as f32).collect();
    for covariance in [Covariance::Sample, Covariance::SuccessiveDifferences] {
        let chart = Hotelling::fit(Rows::new(&values, 40).unwrap(), 400, covariance).unwrap();
        assert_eq!(chart.whiten(&[1.0; 40]).count(), 4);
        assert!(chart.t2(&[1.0; 40]).is_finite());
    }
}

#[test]
fn tied_distances_give_a_whole_dendrogram() {
    // A square grid with every point twice, and a sample that is one point throughout.
    let grid: Vec<f32> = (0..50).flat_map(|at| [(at % 5) as f32, (at / 5 % 5) as f32]).collect();
    for linkage in [Linkage::Average, Linkage::Single, Linkage::Complete, Linkage::Ward] {
        for (values, distinct, leaves) in
            [(&grid[..], 25, 100), (&[1.0; 100], 1, 100), (&[1.0; 100], 1, 10)]
        {
            let tree =
                Dendrogram::build(Rows::new(values, 2).unwrap(), linkage, leaves, 0).unwrap();
            assert!(tree.joins().is_sorted_by_key(|&(_, height)| height), "{linkage:?}");
            assert_eq!(
                (tree.cut(0.5).len(), tree.cut(f32::MAX).len()),
                (distinct, 1),
                "{linkage:?}"
            );
        }
    }
}

#[test]
fn three_rare_rows_survive_the_reduction_of_twenty_thousand() {
    let mut values: Vec<f32> = normal(2).take(20_000 * 4).map(|value| value as f32).collect();
    (7_001..7_004).for_each(|row| values[4 * row] += 15.0);
    let tree = Dendrogram::build(Rows::new(&values, 4).unwrap(), Linkage::Average, 100, 0).unwrap();
    assert_eq!(tree.joins().len(), 99);
    assert_eq!(tree.cut(9.0)[1..], [[7_001, 7_002, 7_003]]);
}

#[test]
fn the_limit_of_a_normal_sample_is_the_tabulated_one() {
    let kde = Kde::fit(&normal(3).take(50_000).collect::<Vec<_>>()).unwrap();
    assert!((kde.quantile(0.99) - 2.326).abs() < 0.06, "{}", kde.quantile(0.99));
}

#[test]
fn repeated_neighbours_do_not_shrink_the_bandwidth() {
    let independent: Vec<_> = normal(4).take(500).collect();
    let repeated: Vec<_> = independent.iter().flat_map(|&value| [value; 10]).collect();
    let ratio =
        Kde::fit(&repeated).unwrap().bandwidth() / Kde::fit(&independent).unwrap().bandwidth();
    assert!((0.7..1.5).contains(&ratio), "{ratio}");
}

#[test]
fn signals_in_runs_are_worth_fewer_samples() {
    let signals: Vec<_> = normal(5).take(5_000).flat_map(|value| [value > 2.0; 10]).collect();
    let rate = Rate::of(&signals, 10);
    assert!((4_000.0..6_500.0).contains(&rate.effective_count), "{rate:?}");
    assert!(rate.low < 0.02275 && 0.02275 < rate.high, "{rate:?}");
}

#[test]
fn the_moving_range_estimates_the_standard_deviation() {
    let chart =
        IndividualsChart::fit(&normal(6).take(20_000).map(|z| 10.0 + 2.0 * z).collect::<Vec<_>>())
            .unwrap();
    assert!((chart.deviation(16.0, 16.0) - 3.0).abs() < 0.1);
    // The step between two values has √2 times their standard deviation.
    assert!((chart.deviation(0.0, 10.0) - 5.0 / 2_f64.sqrt()).abs() < 0.1);
}

#[test]
fn no_signal_in_a_series_gives_the_bound_for_its_independent_samples() {
    // Clopper and Pearson's bound for 0 of 100.
    let rate = Rate::of(&[false; 1000], 10);
    assert_eq!((rate.share, rate.low, rate.effective_count), (0.0, 0.0, 100.0));
    assert!((rate.high - (1.0 - 0.025_f64.powf(0.01))).abs() < 1e-4, "{rate:?}");
}

#[test]
fn a_quantile_lies_between_its_two_neighbours() {
    let found = [0.0, 0.25, 0.5, 0.875, 1.0].map(|p| quantile(&[40.0, 10.0, 80.0, 20.0, 0.0], p));
    assert_eq!(found, [0.0, 10.0, 20.0, 60.0, 80.0]);
}

#[test]
fn the_bandwidth_does_not_depend_on_the_unit_and_is_near_silvermans_for_a_normal_sample() {
    let bandwidth = |unit: f64| {
        let samples: Vec<_> = normal(7).take(2000).map(|z| unit * z).collect();
        Kde::fit(&samples).unwrap().bandwidth() / unit
    };
    let rule = 1.06 * 2000_f64.powf(-0.2);
    assert!((0.5 * rule..2.0 * rule).contains(&bandwidth(1.0)), "{}", bandwidth(1.0));
    for unit in [1e-9, 1e9] {
        assert!((bandwidth(unit) / bandwidth(1.0) - 1.0).abs() < 1e-6, "{unit}");
    }
}

#[test]
fn a_long_sample_gives_its_variances_at_any_scale_and_none_for_rounding() {
    for unit in [1e-6, 1.0, 1e6] {
        // Two independent columns, and their sum.
        let pairs = normal(8).zip(normal(9)).take(2500);
        let row = |(a, b): (f64, f64)| [3.0 * a, b, 3.0 * a + b].map(|value| (unit * value) as f32);
        let values: Vec<_> = pairs.flat_map(row).collect();
        let variance = |column: usize| {
            let column = || values.iter().skip(column).step_by(3).map(|&value| f64::from(value));
            let mean = column().sum::<f64>() / 2500.0;
            column().map(|value| (value - mean).powi(2)).sum::<f64>() / 2499.0
        };
        let pca = Pca::fit(Rows::new(&values, 3).unwrap(), 3).unwrap();
        assert_eq!(pca.variances().len(), 2, "{unit}");
        let share = pca.variances().iter().sum::<f64>() / (0..3).map(variance).sum::<f64>();
        assert!((share - 1.0).abs() < 1e-9, "{unit}: {share}");
    }
}

#[test]
fn a_chart_is_rebuilt_from_its_parts() {
    let values: Vec<f32> = normal(10).take(60).map(|value| value as f32).collect();
    let chart = Hotelling::fit(Rows::new(&values, 3).unwrap(), 2, Covariance::Sample).unwrap();
    let (mean, whitening) = chart.parts();
    assert_eq!(Hotelling::from_parts(mean.to_vec(), whitening.to_vec()).as_ref(), Ok(&chart));
}

#[test]
fn a_regression_weighs_its_prior_against_the_data_as_bayes_rule_does() {
    // A slope of 2, with misses of ±1.5 that all weigh alike, so that σ = 1.4826 × 1.5.
    let rows: Vec<f32> = (0..400).map(|at| [-0.01, 0.01][at % 2]).collect();
    let target = |(at, x): (usize, &f32)| 2.0 * x + [-1.5, 1.5][at / 2 % 2];
    let targets: Vec<_> = rows.iter().enumerate().map(target).collect();
    let (prior, independent) = ([Prior::normal(0.5, 3.0)], 5000.0);
    let line =
        Regression::fit(Rows::new(&rows, 1).unwrap(), &targets, &prior, independent).unwrap();
    let (of_data, of_prior) = (5000.0 * 1e-4 / line.spread.powi(2), 1.0 / 9.0);
    let expected = (2.0 * of_data + 0.5 * of_prior) / (of_data + of_prior);
    assert!((line.spread - 1.4826 * 1.5).abs() < 0.01, "{line:?}");
    assert!((line.coefficients[0] - expected).abs() < 0.2, "{line:?} for {expected}");
}
