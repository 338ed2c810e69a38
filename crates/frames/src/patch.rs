//! The square of a frame around the pool, at a resolution from which the crop can be sampled.

use crate::{Corrected, Optics};

/// Grey levels around the pool: binned, then smoothed, so that sampling them sparsely or at an
/// angle neither aliases nor depends on the angle. Beyond the frame's edge they are dark.
#[derive(Debug)]
pub(crate) struct Patch {
    optics: Optics,
    /// Camera pixels along one side of a patch pixel.
    bin: usize,
    smooth: bool,
    /// The pool's centre in the frame.
    pool_px: [f32; 2],
    side: usize,
    binned: Vec<f32>,
    smoothed: Vec<f32>,
}

impl Patch {
    /// A patch that reaches up to `reach_px` from the pool and will be sampled every `step_px`.
    pub(crate) fn new(optics: Optics, reach_px: f32, step_px: f32) -> Self {
        let bin = ((step_px / 2.0).round() as usize).max(1);
        let side = 2 * half_side(reach_px, bin);
        let dark = vec![optics.dark_level; side * side];
        let (smooth, pool_px) = (step_px / bin as f32 >= 1.4, [optics.pool_x_px, optics.pool_y_px]);
        Self { optics, bin, smooth, pool_px, side, binned: dark.clone(), smoothed: dark }
    }

    /// Takes what lies within `reach_px` of the pool in `frame`. The rest keeps stale levels.
    pub(crate) fn load(&mut self, frame: &Corrected, reach_px: f32) {
        self.pool_px = frame.pool.centre_px;
        // The loops below are compiled again for the widest vectors that the processor has.
        pulp::Arch::new().dispatch(
            #[inline(always)]
            || self.bin_and_smooth(frame, reach_px),
        );
    }

    /// The camera pixel at the top left corner.
    fn origin(&self) -> [isize; 2] {
        self.pool_px.map(|at| at as isize - (self.side / 2 * self.bin) as isize)
    }

    #[inline(always)]
    fn bin_and_smooth(&mut self, frame: &Corrected, reach_px: f32) {
        let (bin, side, width) = (self.bin, self.side, self.optics.width as usize);
        let margin = (side / 2).saturating_sub(half_side(reach_px, bin));
        let used = margin..side - margin;
        // The patch pixels that lie wholly inside the frame, and the camera pixel where they start.
        let inside = |origin: isize, len: u32| {
            let first = origin.min(0).unsigned_abs().div_ceil(bin).clamp(used.start, used.end);
            let end = ((len as isize - origin).max(0) as usize / bin).clamp(first, used.end);
            (first..end, (origin + (first * bin) as isize).max(0) as usize)
        };
        let (columns, left) = inside(self.origin()[0], self.optics.width);
        let (rows, top) = inside(self.origin()[1], self.optics.height);
        for row in used.clone() {
            let line = &mut self.binned[row * side..][..side];
            if !rows.contains(&row) {
                line[used.clone()].fill(self.optics.dark_level);
                continue;
            }
            line[used.start..columns.start].fill(self.optics.dark_level);
            line[columns.end..used.end].fill(self.optics.dark_level);
            let (target, y) = (&mut line[columns.clone()], top + (row - rows.start) * bin);
            let source = |y: usize| frame.levels.get(y * width + left..).unwrap_or_default();
            if bin == 1 {
                let offset = frame.offsets[y];
                for (value, &level) in target.iter_mut().zip(source(y)) {
                    *value = f32::from(level) - offset;
                }
                continue;
            }
            target.fill(-frame.offsets[y..y + bin].iter().sum::<f32>() / bin as f32);
            for y in y..y + bin {
                for (value, levels) in target.iter_mut().zip(source(y).chunks_exact(bin)) {
                    let sum: u32 = levels.iter().map(|&level| u32::from(level)).sum();
                    *value += sum as f32 / (bin * bin) as f32;
                }
            }
        }
        if self.smooth {
            for row in used.start..used.end - 1 {
                let line = |row: usize| &self.binned[row * side..][used.clone()];
                let (above, below) = (line(row), line(row + 1));
                let squares = above.iter().zip(&above[1..]).zip(below.iter().zip(&below[1..]));
                let target = &mut self.smoothed[row * side + used.start..];
                for (value, ((a, b), (c, d))) in target.iter_mut().zip(squares) {
                    *value = 0.25 * (a + b + c + d);
                }
            }
        }
    }

    /// The levels, row by row.
    pub(crate) fn levels(&self) -> &[f32] {
        if self.smooth { &self.smoothed } else { &self.binned }
    }

    pub(crate) fn side(&self) -> usize {
        self.side
    }

    /// Camera pixels from one level to the next.
    pub(crate) fn pitch_px(&self) -> f32 {
        self.bin as f32
    }

    /// The pool's centre as (column, row), where whole numbers are the centres of levels.
    pub(crate) fn centre(&self) -> [f32; 2] {
        // Smoothing puts each mean half a level down and to the right of where it is stored.
        let shift = if self.smooth { 1.0 } else { 0.5 };
        [0, 1].map(|axis| (self.pool_px[axis] - self.origin()[axis] as f32) / self.pitch_px() - shift)
    }

    /// Fills `line` with levels interpolated from `start` on, `step` apart.
    pub(crate) fn sample(&self, start: [f32; 2], step: [f32; 2], line: &mut [f32]) {
        // Fixed point splits a coordinate into index and fraction with a shift and a mask.
        const ONE: f32 = 65536.0;
        let ([mut x, mut y], [dx, dy]) =
            (start.map(|v| (v * ONE) as i32), step.map(|v| (v * ONE) as i32));
        let levels = self.levels();
        for value in line {
            let at = (y >> 16) as usize * self.side + (x >> 16) as usize;
            let fraction = [x, y].map(|v| (v & 0xffff) as f32 * (1.0 / ONE));
            *value = interpolate(&levels[at..], self.side, fraction);
            (x, y) = (x + dx, y + dy);
        }
    }
}

/// Patch pixels from the pool to an edge, with room for smoothing and interpolating.
fn half_side(reach_px: f32, bin: usize) -> usize {
    (reach_px / bin as f32).ceil() as usize + 3
}

/// The level that lies `[right, down]` from the first of `levels`, whose rows have this `side`.
#[inline(always)]
pub(crate) fn interpolate(levels: &[f32], side: usize, [right, down]: [f32; 2]) -> f32 {
    let square = &levels[..side + 2];
    let above = square[0] + right * (square[1] - square[0]);
    let below = square[side] + right * (square[side + 1] - square[side]);
    above + down * (below - above)
}
