//! The light that keeps its place in the camera.
//!
//! A picture is turned to the scan and scaled to the expected pool, but not all in it turns and
//! scales along. The vapour that the gas carries off keeps its place in the camera, and so moves
//! around the picture with the scan's direction and looks larger beside a contour's small pool.

use std::iter::repeat_n;

use meltwatch_frames::Direction;
use meltwatch_frames::vectors::{gather, hold, round, vectorised};
use rayon::prelude::*;

use super::{LEAST_PICTURES, PreparedFrame};

/// The cells along one side of the backdrop, for each pixel along one side of a picture. A cell is
/// half as wide as a pixel, so the backdrop is half as wide again as the usual crop.
pub const CELLS_PER_PIXEL: usize = 3;

/// The grey levels around the pool as the camera sees it, row by row. The default is none.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Backdrop(pub Vec<f32>);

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

impl Backdrop {
    /// Takes it out of `pictures`, of which there is one for each of `frames`.
    pub fn remove(&self, frames: &[PreparedFrame], pictures: &mut [u8]) {
        self.remove_with(frames, pictures, |_, _| {});
    }

    /// The same, with whatever `more` adds to a frame's levels of it.
    pub(crate) fn remove_with(
        &self,
        frames: &[PreparedFrame],
        pictures: &mut [u8],
        more: impl Fn(&PreparedFrame, &mut [f32]) + Sync,
    ) {
        let (pixels, backdrop) = (self.0.len() / CELLS_PER_PIXEL.pow(2), &self.0[..]);
        if pixels == 0 {
            return;
        }
        let scratch = || (BackdropCells::new(pixels.isqrt()), vec![0.0; pixels]);
        let subtract = |(cells, levels): &mut (BackdropCells, Vec<f32>),
                        (frame, picture): (_, &mut [u8])| {
            vectorised(
                #[inline(always)]
                || {
                    gather(cells.of(frame), levels, |cell| backdrop[cell]);
                    more(frame, levels);
                    for (level, less) in picture.iter_mut().zip(&*levels) {
                        *level = round(hold(f32::from(*level) - less, 255.0)) as u8;
                    }
                },
            );
        };
        let all =
            frames.par_iter().zip(pictures.par_chunks_mut(pixels)).with_min_len(LEAST_PICTURES);
        all.filter(|(frame, _)| !frame.is_missing).for_each_init(scratch, subtract);
    }

    /// Whether it is for pictures of so many `pixels`, or for none.
    pub(crate) fn fits(&self, pixels: usize) -> bool {
        [0, CELLS_PER_PIXEL.pow(2) * pixels].contains(&self.0.len())
    }
}
