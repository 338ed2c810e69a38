//! The number and resolution of the modes that describe a pool's shape.

use meltwatch_frames::vectors::{LANES, fill_blocks, vectorised};

/// Modes of shape that are followed.
pub const MODES: usize = 8;

/// Writes `picture` at half its resolution, which is the one that the modes have.
pub fn halve(picture: &[u8], side: usize, halved: &mut Vec<f32>) {
    let (start, half) = (halved.len(), side / 2);
    halved.resize(start + half * half, 0.0);
    let rows = picture.chunks_exact(2 * side).zip(halved[start..].chunks_exact_mut(half.max(1)));
    vectorised(
        #[inline(always)]
        || {
            for (rows, sums) in rows {
                let (above, below) = (rows[..side].as_chunks().0, rows[side..].as_chunks().0);
                if half < LANES {
                    add_squares(above, below, sums);
                    continue;
                }
                fill_blocks(
                    sums,
                    #[inline(always)]
                    |at| {
                        let mut block = [0.0; LANES];
                        add_squares(&above[at..][..LANES], &below[at..][..LANES], &mut block);
                        block
                    },
                );
            }
        },
    );
}

#[inline(always)]
fn add_squares(above: &[[u8; 2]], below: &[[u8; 2]], sums: &mut [f32]) {
    let both = |pair: [u8; 2]| (u16::from_le_bytes(pair) & 0xff) + (u16::from_le_bytes(pair) >> 8);
    for (sum, (&above, &below)) in sums.iter_mut().zip(above.iter().zip(below)) {
        *sum = f32::from(both(above) + both(below));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_value_is_the_sum_of_its_four_pixels() {
        for side in [2, 7, 32, 40, 61] {
            let picture: Vec<_> = (0..side * side).map(|at| (at * at % 251) as u8).collect();
            let mut halved = vec![-1.0];
            halve(&picture, side, &mut halved);
            let corners =
                (0..side / 2).flat_map(|y| (0..side / 2).map(move |x| 2 * (y * side + x)));
            let sum = |at: usize| [0, 1, side, side + 1].map(|to| f32::from(picture[at + to]));
            assert_eq!(halved[1..], Vec::from_iter(corners.map(|at| sum(at).iter().sum::<f32>())));
        }
    }
}
