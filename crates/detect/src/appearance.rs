//! The part of a picture that the scan explains.
//!
//! A picture is turned to the scan and scaled to the expected pool, but not all in it turns and
//! scales along. The vapour that the gas carries off keeps its place in the camera, and so moves
//! around the picture with the scan's direction and looks larger beside a contour's small pool.

use std::array;
use std::iter::repeat_n;
use std::ops::Range;

use meltwatch_frames::Direction;
use meltwatch_frames::vectors::{gather, hold, round, vectorised};
use pulp::{Arch, Scalar, Simd, WithSimd};
use rayon::prelude::*;

use crate::intake::{LEAST_PICTURES, PreparedFrame};

/// The terms that each pixel is regressed on.
pub const TERMS: usize = 9;
/// The cells along one side of the backdrop, for each pixel along one side of a picture. A cell is
/// half as wide as a pixel, so the backdrop is half as wide again as the usual crop.
pub const CELLS_PER_PIXEL: usize = 3;
/// The pictures that share one pass over the slopes, which do not fit the first-level cache.
const GROUP: usize = 4;

/// What each pixel is expected to have above its mean. The default explains nothing.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Appearance {
    /// The grey levels that keep their place around the pool as the camera sees it, row by row.
    pub backdrop: Vec<f32>,
    /// For each term, its least, its mean and its greatest value in training.
    pub ranges: Vec<[f32; 3]>,
    /// For each term, a picture of the grey levels that one unit of it adds.
    pub slopes: Vec<f32>,
}

/// Finds the backdrop's cell under each pixel of a picture.
#[derive(Debug, Clone)]
pub struct BackdropCells {
    /// Each pixel's x and y, from the picture's centre.
    offsets: [Vec<f32>; 2],
    width: usize,
    cells: Vec<u32>,
}

impl BackdropCells {
    /// For pictures of this `side`.
    pub fn new(side: usize) -> Self {
        let line: Vec<_> = (0..side).map(|at| at as f32 - (side - 1) as f32 / 2.0).collect();
        let offsets = [line.repeat(side), line.iter().flat_map(|&y| repeat_n(y, side)).collect()];
        Self { offsets, width: CELLS_PER_PIXEL * side, cells: vec![0; side * side] }
    }

    /// The cells of the picture of `frame`. Beyond the backdrop's edge, that edge stands in.
    #[inline(always)]
    pub fn of(&mut self, frame: &PreparedFrame) -> &[u32] {
        let Direction { x: cos, y: sin } = frame.heading.scaled(2.0 * frame.zoom());
        let (last, width) = ((self.width - 1) as f32, self.width as u32);
        let place = |offset: f32| round(hold(0.5 * last + offset, last));
        for (cell, (x, y)) in
            self.cells.iter_mut().zip(self.offsets[0].iter().zip(&self.offsets[1]))
        {
            *cell = place(x * sin + y * cos) * width + place(x * cos - y * sin);
        }
        &self.cells
    }
}

impl Appearance {
    /// The harmonics of the heading, the zoom, their products, and the start of a track. The finer
    /// a term is, the smaller, so that it takes more data to give it weight.
    pub fn terms(frame: &PreparedFrame) -> [f32; TERMS] {
        let Direction { x: cos, y: sin } = frame.heading;
        let (cos2, sin2) = (0.5 * (cos * cos - sin * sin), cos * sin);
        let (zoom, start) = (4.0 * frame.zoom().ln(), 2.0 / (1.0 + frame.age as f32));
        [cos, sin, cos2, sin2, zoom, 0.5 * zoom * zoom, 0.5 * zoom * cos, 0.5 * zoom * sin, start]
    }

    /// Takes what the scan explains out of `pictures`, of which there is one for each of `frames`.
    pub fn remove(&self, frames: &[PreparedFrame], pictures: &mut [u8]) {
        let pixels = self.slopes.len() / TERMS;
        if pixels == 0 {
            return;
        }
        let groups = frames.par_chunks(GROUP).zip(pictures.par_chunks_mut(GROUP * pixels));
        let scratch = || (BackdropCells::new(pixels.isqrt()), vec![0.0; GROUP * pixels]);
        let subtract = |(cells, sums): &mut (_, Vec<_>), (frames, pictures)| {
            vectorised(
                #[inline(always)]
                || self.subtract(frames, cells, sums, pictures),
            );
        };
        groups.with_min_len(LEAST_PICTURES / GROUP).for_each_init(scratch, subtract);
    }

