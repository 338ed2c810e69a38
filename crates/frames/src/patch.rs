//! The part of a frame around the pool, at a resolution from which the crop can be sampled.

use std::ops::Range;

use pulp::{Arch, Simd, WithSimd};

use crate::levels::{Level, Levels, Pixels};
use crate::vectors::{LANES, block_starts, fill_blocks, hold, round};
use crate::{Direction, Optics};

/// How far beyond a sampled place smoothing and interpolation reach, in patch pixels.
const MARGIN: f32 = 3.0;
/// The rows that are loaded with the same columns, which are found once for all of them.
const BAND: usize = 8;

/// A square around the pool, turned to a direction.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Square {
    pub(crate) centre_px: [f32; 2],
    pub(crate) half_side_px: f32,
    /// Of length 1.
    pub(crate) along: Direction,
}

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
    /// What is loaded, as rows and their columns.
    bands: Vec<(Range<usize>, Range<usize>)>,
    binned: Vec<f32>,
    smoothed: Vec<f32>,
}

impl Patch {
    /// A patch that reaches up to `reach_px` from the pool and will be sampled every `step_px`.
    pub(crate) fn new(optics: Optics, reach_px: f32, step_px: f32) -> Self {
        let bin = ((step_px / 2.0).round() as usize).max(1);
        let side = 2 * ((reach_px / bin as f32).ceil() + MARGIN) as usize;
        // The last band may run on beyond the last row, and a row's last block into the next row.
        let dark = vec![optics.dark_level; side * (side + BAND) + 2 * LANES];
        let (smooth, pool_px) = (step_px / bin as f32 >= 1.4, [optics.pool_x_px, optics.pool_y_px]);
        let (binned, smoothed) = (dark.clone(), dark);
        Self { optics, bin, smooth, pool_px, side, bands: Vec::new(), binned, smoothed }
    }

    /// Takes what lies under `square`. The rest keeps stale levels.
    #[inline(always)]
    pub(crate) fn load(&mut self, Levels { pixels, offsets }: Levels, square: Square) {
        self.pool_px = square.centre_px;
        self.cover(square);
        match pixels {
            Pixels::Bytes(pixels) => self.fill(pixels, offsets),
            Pixels::Words(pixels) => self.fill(pixels, offsets),
        }
    }

    #[inline(always)]
    fn fill<T: Level>(&mut self, pixels: &[T], offsets: &[f32]) {
        if self.smooth && self.bin == 1 {
            return self.smooth_pixels(pixels, offsets);
        }
        self.bin(pixels, offsets);
        if self.smooth {
            Arch::new().dispatch(Smoothing(self));
        }
    }

    /// The camera pixel at the top left corner.
    fn origin(&self) -> [isize; 2] {
        self.pool_px.map(|at| at as isize - (self.side / 2 * self.bin) as isize)
    }

    /// Finds the columns of each band that lie between both pairs of the square's edges.
    #[inline(always)]
    fn cover(&mut self, Square { half_side_px, along, .. }: Square) {
        let (half, [x, y]) = (half_side_px / self.pitch_px() + MARGIN, self.centre());
        let edges = [[along.x, along.y], [along.y, -along.x]].map(|[across, down]| {
            let inverse = 1.0 / across.abs().max(1e-3).copysign(across);
            (-down * inverse, half * inverse.abs())
        });
        let (reach, side) = (half * (along.x.abs() + along.y.abs()), self.side as f32);
        let span = |from: f32, to: f32| {
            let [from, end] = [from - 0.5, to + 0.5].map(|at| round(hold(at, side)) as usize);
            from.min(end)..end
        };
        let (rows, half_band) = (span(y - reach, y + reach), (BAND - 1) as f32 / 2.0);
        self.bands.clear();
        for first in rows.clone().step_by(BAND) {
            let below = first as f32 + half_band - y;
            let [a, b] =
                edges.map(|(slope, width)| (slope * below, width + slope.abs() * half_band));
            let (from, to) = ((a.0 - a.1).max(b.0 - b.1), (a.0 + a.1).min(b.0 + b.1));
            self.bands.push((first..rows.end.min(first + BAND), span(x + from, x + to)));
        }
    }

