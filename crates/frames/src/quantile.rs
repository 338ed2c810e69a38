//! Quantiles of a sample.

/// The value nearest to that `share` of the way up `values`, which are reordered.
pub(crate) fn quantile(values: &mut [f32], share: f32) -> f32 {
    let rank = (share * (values.len() - 1) as f32).round() as usize;
    *values.select_nth_unstable_by(rank, f32::total_cmp).1
}
