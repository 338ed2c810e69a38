//! Replaces bad pixels by what lies beside them.

use super::sharpness::{self, each_sharp, least_step};
use crate::Frame;
use crate::quantile::quantile;

/// Bad pixels with this many others near them are text or a counter. Those change, so all within
/// `MARGIN` of them is masked too.
const CROWD: usize = 4;
const MARGIN: usize = 3;
/// A survey masks what is sharp in this share of its frames, if it has this many.
const SURVEY: (f32, usize) = (0.2, 12);

/// A masked pixel, and the two good ones that it lies between.
#[derive(Debug, Clone, Copy)]
struct Fill {
    at: usize,
    from: [usize; 2],
    /// The second one's share.
    share: f32,
}

/// The pixels of a camera that are not to be believed.
#[derive(Debug, Clone, Default)]
pub(crate) struct Mask {
    covered: Vec<bool>,
    fills: Vec<Fill>,
}

impl Mask {
    /// Masks the `bad` pixels of a frame of `[width, height]`.
    pub(super) fn new(bad: &[usize], [width, height]: [usize; 2]) -> Self {
        let mut is_bad = vec![false; width * height];
        bad.iter().for_each(|&at| is_bad[at] = true);
        let mut covered = is_bad.clone();
        for &at in bad {
            let around = |reach| square(at, reach, [width, height]);
            // Cameras put their counters in the first or the last row.
            let in_outer_row = at < width || at >= width * (height - 1);
            if in_outer_row || around(MARGIN + 1).filter(|&near| is_bad[near]).count() > CROWD {
                around(MARGIN).for_each(|near| covered[near] = true);
            }
        }
        let masked = (0..covered.len()).filter(|&at| covered[at]);
        Self { fills: masked.filter_map(|at| fill(at, &covered, width)).collect(), covered }
    }

    /// Masks what is sharp in many of a sample of frames, which all have one size.
    pub(crate) fn survey(frames: &[&Frame]) -> Self {
        if frames.len() < SURVEY.1 {
            return Self::default();
        }
        let format = frames[0].format();
        let size = [format.width() as usize, format.height() as usize];
        let (noise, share) = (sharpness::noise(frames), 1.0 / frames.len() as f32);
        let mut mean = vec![0.0; size[0] * size[1]];
        for frame in frames {
            let pixels = mean.iter_mut().zip(frame.levels());
            pixels.for_each(|(mean, level)| *mean += share * f32::from(level));
        }
        let (black, step) = (quantile(mean.clone(), 0.3), least_step(noise));
        let mut sharp = vec![0.0; mean.len()];
        for frame in frames {
            each_sharp(&frame.levels(), size[0], [black, step], |at, cross| {
                sharp[at] += if cross.is_edge(step) { share } else { 0.0 };
            });
        }
        if sharp.iter().all(|&share| share < SURVEY.0) {
            return Self::default();
        }
        // A pool of only a few pixels is sharp as well.
        mean.iter_mut().for_each(|mean| *mean -= black);
        pool_in(&mean, size, noise).for_each(|at| sharp[at] = 0.0);
        Self::new(&(0..sharp.len()).filter(|&at| sharp[at] >= SURVEY.0).collect::<Vec<_>>(), size)
    }

    /// The pixels that are replaced.
    pub(super) fn len(&self) -> usize {
        self.fills.len()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.fills.is_empty()
    }

    pub(super) fn covers(&self, at: usize) -> bool {
        self.covered.get(at).is_some_and(|&covered| covered)
    }

    pub(super) fn apply(&self, levels: &mut [u16]) {
        for &Fill { at, from, share } in &self.fills {
            let [first, second] = from.map(|at| f32::from(levels[at]));
            levels[at] = (first + share * (second - first) + 0.5) as u16;
        }
    }

    /// The levels of `frame` with the mask applied.
    pub(crate) fn levels(&self, frame: &Frame) -> Vec<u16> {
        let mut levels = frame.levels();
        self.apply(&mut levels);
        levels
    }
}

/// The pixels within `reach` of `at` in both directions.
fn square(at: usize, reach: usize, [width, height]: [usize; 2]) -> impl Iterator<Item = usize> {
    let span = move |at: usize, side: usize| at.saturating_sub(reach)..(at + reach + 1).min(side);
    span(at / width, height).flat_map(move |y| span(at % width, width).map(move |x| y * width + x))
}

/// Along the row, which shares its noise, unless the way across is much shorter.
fn fill(at: usize, covered: &[bool], width: usize) -> Option<Fill> {
    let (x, y, height) = (at % width, at / width, covered.len() / width);
    let along = |stride: usize, before: usize, after: usize| {
        let back = (1..=before).find(|steps| !covered[at - steps * stride]);
        let on = (1..=after).find(|steps| !covered[at + steps * stride]);
        let (first, second) =
            (back.map(|steps| at - steps * stride), on.map(|steps| at + steps * stride));
        let (back, on) = (back.or(on)?, on.or(back)?);
        let from = [first.or(second)?, second.or(first)?];
        Some((back + on, Fill { at, from, share: back as f32 / (back + on) as f32 }))
    };
    let ways = [
        along(1, x, width - 1 - x),
        along(width, y, height - 1 - y).map(|(len, fill)| (2 * len, fill)),
    ];
    ways.into_iter().flatten().min_by_key(|&(len, _)| len).map(|(_, fill)| fill)
}

/// The pixels around the pool in a `mean` of frames. Unlike text, a pool has a halo, so it fills
/// the largest square with light.
fn pool_in(mean: &[f32], size: [usize; 2], noise: f32) -> impl Iterator<Item = usize> + use<> {
    let brightest = |reach: usize| {
        let darkest = |at| square(at, reach, size).map(|near| mean[near]).fold(f32::MAX, f32::min);
        let inside =
            (0..mean.len()).filter(|&at| square(at, reach, size).count() > (2 * reach).pow(2));
        let squares = inside.filter(|&at| mean[at] > noise).map(|at| (at, darkest(at)));
        squares.filter(|&(_, light)| light > noise).max_by(|a, b| a.1.total_cmp(&b.1))
    };
    let pool = [3, 2, 1].into_iter().find_map(brightest).map(|(centre, _)| {
        let bright =
            |reach| square(centre, reach, size).filter(|&at| mean[at] > 0.3 * mean[centre]).count();
        let reach = (1..size[0].max(size[1])).find(|&reach| bright(reach + 1) == bright(reach));
        (centre, reach.unwrap_or(0) + MARGIN)
    });
    pool.into_iter().flat_map(move |(centre, reach)| square(centre, reach, size))
}
