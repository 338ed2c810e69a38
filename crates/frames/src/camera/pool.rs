//! Finds a pool's centre and area, to a fraction of a pixel.

use crate::Optics;
use crate::levels::Level;
use crate::optics::{CORE, LIT};
use crate::vectors::{LANES, hold, vectorised};

/// A pixel counts wholly as pool from this share of the peak on, and not at all below [`LIT`].
const WHOLE: f32 = 0.8;

/// The pool of one frame.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Pool {
    /// Its centre as (x, y), from the frame's top left corner.
    pub centre_px: [f32; 2],
    /// Its area at about half of a normal pool's peak.
    pub area_px: f32,
}

impl Pool {
    /// Measures around `near_px`. `offsets` are each row's black level above the trained one.
    pub(super) fn measure(
        optics: &Optics,
        levels: &[impl Level],
        offsets: &[f32],
        near_px: [f32; 2],
    ) -> Self {
        let gain = 1.0 / ((WHOLE - LIT) * (optics.peak_level - optics.dark_level));
        let sums = vectorised(
            #[inline(always)]
            || {
                let [mut areas, mut weights, mut xs, mut ys] = [[0.0_f32; LANES]; 4];
                for (left, y, row) in optics.search_rows(levels, near_px) {
                    let (floor, y) = (optics.lit_level() + offsets[y], y as f32 + 0.5 - near_px[1]);
                    let mut padded = [Default::default(); LANES];
                    let row = if row.len() < LANES {
                        padded[..row.len()].copy_from_slice(row);
                        &padded
                    } else {
                        row
                    };
                    for fresh in (0..row.len()).step_by(LANES) {
                        // The last block overlaps the one before it, whose pixels it leaves out.
                        let at = fresh.min(row.len() - LANES);
                        let (levels, seen) = (&row[at..][..LANES], (fresh - at) as f32);
                        let x = (left + at) as f32 + 0.5 - near_px[0];
                        for lane in 0..LANES {
                            let most = if lane as f32 >= seen { 1.0 } else { 0.0 };
                            let share = hold((levels[lane].real() - floor.max(0.0)) * gain, most);
                            // Squared, so that a spark or the tail hardly moves the centre.
                            let weight = share * share;
                            areas[lane] += share;
                            weights[lane] += weight;
                            xs[lane] += weight * (x + lane as f32);
                            ys[lane] += weight * y;
                        }
                    }
                }
                [areas, weights, xs, ys]
            },
        );
        let [area, weight, x, y] = sums.map(|lanes| lanes.iter().sum::<f32>());
        let weight = weight.max(1e-6);
        Self { centre_px: [near_px[0] + x / weight, near_px[1] + y / weight], area_px: area }
    }

    /// The centre of the bright pixels of the whole frame, if they are enough for a pool.
    pub(super) fn search(optics: &Optics, levels: &[impl Level], offset: f32) -> Option<[f32; 2]> {
        let level = optics.dark_level + offset + CORE * (optics.peak_level - optics.dark_level);
        let [x, y, area] = crate::optics::core(levels, optics.width as usize, level);
        (0.3..4.0).contains(&(area / optics.pool_area_px)).then_some([x, y])
    }
}
