//! The answers of statsmodels, scikit-learn and SciPy, stored by
//! `tests/reference/make_advice_cases.py`.

use serde_json::Value;

pub(crate) fn cases(kind: &str) -> Vec<Value> {
    let mut all: Value =
        serde_json::from_str(include_str!("../tests/reference/cases.json")).unwrap();
    let cases: Vec<Value> = serde_json::from_value(all[kind].take()).unwrap();
    assert!(!cases.is_empty());
    cases
}

/// Every number in `value`, in order.
pub(crate) fn numbers(value: &Value) -> Vec<f64> {
    match value.as_array() {
        Some(items) => items.iter().flat_map(numbers).collect(),
        None => vec![value.as_f64().unwrap()],
    }
}

/// Each number within the share `tolerance` of the expected one.
#[track_caller]
pub(crate) fn assert_close(found: &[f64], expected: &Value, tolerance: f64) {
    let expected = numbers(expected);
    assert_eq!(found.len(), expected.len(), "{found:?} against {expected:?}");
    for (found, expected) in found.iter().zip(expected) {
        let allowed = tolerance * expected.abs() + 1e-13;
        assert!((found - expected).abs() <= allowed, "{found} against {expected}");
    }
}
