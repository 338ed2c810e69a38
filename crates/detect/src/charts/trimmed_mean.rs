//! The trimmed mean of a window's few values.

/// No architecture has a longer window.
const MOST: usize = 32;

/// The mean without the `low` least and `high` greatest values; the plain mean if that would leave
/// none.
pub(super) fn trimmed_mean(values: impl Iterator<Item = f32>, low: usize, high: usize) -> f32 {
    let (mut buffer, mut len) = ([0.0; MOST], 0);
    for (slot, value) in buffer.iter_mut().zip(values) {
        (*slot, len) = (value, len + 1);
    }
    buffer[..len].sort_unstable_by(f32::total_cmp);
    let kept = if low + high < len { &buffer[low..len - high] } else { &buffer[..len] };
    kept.iter().sum::<f32>() / kept.len().max(1) as f32
}
