//! The part of a frame around the pool, at a resolution from which the crop can be sampled.

use std::ops::Range;

use pulp::{Arch, Simd, WithSimd};

use crate::levels::{Level, Levels, Pixels};
use crate::vectors::{LANES, fill_blocks, hold, round};
use crate::{Direction, Optics};

/// How far beyond a sampled place smoothing and interpolation reach, in patch pixels.
const MARGIN: f32 = 3.0;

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
    /// The rows that are loaded, each with its columns.
    spans: Vec<(usize, Range<usize>)>,
    binned: Vec<f32>,
    smoothed: Vec<f32>,
}

impl Patch {
    /// A patch that reaches up to `reach_px` from the pool and will be sampled every `step_px`.
    pub(crate) fn new(optics: Optics, reach_px: f32, step_px: f32) -> Self {
        let bin = ((step_px / 2.0).round() as usize).max(1);
        let side = 2 * ((reach_px / bin as f32).ceil() + MARGIN) as usize;
        // A row's last block may run on into the next row, and so may the last row's.
        let dark = vec![optics.dark_level; side * (side + 1) + 2 * LANES];
        let (smooth, pool_px) = (step_px / bin as f32 >= 1.4, [optics.pool_x_px, optics.pool_y_px]);
        let (binned, smoothed) = (dark.clone(), dark);
        Self { optics, bin, smooth, pool_px, side, spans: Vec::new(), binned, smoothed }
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

    /// Finds the columns of each row that lie between both pairs of the square's edges.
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
        self.spans.clear();
        for row in span(y - reach, y + reach) {
            let [a, b] = edges.map(|(slope, width)| (x + slope * (row as f32 - y), width));
            self.spans.push((row, span((a.0 - a.1).max(b.0 - b.1), (a.0 + a.1).min(b.0 + b.1))));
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
        for (row, span) in &self.spans {
            let line = &mut self.binned[row * side..][..side];
            let seen = span.start.max(columns.start)..span.end.min(columns.end);
            if seen != *span || !rows.contains(row) {
                line[span.clone()].fill(self.optics.dark_level);
            }
            if seen.is_empty() || !rows.contains(row) {
                continue;
            }
            let [x, y] = [(left, seen.start), (top, *row)]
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
        let Optics { width, height, dark_level, .. } = self.optics;
        let ([left, top], width, height) = (self.origin(), width as isize, height as isize);
        for (row, span) in &self.spans {
            let (line, y) = (&mut self.smoothed[row * self.side..], top + *row as isize);
            let (from, to) = (left + span.start as isize, left + span.end as isize);
            if !(-1..height).contains(&y) || to < 0 || from >= width {
                line[span.clone()].fill(dark_level);
                continue;
            }
            // At an edge of the frame, half of a square of four pixels is dark.
            let rows = [y.max(0) as usize, (y + 1).min(height - 1) as usize];
            let share = if rows[0] == rows[1] { 0.5 } else { 1.0 };
            let offset = 0.5 * (offsets[rows[0]] + offsets[rows[1]]);
            let (gain, bias) = (0.25 * share, (1.0 - share) * dark_level - share * offset);
            let at = |x: isize| rows.map(|y| &pixels[y * width as usize + x as usize..]);
            let edge = |x: isize| {
                let [above, below] = at(x).map(|row| row[0].whole());
                gain * (above + below) as f32 + 0.5 * (bias + dark_level)
            };
            let column = |x: isize| (x - left) as usize;

            let first = from.max(0);
            let len = (to.min(width - 1) - first).max(0) as usize;
            mean_of_four(at(first), [gain, bias], len, &mut line[column(first)..]);
            if from < 0 {
                line[span.start..column(-1)].fill(dark_level);
                line[column(-1)] = edge(0);
            }
            if to >= width {
                line[column(width - 1)] = edge(width - 1);
                line[column(width)..span.end].fill(dark_level);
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

/// Takes the mean of each square of four binned levels.
struct Smoothing<'a>(&'a mut Patch);

impl WithSimd for Smoothing<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Patch { spans, side, binned, smoothed, .. } = self.0;
        for (row, span) in &*spans {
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

/// Fills at least `len` values of `target`. It goes on to a whole block where the frame does.
#[inline(always)]
fn mean_of_four<T: Level>(
    [above, below]: [&[T]; 2],
    [gain, bias]: [f32; 2],
    len: usize,
    target: &mut [f32],
) {
    let whole = len.next_multiple_of(LANES);
    if below.len() <= whole {
        for (at, mean) in target[..len].iter_mut().enumerate() {
            let square = [above[at], above[at + 1], below[at], below[at + 1]];
            *mean = gain * square.map(Level::whole).iter().sum::<i32>() as f32 + bias;
        }
        return;
    }
    let [a, b, c, d] = [above, &above[1..], below, &below[1..]]
        .map(|levels| levels[..whole].as_chunks::<LANES>().0);
    let blocks = a.iter().zip(b).zip(c.iter().zip(d));
    for (target, ((a, b), (c, d))) in target[..whole].as_chunks_mut().0.iter_mut().zip(blocks) {
        let mut means = [0.0; LANES];
        for lane in 0..LANES {
            let sum = a[lane].whole() + b[lane].whole() + c[lane].whole() + d[lane].whole();
            means[lane] = gain * sum as f32 + bias;
        }
        *target = means;
    }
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
