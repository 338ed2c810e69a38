//! Tells pixels that no lens could have made.
//!
//! Light is blurred by the optics, so it changes little from one pixel to the next. A stuck pixel,
//! a counter and the strokes of text change in one step.

use crate::Frame;
use crate::levels::Level;
use crate::quantile::quantile;
use crate::vectors::{LANES, block_starts, vectorised};

/// A pixel stands out from this many standard deviations of the background on.
const NOISES: f32 = 5.0;

/// A pixel and its four neighbours, in grey levels above black.
#[derive(Debug, Clone, Copy)]
pub(super) struct Cross {
    pub(super) own: f32,
    pub(super) mean: f32,
    least: f32,
    most: f32,
}

impl Cross {
    #[inline(always)]
    fn new<T: Level>(own: T, [a, b, c, d]: [T; 4], black: f32) -> Self {
        let above = |level: T| level.real() - black;
        Self {
            own: above(own),
            mean: 0.25 * (above(a) + above(b) + above(c) + above(d)),
            least: above(a.min(b).min(c).min(d)),
            most: above(a.max(b).max(c).max(d)),
        }
    }

    /// The pixel `at` in rows of `width`. Beyond an edge, the neighbour opposite stands in.
    pub(super) fn at<T: Level>(levels: &[T], width: usize, at: usize, black: f32) -> Self {
        let (x, row) = (at % width, &levels[at - at % width..][..width]);
        let pair = |a: Option<&T>, b: Option<&T>| {
            [a.or(b), b.or(a)].map(|level| *level.unwrap_or(&levels[at]))
        };
        let [left, right] = pair(row.get(x.wrapping_sub(1)), row.get(x + 1));
        let [up, down] = pair(levels.get(at.wrapping_sub(width)), levels.get(at + width));
        Self::new(levels[at], [left, right, up, down], black)
    }

    /// About as bright as any neighbour, with a dark one beside it.
    #[inline(always)]
    pub(super) fn is_edge(self, step: f32) -> bool {
        (self.own > step + self.least.max(0.0))
            & (self.own >= 0.8 * self.most)
            & (self.least < 0.25 * self.own)
    }

    /// Far brighter than every neighbour.
    #[inline(always)]
    pub(super) fn is_spike(self, step: f32) -> bool {
        (self.own > self.most + 3.0 * step) & (self.most < 0.6 * self.own)
    }

    /// Dark among bright neighbours.
    #[inline(always)]
    pub(super) fn is_pit(self, step: f32) -> bool {
        (self.least > 3.0 * step) & (self.own < 0.25 * self.least)
    }
}

/// The least step between pixels that counts, for a background with this `noise`.
pub(super) fn least_step(noise: f32) -> f32 {
    NOISES * noise.max(1.0)
}

/// Shows `visit` each pixel that is an edge, a spike or a pit.
pub(super) fn each_sharp(
    levels: &[impl Level],
    width: usize,
    [black, step]: [f32; 2],
    mut visit: impl FnMut(usize, Cross),
) {
    let height = levels.len() / width;
    let mut is_sharp = vec![true; width];
    for y in 0..height {
        let row = |y: usize| &levels[y * width..][..width];
        // Only a row with light in it can have any.
        if vectorised(
            #[inline(always)]
            || brightest(row(y)),
        ) <= black + step
        {
            continue;
        }
        // The inside of a row is sifted in vectors, and what is left is looked at one by one.
        if width >= LANES + 2 && height >= 2 {
            let (up, down) =
                (if y == 0 { 1 } else { y - 1 }, if y + 1 == height { y - 1 } else { y + 1 });
            vectorised(
                #[inline(always)]
                || sift([row(up), row(y), row(down)], [black, step], &mut is_sharp),
            );
        }
        // Most rows have nothing sharp between their ends, and this first look vectorises.
        let inside = is_sharp.get(1..width - 1).unwrap_or_default();
        let stride = if inside.iter().fold(false, |any, &is| any | is) { 1 } else { width - 1 };
        for x in (0..width).step_by(stride.max(1)).filter(|&x| is_sharp[x]) {
            visit(y * width + x, Cross::at(levels, width, y * width + x, black));
        }
    }
}

#[inline(always)]
fn brightest<T: Level>(row: &[T]) -> f32 {
    row.iter().fold(T::default(), |most, &level| most.max(level)).real()
}

#[inline(always)]
fn sift([up, row, down]: [&[impl Level]; 3], [black, step]: [f32; 2], is_sharp: &mut [bool]) {
    for at in block_starts(row.len() - 2) {
        let (row, up, down) =
            (&row[at..][..LANES + 2], &up[at + 1..][..LANES], &down[at + 1..][..LANES]);
        for (x, is_sharp) in is_sharp[at + 1..][..LANES].iter_mut().enumerate() {
            let cross = Cross::new(row[x + 1], [row[x], row[x + 2], up[x], down[x]], black);
            *is_sharp = cross.is_edge(step) | cross.is_spike(step) | cross.is_pit(step);
        }
    }
}

/// The standard deviation of the background, from the steps between diagonal neighbours.
pub(super) fn noise(frames: &[&Frame]) -> f32 {
    let mut steps = Vec::new();
    for frame in frames.iter().step_by(frames.len().div_ceil(50).max(1)) {
        let (levels, width) = (frame.levels(), frame.format().width() as usize);
        let pairs = levels.iter().zip(levels.get(width + 1..).unwrap_or_default());
        let pairs = pairs.step_by((levels.len() / 1000) | 1);
        steps.extend(pairs.map(|(a, b)| f32::from(a.abs_diff(*b))));
    }
    if steps.is_empty() {
        return 0.0;
    }
    // Two thirds of a normal distribution lie within one standard deviation.
    quantile(&mut steps, 0.68) / std::f32::consts::SQRT_2
}
