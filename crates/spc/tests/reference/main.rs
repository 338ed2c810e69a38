//! Agreement with SciPy and scikit-learn, on the cases that `make_cases.py` stores.

use meltwatch_spc::{Covariance, Dendrogram, Hotelling, Kde, Pca, Rate, Rows, area_under_roc};
use serde_json::Value;

fn cases() -> Value {
    serde_json::from_str(include_str!("cases.json")).unwrap()
}

/// Every number in `value`, in order.
fn numbers(value: &Value) -> Vec<f64> {
    match value {
        Value::Array(items) => items.iter().flat_map(numbers).collect(),
        number => vec![number.as_f64().unwrap()],
    }
}

fn floats(value: &Value) -> Vec<f32> {
    numbers(value).into_iter().map(|number| number as f32).collect()
}

#[track_caller]
fn assert_close<T: Into<f64>>(
    found: impl IntoIterator<Item = T>,
    expected: &[f64],
    tolerance: f64,
) {
    let found: Vec<f64> = found.into_iter().map(Into::into).collect();
    let close =
        found.iter().zip(expected).all(|(a, b)| (a - b).abs() <= tolerance * (1.0 + b.abs()));
    assert!(close && found.len() == expected.len(), "{found:?} against {expected:?}");
}

#[test]
fn pca_t2_and_q() {
    for case in cases()["pca"].as_array().unwrap() {
        let (values, probes) = (floats(&case["rows"]), floats(&case["probes"]));
        let (width, components) =
            (numbers(&case["rows"][0]).len(), numbers(&case["variances"]).len());
        let (rows, probes) = (Rows::new(&values, width).unwrap(), probes.chunks(width));

        let pca = Pca::fit(rows, components).unwrap();
        assert_close(pca.variances().to_vec(), &numbers(&case["variances"]), 1e-9);
        // The sign of a component is arbitrary.
        let scores: Vec<_> = numbers(&case["scores"]).into_iter().map(f64::abs).collect();
        assert_close(
            probes.clone().flat_map(|probe| pca.project(probe)).map(f32::abs),
            &scores,
            1e-4,
        );

        let chart = Hotelling::fit(rows, components, Covariance::Sample).unwrap();
        assert_close(probes.clone().map(|probe| chart.t2(probe)), &numbers(&case["t2"]), 1e-4);
        assert_close(probes.clone().map(|probe| chart.q(probe)), &numbers(&case["q"]), 1e-3);
        let chart = Hotelling::fit(rows, components, Covariance::SuccessiveDifferences).unwrap();
        assert_close(probes.map(|probe| chart.t2(probe)), &numbers(&case["t2_successive"]), 1e-4);
    }
}

#[test]
fn kde_quantiles_and_densities() {
    let case = &cases()["kde"];
    let (kde, quantiles) =
        (Kde::with_bandwidth(&numbers(&case["values"]), 0.4).unwrap(), numbers(&case["quantiles"]));
    assert_close(numbers(&case["shares"]).into_iter().map(|p| kde.quantile(p)), &quantiles, 5e-4);
    assert_close(quantiles.into_iter().map(|x| kde.density(x)), &numbers(&case["densities"]), 1e-4);
}

#[test]
fn linkage_heights_and_clusters() {
    let cases = cases();
    let points = floats(&cases["points"]);
    for case in cases["linkage"].as_array().unwrap() {
        let linkage = serde_json::from_value(case["method"].clone()).unwrap();
        let tree = Dendrogram::build(Rows::new(&points, 3).unwrap(), linkage, 100, 0).unwrap();
        assert_close(
            tree.joins().iter().map(|&(_, height)| height),
            &numbers(&case["heights"]),
            1e-5,
        );
        let (clusters, expected) = (tree.cut(floats(&case["cut"])[0]), numbers(&case["clusters"]));
        for cluster in &clusters {
            let same: Vec<_> =
                (0..20).filter(|&row| expected[row] == expected[cluster[0]]).collect();
            assert_eq!(*cluster, same, "{linkage:?}");
        }
        assert_eq!(clusters.len(), 4);
    }
}

#[test]
fn area_under_the_curve_with_ties() {
    let case = &cases()["roc"];
    assert_close(
        area_under_roc(&floats(&case["in_control"]), &floats(&case["faulty"])),
        &numbers(&case["area"]),
        1e-12,
    );
}

#[test]
fn scattered_signals_get_the_clopper_pearson_interval() {
    let rate = Rate::of(&(0..400).map(|at| at % 60 == 0).collect::<Vec<_>>(), 1);
    assert_close([rate.low, rate.high], &numbers(&cases()["interval"]), 1e-4);
}
