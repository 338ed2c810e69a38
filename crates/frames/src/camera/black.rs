//! Follows the black level, at the frame's edges.

use crate::Optics;
use crate::levels::Level;
use crate::quantile::quantile;
use crate::vectors::{hold, vectorised};

/// The pool's light reaches this many of its diameters from its centre.
const LIGHT_DIAMETERS: f32 = 2.3;
/// The fewest and the most columns at each edge that tell a row's black level.
const COLUMNS: [usize; 2] = [4, 16];
/// The lit frames that are averaged where the pool's light reaches the edges.
const AVERAGED: f32 = 256.0;

/// The part of a frame that shows the black level.
#[derive(Debug, Clone, Copy)]
pub(super) struct Border {
    width: usize,
    /// Columns at each edge.
    columns: usize,
    /// Whether the pool's light stays clear of them.
    is_dark: bool,
    /// How far above the darker edge the mean of both may lie by noise alone.
    tolerance: f32,
}

impl Border {
    pub(super) fn new(optics: &Optics, noise: f32) -> Self {
        let to_edge = optics.pool_x_px.min(optics.width as f32 - optics.pool_x_px);
        let room = (to_edge - LIGHT_DIAMETERS * optics.pool_diameter_px()) as usize;
        let width = optics.width as usize;
        let columns = room.clamp(COLUMNS[0], COLUMNS[1]).min(width);
        let tolerance = noise / (columns as f32).sqrt();
        Self { width, columns, is_dark: room >= COLUMNS[0], tolerance }
    }

    /// Each row's level. A spark, a tail or text brightens one edge, and then the other counts.
    fn rows(self, levels: &[impl Level], rows: &mut [f32]) {
        vectorised(
            #[inline(always)]
            || match self.columns == COLUMNS[1] {
                // With a constant length, the compiler can use vectors.
                true => self.rows_by(COLUMNS[1], levels, rows),
                false => self.rows_by(self.columns, levels, rows),
            },
        );
    }

    #[inline(always)]
    fn rows_by(self, columns: usize, levels: &[impl Level], rows: &mut [f32]) {
        let share = 1.0 / columns as f32;
        for (level, row) in rows.iter_mut().zip(levels.chunks_exact(self.width)) {
            let (left, right) =
                (sum(&row[..columns]), sum(&row[self.width - columns..][..columns]));
            let (both, darker) = ((left + right) as f32, left.min(right) as f32);
            *level = hold(0.5 * share * both, share * darker + self.tolerance);
        }
    }

    /// The frame's level.
    pub(super) fn level(self, levels: &[impl Level]) -> f32 {
        let mut rows = vec![0.0; levels.len() / self.width];
        self.rows(levels, &mut rows);
        quantile(&mut rows, 0.5)
    }
}

#[inline(always)]
fn sum(levels: &[impl Level]) -> i32 {
    levels.iter().map(|level| level.whole()).sum()
}

/// How far the black level of one stream is above that in training.
#[derive(Debug)]
pub(super) struct BlackLevel {
    border: Border,
    trained: f32,
    pub(super) offset: f32,
    /// The lit frames in its mean.
    pub(super) frames: f32,
}

impl BlackLevel {
    pub(super) fn new(optics: &Optics, noise: f32, trained: f32) -> Self {
        Self { border: Border::new(optics, noise), trained, offset: 0.0, frames: 0.0 }
    }

    /// The offset of the frames so far.
    pub(super) fn offset(&self) -> f32 {
        self.offset
    }

    /// Finds the offset of each row. Sensors have noise along their rows, which goes with it.
    pub(super) fn measure(&mut self, levels: &[impl Level], offsets: &mut [f32]) {
        if self.border.is_dark {
            self.border.rows(levels, offsets);
            offsets.iter_mut().for_each(|level| *level -= self.trained);
            self.offset = offsets.iter().sum::<f32>() / offsets.len() as f32;
        } else {
            offsets.fill(self.offset);
        }
    }

    /// In a small frame the edges also follow the pool, so only their mean over many lit frames
    /// tells the black level.
    pub(super) fn average_lit(&mut self, levels: &[impl Level], offsets: &mut [f32]) {
        if !self.border.is_dark {
            self.frames = (self.frames + 1.0).min(AVERAGED);
            self.offset += (self.border.level(levels) - self.trained - self.offset) / self.frames;
            offsets.fill(self.offset);
        }
    }
}
