//! What must hold on awkward and on random samples.

use meltwatch_spc::{
    Covariance, Dendrogram, Hotelling, IndividualsChart, Kde, Linkage, Rate, Rows, SpcError,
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
}