    #[inline(always)]
    fn bin<T: Level>(&mut self, pixels: &[T], offsets: &[f32]) {
        let (bin, side, width) = (self.bin, self.side, self.optics.width as usize);
        let [left, top] = self.origin();
        // The patch pixels that lie wholly inside the frame.
        let inside = |origin: isize, len: u32| {
            origin.min(0).unsigned_abs().div_ceil(bin)
                ..(len as isize - origin).max(0) as usize / bin
        };
        let (columns, rows) = (inside(left, self.optics.width), inside(top, self.optics.height));
        for (row, span) in spans(&self.bands) {
            let line = &mut self.binned[row * side..][..side];
            let seen = span.start.max(columns.start)..span.end.min(columns.end);
            if seen != *span || !rows.contains(&row) {
                line[span.clone()].fill(self.optics.dark_level);
            }
            if seen.is_empty() || !rows.contains(&row) {
                continue;
            }
            let [x, y] = [(left, seen.start), (top, row)]
                .map(|(origin, at)| (origin + (at * bin) as isize) as usize);
            let (target, source) = (&mut line[seen], |y: usize| &pixels[y * width + x..]);
            if bin == 1 {
                subtract(&source(y)[..target.len()], offsets[y], target);
                continue;
            }
            target.fill(-offsets[y..y + bin].iter().sum::<f32>() / bin as f32);
            for y in y..y + bin {
                match bin {
                    // With a constant length, the compiler can use vectors.
                    2 => add_bins(source(y), 2, target),
                    3 => add_bins(source(y), 3, target),
                    4 => add_bins(source(y), 4, target),
                    _ => add_bins(source(y), bin, target),
                }
            }
        }
    }

    /// Smooths straight from the camera's integers, which is the usual case.
    #[inline(always)]
    fn smooth_pixels<T: Level>(&mut self, pixels: &[T], offsets: &[f32]) {
        let Optics { width, dark_level, .. } = self.optics;
        let ([left, top], width) = (self.origin(), width as isize);
        let (side, column) = (self.side, |x: isize| (x - left) as usize);
        for (rows, span) in &self.bands {
            let band = Band::new(top + rows.start as isize, &self.optics, offsets);
            let lines = &mut self.smoothed[rows.start * side..][..BAND * side];
            let (from, to) = (left + span.start as isize, left + span.end as isize);
            let (first, end) = (from.max(0), to.min(width - 1));
            match (end - first).max(0) as usize {
                len @ LANES.. => {
                    for x in block_starts(len).map(|at| first + at as isize) {
                        band.smooth::<T, LANES>(
                            &pixels[x as usize..],
                            &mut lines[column(x)..],
                            side,
                        );
                    }
                }
                _ => {
                    for x in first..end {
                        band.smooth::<T, 1>(&pixels[x as usize..], &mut lines[column(x)..], side);
                    }
                }
            }
            for (edge, x, beyond) in
                [(-1, 0, from..to.min(-1)), (width - 1, width - 1, from.max(width)..to)]
            {
                if !beyond.is_empty() {
                    let beyond = column(beyond.start)..column(beyond.end);
                    lines.chunks_mut(side).for_each(|line| line[beyond.clone()].fill(dark_level));
                }
                if (from..to).contains(&edge) {
                    band.smooth_edge(
                        &pixels[x as usize..],
                        &mut lines[column(edge)..],
                        side,
                        dark_level,
                    );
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
        [0, 1]
            .map(|axis| (self.pool_px[axis] - self.origin()[axis] as f32) / self.pitch_px() - shift)
    }
}

/// Each row with its columns.
#[inline(always)]
fn spans(bands: &[(Range<usize>, Range<usize>)]) -> impl Iterator<Item = (usize, &Range<usize>)> {
    bands.iter().flat_map(|(rows, columns)| rows.clone().map(move |row| (row, columns)))
}

/// Takes the mean of each square of four binned levels.
struct Smoothing<'a>(&'a mut Patch);

impl WithSimd for Smoothing<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Patch { bands, side, binned, smoothed, .. } = self.0;
        for (row, span) in spans(bands) {
            let (first, len) =
                (row * *side + span.start, span.len().next_multiple_of(S::F32_LANES));
            let [a, b, c, d] =
                [0, 1, *side, *side + 1].map(|to| S::as_simd_f32s(&binned[first + to..][..len]).0);
            let means = S::as_mut_simd_f32s(&mut smoothed[first..][..len]).0;
            for (mean, ((&a, &b), (&c, &d))) in
                means.iter_mut().zip(a.iter().zip(b).zip(c.iter().zip(d)))
            {
                let sum = simd.add_f32s(simd.add_f32s(simd.add_f32s(a, b), c), d);
                *mean = simd.mul_f32s(sum, simd.splat_f32s(0.25));
            }
        }
    }
}

