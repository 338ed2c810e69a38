//! Tells the scan's direction from the tail that trails the pool.

use std::f32::consts::SQRT_2;

use crate::patch::{LANES, Patch, Square, corners, interpolate};
use crate::{Corrected, Direction, Optics, Preparation};

/// The ring in which the tail is looked for, in pool diameters from the centre.
const RING: [f32; 2] = [0.7, 2.2];
/// Light in that ring counts up to this share of the peak, so that a spark cannot outweigh it.
const CEILING: f32 = 0.15;

/// Weighs the light in a ring around the pool.
#[derive(Debug)]
pub struct TailMeter {
    optics: Optics,
    patch: Patch,
    outer_px: f32,
    /// Blocks of the patch, each with the x and the y of the unit vector towards the centre for
    /// the places that are in the ring, and 0 for the others.
    ring: Vec<(usize, [[f32; LANES]; 2])>,
    places: usize,
    /// The centre that the ring is drawn around.
    ring_centre: [f32; 2],
}

impl TailMeter {
    /// A meter for the frames that `preparation` is for.
    pub fn new(preparation: &Preparation) -> Self {
        let (optics, scale) = (preparation.optics, preparation.scale());
        let half_px = preparation.side as f32 * scale / 2.0;
        let patch = Patch::new(optics, half_px * SQRT_2, scale);
        let [inner_px, outer_px] = RING.map(|diameters| diameters * optics.pool_diameter_px());
        let (inner_px, outer_px) = (inner_px.min(0.6 * half_px), outer_px.min(half_px));

        let ([x, y], side) = (patch.centre(), patch.side());
        let step = (scale / patch.pitch_px()).round().max(1.0) as usize;
        let (mut ring, mut places) = (Vec::<(usize, [[f32; LANES]; 2])>::new(), 0);
        let lines = || (0..side).step_by(step);
        for (row, column) in lines().flat_map(|row| lines().map(move |column| (row, column))) {
            let (at, dx, dy) = (row * side + column, x - column as f32, y - row as f32);
            let distance = dx.hypot(dy);
            if (inner_px..outer_px).contains(&(distance * patch.pitch_px())) {
                let block = ring.pop_if(|(first, _)| at < *first + LANES);
                let (first, mut inward) = block.unwrap_or((at, [[0.0; LANES]; 2]));
                (inward[0][at - first], inward[1][at - first]) = (dx / distance, dy / distance);
                ring.push((first, inward));
                places += 1;
            }
        }
        Self { optics, patch, outer_px, ring, places, ring_centre: [x, y] }
    }

    /// Points away from the pool's tail, the longer the clearer that is.
    pub fn away_from_tail(&mut self, frame: &Corrected) -> Direction {
        // The loops are compiled again for the widest vectors that the processor has.
        pulp::Arch::new().dispatch(
            #[inline(always)]
            || self.weigh(frame),
        )
    }

    #[inline(always)]
    fn weigh(&mut self, frame: &Corrected) -> Direction {
        let (centre_px, half_side_px) = (frame.pool.centre_px, self.outer_px);
        self.patch.load(frame.levels, Square { centre_px, half_side_px, along: Direction::RIGHT });
        let Optics { dark_level, peak_level, .. } = self.optics;
        let ceiling = CEILING * (peak_level - dark_level);
        // The ring moves with the pool by a fraction of a pixel, or the core would pass for a tail.
        let (side, centre) = (self.patch.side(), self.patch.centre());
        let shift = [0, 1].map(|axis| centre[axis] - self.ring_centre[axis]);
        let back = usize::from(shift[0] < 0.0) + side * usize::from(shift[1] < 0.0);
        let fraction = shift.map(|shift| shift - shift.floor());

        let [mut x, mut y] = [[0.0; LANES]; 2];
        for (at, inward) in &self.ring {
            let [a, b, c, d] = corners(self.patch.levels(), at - back, side);
            let light: [f32; LANES] = std::array::from_fn(|i| {
                (interpolate([a[i], b[i], c[i], d[i]], fraction) - dark_level)
                    .max(-ceiling)
                    .min(ceiling)
            });
            x = std::array::from_fn(|i| x[i] + light[i] * inward[0][i]);
            y = std::array::from_fn(|i| y[i] + light[i] * inward[1][i]);
        }
        let sum = Direction { x: x.iter().sum(), y: y.iter().sum() };
        sum.scaled(1.0 / (ceiling * self.places.max(1) as f32))
    }
}
