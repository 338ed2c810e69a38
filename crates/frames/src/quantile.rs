//! Quantiles of a sample, without interpolation.

use std::cmp::Ordering;

/// The value nearest to that `share` of the way up `values`, which are reordered. It is the default
/// if there are none. What is not a number comes last.
pub fn quantile<T: Copy + PartialOrd + Default>(mut values: impl AsMut<[T]>, share: f32) -> T {
    let values = values.as_mut();
    let Some(last) = values.len().checked_sub(1) else { return T::default() };
    let is_nan = |value: &T| value.partial_cmp(value).is_none();
    let order = |a: &T, b: &T| -> Ordering {
        a.partial_cmp(b).unwrap_or_else(|| is_nan(a).cmp(&is_nan(b)))
    };
    *values.select_nth_unstable_by(((share * last as f32).round() as usize).min(last), order).1
}