/// How the rows of a band come from the frame's.
struct Band {
    /// Where each row of the frame starts, or the nearest one inside it.
    starts: [usize; BAND + 1],
    /// For each row, the gain and the bias that make a mean of the sum of four pixels.
    scales: [[f32; 2]; BAND],
}

impl Band {
    /// Its first row is the frame's row `top`.
    #[inline(always)]
    fn new(top: isize, optics: &Optics, offsets: &[f32]) -> Self {
        let height = optics.height as isize;
        let inside = |y: isize| y.max(0).min(height - 1) as usize;
        let mut band = Self { starts: [0; BAND + 1], scales: [[0.0; 2]; BAND] };
        for (start, y) in band.starts.iter_mut().zip(top..) {
            *start = inside(y) * optics.width as usize;
        }
        for (scale, y) in band.scales.iter_mut().zip(top..) {
            // At an edge of the frame, half of a square of four pixels is dark.
            let half = |y: isize| if (0..height).contains(&y) { 0.5 } else { 0.0 };
            let share = half(y) + half(y + 1);
            let offset = 0.5 * (offsets[inside(y)] + offsets[inside(y + 1)]);
            *scale = [0.25 * share, (1.0 - share) * optics.dark_level - share * offset];
        }
        band
    }

    /// Fills the first `N` columns of `lines`, which are `side` apart, from those of `pixels`.
    #[inline(always)]
    fn smooth<T: Level, const N: usize>(&self, pixels: &[T], lines: &mut [f32], side: usize) {
        let mut above = pair_sums::<T, N>(&pixels[self.starts[0]..][..N + 1]);
        for (row, [gain, bias]) in self.scales.into_iter().enumerate() {
            let below = pair_sums::<T, N>(&pixels[self.starts[row + 1]..][..N + 1]);
            let mut means = [0.0; N];
            for lane in 0..N {
                means[lane] = gain * (above[lane] + below[lane]) as f32 + bias;
            }
            lines[row * side..][..N].copy_from_slice(&means);
            above = below;
        }
    }

    /// The same for a column that lies half beyond the frame's edge.
    #[inline(always)]
    fn smooth_edge<T: Level>(&self, pixels: &[T], lines: &mut [f32], side: usize, dark_level: f32) {
        for (row, [gain, bias]) in self.scales.into_iter().enumerate() {
            let sum = pixels[self.starts[row]].whole() + pixels[self.starts[row + 1]].whole();
            lines[row * side] = gain * sum as f32 + 0.5 * (bias + dark_level);
        }
    }
}

/// The sum of each pixel and the next.
#[inline(always)]
fn pair_sums<T: Level, const N: usize>(pixels: &[T]) -> [i32; N] {
    let mut sums = [0; N];
    for lane in 0..N {
        sums[lane] = pixels[lane].whole() + pixels[lane + 1].whole();
    }
    sums
}

#[inline(always)]
fn subtract<T: Level>(source: &[T], offset: f32, target: &mut [f32]) {
    if target.len() < LANES {
        target.iter_mut().zip(source).for_each(|(to, &level)| *to = level.real() - offset);
        return;
    }
    fill_blocks(
        target,
        #[inline(always)]
        |at| {
            let mut values = [0.0; LANES];
            for (value, &level) in values.iter_mut().zip(&source[at..][..LANES]) {
                *value = level.real() - offset;
            }
            values
        },
    );
}

#[inline(always)]
fn add_bins<T: Level>(source: &[T], bin: usize, target: &mut [f32]) {
    for (value, levels) in target.iter_mut().zip(source.chunks_exact(bin)) {
        let sum: i32 = levels.iter().map(|&level| level.whole()).sum();
        *value += sum as f32 / (bin * bin) as f32;
    }
}