    #[inline(always)]
    fn subtract(
        &self,
        frames: &[PreparedFrame],
        cells: &mut BackdropCells,
        sums: &mut [f32],
        pictures: &mut [u8],
    ) {
        let (pixels, backdrop) = (sums.len() / GROUP, &self.backdrop[..]);
        let mut terms = [[0.0; TERMS]; GROUP];
        for ((frame, sums), terms) in frames.iter().zip(sums.chunks_mut(pixels)).zip(&mut terms) {
            gather(cells.of(frame), sums, |cell| backdrop[cell]);
            *terms = Self::terms(frame);
            for (term, &[least, mean, most]) in terms.iter_mut().zip(&self.ranges) {
                *term = term.max(least).min(most) - mean;
            }
        }
        Arch::new().dispatch(AddTerms { terms, slopes: &self.slopes, sums });
        let all = frames.iter().zip(pictures.chunks_mut(pixels).zip(sums.chunks(pixels)));
        for (_, (picture, sums)) in all.filter(|(frame, _)| !frame.is_missing) {
            for (level, sum) in picture.iter_mut().zip(sums) {
                *level = round(hold(f32::from(*level) - sum, 255.0)) as u8;
            }
        }
    }

    /// Whether it is for pictures of so many `pixels`, or for none.
    pub(crate) fn fits(&self, pixels: usize) -> bool {
        let lengths = [self.backdrop.len(), self.ranges.len(), self.slopes.len()];
        self.slopes.is_empty()
            || lengths == [CELLS_PER_PIXEL.pow(2) * pixels, TERMS, TERMS * pixels]
    }
}

/// Adds each term's picture to the `sums` of a group of pictures.
struct AddTerms<'a> {
    terms: [[f32; TERMS]; GROUP],
    slopes: &'a [f32],
    sums: &'a mut [f32],
}

impl WithSimd for AddTerms<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        let pixels = self.sums.len() / GROUP;
        let whole = pixels - pixels % S::F32_LANES;
        self.add(simd, 0..whole);
        self.add(Scalar, whole..pixels);
    }
}

impl AddTerms<'_> {
    #[inline(always)]
    fn add<S: Simd>(&mut self, simd: S, range: Range<usize>) {
        let pixels = self.sums.len() / GROUP;
        let slopes: [_; TERMS] =
            array::from_fn(|term| S::as_simd_f32s(&self.slopes[term * pixels..][range.clone()]).0);
        let mut pictures = self.sums.chunks_mut(pixels);
        let mut sums: [_; GROUP] = array::from_fn(|_| {
            S::as_mut_simd_f32s(&mut pictures.next().expect("a whole group")[range.clone()]).0
        });
        for at in 0..range.len() / S::F32_LANES {
            let mut values: [_; GROUP] = array::from_fn(|picture| sums[picture][at]);
            for (term, slopes) in slopes.iter().enumerate() {
                for (value, terms) in values.iter_mut().zip(&self.terms) {
                    *value = simd.mul_add_e_f32s(simd.splat_f32s(terms[term]), slopes[at], *value);
                }
            }
            sums.iter_mut().zip(values).for_each(|(sums, value)| sums[at] = value);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_number_of_pictures_lose_what_the_plain_formula_gives() {
        let wave = |len: usize| (0..len).map(|at| 9.0 * (1.7 * at as f32).sin()).collect();
        for (side, count) in [(5, 1), (9, 6), (12, 7)] {
            let (pixels, width) = (side * side, CELLS_PER_PIXEL * side);
            let (backdrop, slopes): (Vec<_>, Vec<_>) = (wave(width * width), wave(TERMS * pixels));
            let appearance = Appearance { backdrop, ranges: vec![[-0.7, 0.1, 0.8]; TERMS], slopes };
            let frame = |at: usize| PreparedFrame {
                heading: Direction { x: (0.3 + at as f32).cos(), y: (0.3 + at as f32).sin() },
                expected: 0.1 * at as f32,
                is_missing: at == 2,
                ..PreparedFrame::default()
            };
            let frames: Vec<_> = (0..count).map(frame).collect();
            let before: Vec<_> = (0..count * pixels).map(|at| (at * at % 251) as u8).collect();
            let mut after = before.clone();
            appearance.remove(&frames, &mut after);

            for (at, (&before, &after)) in before.iter().zip(&after).enumerate() {
                let (frame, pixel) = (&frames[at / pixels], at % pixels);
                let [x, y] =
                    [pixel % side, pixel / side].map(|at| at as f32 - 0.5 * (side - 1) as f32);
                let Direction { x: cos, y: sin } = frame.heading.scaled(2.0 * frame.zoom());
                let [column, row] = [x * cos - y * sin, x * sin + y * cos].map(|offset| {
                    ((0.5 * (width - 1) as f32 + offset).round() as usize).min(width - 1)
                });
                let terms =
                    Appearance::terms(frame).into_iter().enumerate().map(|(term, value)| {
                        (value.clamp(-0.7, 0.8) - 0.1) * appearance.slopes[term * pixels + pixel]
                    });
                let explained = appearance.backdrop[row * width + column] + terms.sum::<f32>();
                let expected = f32::from(before) - if frame.is_missing { 0.0 } else { explained };
                assert!((f32::from(after) - expected.clamp(0.0, 255.0)).abs() < 0.501, "{at}");
            }
        }
    }
}
