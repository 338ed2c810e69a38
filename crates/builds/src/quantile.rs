//! Quantiles of a sample, without interpolation.

use std::cmp::Ordering;

/// The value below which `share` of the `values` lie, or the default if there are none.
pub(crate) fn quantile<T: Copy + Ord + Default>(values: Vec<T>, share: f64) -> T {
    quantile_by(values, share, T::cmp)
}

/// The same in a given order, such as [`f32::total_cmp`].
pub(crate) fn quantile_by<T: Copy + Default>(
    mut values: Vec<T>,
    share: f64,
    order: impl FnMut(&T, &T) -> Ordering,
) -> T {
    values.sort_unstable_by(order);
    values.get((share * values.len() as f64) as usize).copied().unwrap_or_default()
}
