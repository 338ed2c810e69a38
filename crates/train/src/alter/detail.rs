//! Detail that the training job did not happen to show.
//!
//! A job has only so many different pools. A network that knows what the modes leave of each would
//! take any other pool for a fault. So each window is lent that detail from another, moved aside.

use meltwatch_frames::vectors::{hold, round, vectorised};
use meltwatch_kernel::Whitening;
use meltwatch_spc::dot;
use rand::Rng;

use super::clip::smoothed;
use super::random::Random;

/// The most by which detail is multiplied, and the pixels by which it may be moved.
const MOST_GAIN: f32 = 3.5;
const REACH: i32 = 3;
/// Whitened noise is about this large once it is smoothed, and fades out below it.
const NOISE: f32 = 0.5;

/// Adds to `pictures` what the modes leave of those of a `donor`.
pub(super) fn lend_detail(
    whitening: &Whitening,
    pictures: &mut [u8],
    donor: &[u8],
    rng: &mut Random,
) {
    let Whitening { mean, modes, removal, weight, .. } = whitening;
    let (pixels, side, gain) =
        (mean.len(), mean.len().isqrt(), rng.gen_range(-MOST_GAIN..MOST_GAIN));
    let shift = rng.gen_range(-REACH..=REACH) * side as i32 + rng.gen_range(-REACH..=REACH);
    for (picture, donor) in pictures.chunks_mut(pixels).zip(donor.chunks(pixels)) {
        let mut left: Vec<_> =
            donor.iter().zip(mean).map(|(&it, mean)| f32::from(it) - mean).collect();
        let taken: Vec<_> =
            modes.chunks(pixels).zip(removal).map(|(row, by)| by * dot(row, &left)).collect();
        vectorised(
            #[inline(always)]
            || {
                for (by, row) in taken.iter().zip(modes.chunks(pixels)) {
                    left.iter_mut().zip(row).for_each(|(left, row)| *left -= by * row);
                }
                left.iter_mut().zip(weight).for_each(|(left, weight)| *left *= weight);
            },
        );
        let mut left = smoothed(&left, side);
        left.rotate_left(shift.rem_euclid(pixels as i32) as usize);
        vectorised(
            #[inline(always)]
            || {
                for (byte, (z, weight)) in picture.iter_mut().zip(left.iter().zip(weight)) {
                    let detail = z * z * z / (z * z + NOISE * NOISE);
                    *byte = round(hold(f32::from(*byte) + gain * detail / weight, 255.0)) as u8;
                }
            },
        );
    }
}
