//! The square of a frame around the pool, at a resolution from which the crop can be sampled.

use crate::{Frame, FrameError, Optics, PixelFormat};

/// Grey levels around the pool: binned, then smoothed, so that sampling them sparsely or at an
/// angle neither aliases nor depends on the angle. Beyond the frame's edge they are dark.
#[derive(Debug)]
pub(crate) struct Patch {
    optics: Optics,
    /// Camera pixels along one side of a patch pixel.
    bin: usize,
    smooth: bool,
    /// The camera pixel at the top left corner.
    origin: [isize; 2],
    side: usize,
    binned: Vec<f32>,
    smoothed: Vec<f32>,
    unpacked: Vec<u16>,
}

impl Patch {
    /// A patch that reaches `reach_px` from the pool and will be sampled every `step_px`.
    pub(crate) fn new(optics: Optics, reach_px: f32, step_px: f32) -> Self {
        let bin = ((step_px / 2.0).round() as usize).max(1);
        let half = (reach_px / bin as f32).ceil() as usize + 3;
        let side = 2 * half;
        let origin =
            [optics.pool_x_px, optics.pool_y_px].map(|at| at as isize - (half * bin) as isize);
        let dark = vec![optics.dark_level; side * side];
        let smooth = step_px / bin as f32 >= 1.4;
        Self {
            optics,
            bin,
            smooth,
            origin,
            side,
            binned: dark.clone(),
            smoothed: dark,
            unpacked: Vec::new(),
        }
    }

    /// Takes the patch from `frame` if that is lit, and says whether it is.
    pub(crate) fn load(&mut self, frame: &Frame) -> Result<bool, FrameError> {
        let format = frame.format();
        self.optics.check_format(format)?;
        if format.pixels() == PixelFormat::Mono8 {
            return Ok(self.load_pixels(frame.data()));
        }
        let mut levels = std::mem::take(&mut self.unpacked);
        levels.clear();
        format.pixels().unpack(frame.data(), &mut levels);
        self.optics.check_depth(format, levels.iter().copied().fold(0, u16::max).into())?;
        let lit = self.load_pixels(&levels);
        self.unpacked = levels;
        Ok(lit)
    }

    fn load_pixels<T: Copy + Into<u32> + Into<f32>>(&mut self, pixels: &[T]) -> bool {
        // The loops below are compiled again for the widest vectors that the processor has.
        pulp::Arch::new().dispatch(
            #[inline(always)]
            || self.bin_and_smooth(pixels),
        )
    }

    #[inline(always)]
    fn bin_and_smooth<T: Copy + Into<u32> + Into<f32>>(&mut self, pixels: &[T]) -> bool {
        if !self.optics.has_pool(pixels, Into::into) {
            return false;
        }
        let (bin, width) = (self.bin, self.optics.width as usize);
        // The patch pixels that lie wholly inside the frame, and the camera pixel where they start.
        let inside = |origin: isize, len: u32| {
            let first = (origin.min(0).unsigned_abs()).div_ceil(bin);
            let end = ((len as isize - origin) as usize / bin).clamp(first, self.side.max(first));
            (first..end, (origin + (first * bin) as isize) as usize)
        };
        let (columns, left) = inside(self.origin[0], self.optics.width);
        let (rows, top) = inside(self.origin[1], self.optics.height);
        for (y, row) in rows.enumerate() {
            let target = &mut self.binned[row * self.side..][columns.clone()];
            let source = |line: usize| {
                pixels.get((top + y * bin + line) * width + left..).unwrap_or_default()
            };
            if bin == 1 {
                for (value, &pixel) in target.iter_mut().zip(source(0)) {
                    *value = pixel.into();
                }
                continue;
            }
            target.fill(0.0);
            for line in 0..bin {
                for (value, pixels) in target.iter_mut().zip(source(line).chunks_exact(bin)) {
                    let sum: u32 = pixels.iter().map(|&pixel| Into::<u32>::into(pixel)).sum();
                    *value += sum as f32 / (bin * bin) as f32;
                }
            }
        }
        if self.smooth {
            let (above, below) = (&self.binned, &self.binned[self.side..]);
            let squares = above.iter().zip(&above[1..]).zip(below.iter().zip(&below[1..]));
            for (value, ((a, b), (c, d))) in self.smoothed.iter_mut().zip(squares) {
                *value = 0.25 * (a + b + c + d);
            }
        }
        true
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
        let pool = [self.optics.pool_x_px, self.optics.pool_y_px];
        [0, 1].map(|axis| (pool[axis] - self.origin[axis] as f32) / self.pitch_px() - shift)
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
            let square = &levels[at..at + self.side + 2];
            let [right, down] = [x, y].map(|v| (v & 0xffff) as f32 * (1.0 / ONE));
            let above = square[0] + right * (square[1] - square[0]);
            let below = square[self.side] + right * (square[self.side + 1] - square[self.side]);
            *value = above + down * (below - above);
            (x, y) = (x + dx, y + dy);
        }
    }
}
