//! The part of a picture that the scan explains.
//!
//! A picture is turned to the scan and scaled to the expected pool, but not all in it turns and
//! scales along. The vapour that the gas carries off keeps its place in the camera, and so moves
//! around the picture with the scan's direction and looks larger beside a contour's small pool.

use std::iter::repeat_n;

use meltwatch_frames::Direction;
use meltwatch_frames::vectors::{gather, hold, round, vectorised};
use pulp::{Arch, Scalar, Simd, WithSimd};
use rayon::prelude::*;

use crate::intake::PreparedFrame;

/// The terms that each pixel is regressed on.
pub const TERMS: usize = 9;
/// The cells along one side of the backdrop, for each pixel along one side of a picture. A cell is
/// half as wide as a pixel, so the backdrop is half as wide again as the usual crop.
pub const CELLS_PER_PIXEL: usize = 3;
/// Fewer pictures than this are not worth waking another thread for.
const LEAST_PICTURES: usize = 128;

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
        let pairs = frames.par_iter().zip(pictures.par_chunks_exact_mut(pixels));
        let lit = pairs.with_min_len(LEAST_PICTURES).filter(|(frame, _)| !frame.is_missing);
        let scratch = || (BackdropCells::new(pixels.isqrt()), vec![0.0; pixels]);
        lit.for_each_init(scratch, |(cells, sums), (frame, picture)| {
            vectorised(
                #[inline(always)]
                || self.subtract(frame, cells.of(frame), sums, picture),
            );
        });
    }

    #[inline(always)]
    fn subtract(&self, frame: &PreparedFrame, cells: &[u32], sums: &mut [f32], picture: &mut [u8]) {
        let backdrop = &self.backdrop[..];
        gather(cells, sums, |cell| backdrop[cell]);
        let mut terms = Self::terms(frame);
        for (term, &[least, mean, most]) in terms.iter_mut().zip(&self.ranges) {
            *term = term.max(least).min(most) - mean;
        }
        Arch::new().dispatch(AddTerms { terms, slopes: &self.slopes, sums });
        for (level, sum) in picture.iter_mut().zip(&*sums) {
            *level = round(hold(f32::from(*level) - sum, 255.0)) as u8;
        }
    }

    /// Whether it is for pictures of so many `pixels`, or for none.
    pub(crate) fn fits(&self, pixels: usize) -> bool {
        let lengths = [self.backdrop.len(), self.ranges.len(), self.slopes.len()];
        self.slopes.is_empty()
            || lengths == [CELLS_PER_PIXEL.pow(2) * pixels, TERMS, TERMS * pixels]
    }
}

/// Adds each term's picture to `sums`, all in one pass.
struct AddTerms<'a> {
    terms: [f32; TERMS],
    slopes: &'a [f32],
    sums: &'a mut [f32],
}

impl WithSimd for AddTerms<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let pixels = self.sums.len();
        let slopes: [_; TERMS] =
            std::array::from_fn(|term| S::as_simd_f32s(&self.slopes[term * pixels..][..pixels]));
        let (sums, rest) = S::as_mut_simd_f32s(self.sums);
        add_terms(simd, self.terms, slopes.map(|(vectors, _)| vectors), sums);
        add_terms(Scalar, self.terms, slopes.map(|(_, rest)| rest), rest);
    }
}

#[inline(always)]
fn add_terms<S: Simd>(
    simd: S,
    terms: [f32; TERMS],
    slopes: [&[S::f32s]; TERMS],
    sums: &mut [S::f32s],
) {
    for (at, sum) in sums.iter_mut().enumerate() {
        for (term, slopes) in terms.into_iter().zip(slopes) {
            *sum = simd.mul_add_e_f32s(simd.splat_f32s(term), slopes[at], *sum);
        }
    }
}
