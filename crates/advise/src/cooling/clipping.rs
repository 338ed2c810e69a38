//! Readings at the limit of a sensor's range, which say only that the surface was beyond it.

use std::collections::BTreeMap;

use super::curve::Fit;
use crate::statistics::extent;

/// Readings are clipped when they lie this many standard deviations and degrees off the curves
/// through the others, on average.
const CLIPPED_SDS: f64 = 3.0;
const CLIPPED_C: f64 = 1.0;
/// Where the others give no curve, so many equal readings of one layer are evidence enough.
const FLAT_READINGS: usize = 3;

/// Removes the highest or lowest temperature from each layer's `[time_s, temperature_c]` if it is
/// read again and again while the other readings lead elsewhere. Returns what was removed.
pub(super) fn remove_clipped(
    layers: &mut BTreeMap<u32, Vec<[f64; 2]>>,
    ambient_c: f64,
) -> Vec<f64> {
    let all = || layers.values().flatten().map(|reading| reading[1]);
    let (lowest_c, highest_c) = extent(all());
    let mut ends = vec![highest_c, lowest_c];
    ends.retain(|&end| lowest_c < highest_c && all().filter(|&it| it == end).count() > 1);

    let is_clipped = |&end: &f64| {
        let (mut count, mut off_c, mut sds) = (0.0, 0.0, 0.0);
        for readings in layers.values() {
            let times_s = Vec::from_iter(readings.iter().filter(|it| it[1] == end).map(|it| it[0]));
            let others =
                Vec::from_iter(readings.iter().copied().filter(|it| !ends.contains(&it[1])));
            match (!times_s.is_empty()).then(|| Fit::new(&others, ambient_c)) {
                Some(Ok(Fit { curve, covariance, noise, .. })) => {
                    for time_s in times_s {
                        count += 1.0;
                        off_c += curve.temperature_c(time_s) - end;
                        sds += (curve.variance(&covariance, time_s) + noise).sqrt();
                    }
                }
                Some(Err(_)) if times_s.len() >= FLAT_READINGS.max(others.len()) => return true,
                _ => {}
            }
        }
        // Some sensors give a number such as 0 once they are out of range. So does a position that
        // the head hides, but now and then, which makes outliers.
        let is_one_stretch = |readings: &Vec<[f64; 2]>| {
            readings.chunk_by(|a, b| (a[1] == end) == (b[1] == end)).count() <= 2
        };
        let is_beyond = (off_c > 0.0) == (end == highest_c);
        (is_beyond || layers.values().all(is_one_stretch))
            && off_c.abs() > (CLIPPED_SDS * sds).max(CLIPPED_C * count)
    };
    let limits = Vec::from_iter(ends.iter().copied().filter(is_clipped));
    layers.values_mut().for_each(|readings| readings.retain(|it| !limits.contains(&it[1])));
    limits
}
