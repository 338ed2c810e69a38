//! The part of a picture that the scan explains.
//!
//! A picture is turned to the scan and scaled to the expected pool, but not all in it turns and
//! scales along. The vapour that the gas carries off keeps its place in the camera, and so moves
//! around the picture with the scan's direction and looks larger beside a contour's small pool.

use meltwatch_frames::Direction;
use meltwatch_frames::vectors::vectorised;
use rayon::prelude::*;

use crate::intake::PreparedFrame;

/// The terms that each pixel is regressed on.
pub const TERMS: usize = 13;
/// Fewer pictures than this are not worth waking another thread for.
const LEAST_PICTURES: usize = 128;

/// A linear model of each pixel. The default explains nothing.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Appearance {
    /// For each term, its least, its mean and its greatest value in training.
    pub ranges: Vec<[f32; 3]>,
    /// For each term, a picture of the grey levels that one unit of it adds.
    pub slopes: Vec<f32>,
}

impl Appearance {
    /// The harmonics of the heading, the zoom, their products, and the start of a track. The finer
    /// a term is, the smaller, so that it takes more data to give it weight.
    pub fn terms(frame: &PreparedFrame) -> [f32; TERMS] {
        let Direction { x: cos, y: sin } = frame.heading;
        let (cos2, sin2) = (cos * cos - sin * sin, 2.0 * cos * sin);
        let (cos3, sin3) = (cos2 * cos - sin2 * sin, sin2 * cos + cos2 * sin);
        let (zoom, start) = (4.0 * frame.zoom().ln(), 2.0 / (1.0 + frame.age as f32));
        let mut terms = [zoom; TERMS];
        let turned = [cos, sin, 0.6 * cos2, 0.6 * sin2];
        terms[1..5].copy_from_slice(&turned);
        terms[5..9].copy_from_slice(&turned.map(|term| 0.7 * zoom * term));
        terms[9..].copy_from_slice(&[0.4 * cos3, 0.4 * sin3, 0.5 * zoom * zoom, start]);
        terms
    }

    /// Takes what the scan explains out of `pictures`, of which there is one for each of `frames`.
    pub fn remove(&self, frames: &[PreparedFrame], pictures: &mut [u8]) {
        let pixels = self.slopes.len() / TERMS;
        if pixels == 0 {
            return;
        }
        let pairs = frames.par_iter().zip(pictures.par_chunks_exact_mut(pixels));
        pairs.with_min_len(LEAST_PICTURES).for_each(|(frame, picture)| {
            let mut terms = Self::terms(frame);
            for (term, &[least, mean, most]) in terms.iter_mut().zip(&self.ranges) {
                *term = term.max(least).min(most) - mean;
            }
            if !frame.is_missing {
                vectorised(
                    #[inline(always)]
                    || self.subtract(terms, picture),
                );
            }
        });
    }

    #[inline(always)]
    fn subtract(&self, terms: [f32; TERMS], picture: &mut [u8]) {
        const BLOCK: usize = 320;
        let pixels = picture.len();
        for (first, levels) in (0..).step_by(BLOCK).zip(picture.chunks_mut(BLOCK)) {
            let mut sums = [0.0; BLOCK];
            for (term, slopes) in terms.iter().zip(self.slopes.chunks_exact(pixels)) {
                sums.iter_mut().zip(&slopes[first..]).for_each(|(sum, slope)| *sum += term * slope);
            }
            for (level, sum) in levels.iter_mut().zip(&sums) {
                // Adding 2²³ rounds into the low bits. Unlike `as u8`, that vectorises.
                *level =
                    ((f32::from(*level) - sum).clamp(0.0, 255.0) + 8_388_608.0).to_bits() as u8;
            }
        }
    }

    /// Whether it is for pictures of so many `pixels`, or for none.
    pub(crate) fn fits(&self, pixels: usize) -> bool {
        self.slopes.is_empty() || (self.ranges.len(), self.slopes.len()) == (TERMS, TERMS * pixels)
    }
}
