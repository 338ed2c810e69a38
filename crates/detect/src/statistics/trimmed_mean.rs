//! The trimmed mean of a window's few values.

/// No architecture has a longer window.
const MOST: usize = 32;

/// The mean without the `low` least and `high` greatest values; the plain mean if that would leave
/// none.
pub(crate) fn trimmed_mean(values: impl Iterator<Item = f32>, low: usize, high: usize) -> f32 {
    trimmed_means(values.map(|value| [value]), low, high)[0]
}

/// The same for each of several series at once.
pub(crate) fn trimmed_means<const SERIES: usize>(
    rows: impl Iterator<Item = [f32; SERIES]>,
    low: usize,
    high: usize,
) -> [f32; SERIES] {
    let (mut sorted, mut len) = ([[0.0; SERIES]; MOST], 0);
    for mut row in rows.take(MOST) {
        // An insertion without branches, which noise would have mispredicted.
        for earlier in &mut sorted[..len] {
            for (a, b) in earlier.iter_mut().zip(&mut row) {
                (*a, *b) = (if *b < *a { *b } else { *a }, if *a > *b { *a } else { *b });
            }
        }
        (sorted[len], len) = (row, len + 1);
    }
    let kept = if low + high < len { &sorted[low..len - high] } else { &sorted[..len] };
    std::array::from_fn(|at| kept.iter().map(|row| row[at]).sum::<f32>() / kept.len().max(1) as f32)
}
