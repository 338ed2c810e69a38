//! The part of a frame around the pool, at a resolution from which the crop can be sampled.

use std::ops::Range;

use crate::{Direction, Optics};

/// Values that are worked on at once. Loops over whole blocks of them become vector instructions
/// with no scalar remainder.
pub(crate) const LANES: usize = 16;
/// How far beyond a sampled place smoothing and interpolation reach, in patch pixels.
const MARGIN: f32 = 3.0;

/// A frame's grey levels, and what to subtract from each of its rows.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Levels<'a> {
    pub(crate) pixels: &'a [u16],
    pub(crate) offsets: &'a [f32],
}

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
    pub(crate) fn load(&mut self, frame: Levels, square: Square) {
        self.pool_px = square.centre_px;
        self.cover(square);
        self.bin(frame);
        if self.smooth {
            self.smooth();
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
        let (reach, side) = (half * (along.x.abs() + along.y.abs()), self.side as i32);
        let span = |from: f32, to: f32| {
            let end = (to as i32).saturating_add(1).clamp(0, side);
            (from as i32).clamp(0, end) as usize..end as usize
        };
        self.spans.clear();
        for row in span(y - reach, y + reach) {
            let [a, b] = edges.map(|(slope, width)| (x + slope * (row as f32 - y), width));
            self.spans.push((row, span((a.0 - a.1).max(b.0 - b.1), (a.0 + a.1).min(b.0 + b.1))));
        }
    }

    #[inline(always)]
    fn bin(&mut self, Levels { pixels, offsets }: Levels) {
        let (bin, side, width) = (self.bin, self.side, self.optics.width as usize);
        let [left, top] = self.origin();
        // The patch pixels that lie wholly inside the frame.
        let inside = |origin: isize, len: u32| {
            origin.min(0).unsigned_abs().div_ceil(bin)..(len as isize - origin).max(0) as usize / bin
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

    #[inline(always)]
    fn smooth(&mut self) {
        for (row, span) in &self.spans {
            for at in span.clone().step_by(LANES).map(|column| row * self.side + column) {
                let [a, b, c, d] = corners(&self.binned, at, self.side);
                let means: [f32; LANES] =
                    std::array::from_fn(|i| 0.25 * (a[i] + b[i] + c[i] + d[i]));
                self.smoothed[at..][..LANES].copy_from_slice(&means);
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

#[inline(always)]
fn subtract(source: &[u16], offset: f32, target: &mut [f32]) {
    let Some(last) = target.len().checked_sub(LANES) else {
        target.iter_mut().zip(source).for_each(|(to, &level)| *to = f32::from(level) - offset);
        return;
    };
    // The last block overlaps the one before it.
    for at in (0..target.len()).step_by(LANES).map(|at| at.min(last)) {
        let levels = &source[at..][..LANES];
        let values: [f32; LANES] = std::array::from_fn(|i| f32::from(levels[i]) - offset);
        target[at..][..LANES].copy_from_slice(&values);
    }
}

#[inline(always)]
fn add_bins(source: &[u16], bin: usize, target: &mut [f32]) {
    for (value, levels) in target.iter_mut().zip(source.chunks_exact(bin)) {
        let sum: u32 = levels.iter().map(|&level| u32::from(level)).sum();
        *value += sum as f32 / (bin * bin) as f32;
    }
}

/// A block of `levels` from `at` on, and those to the right, below, and to the right below.
#[inline(always)]
pub(crate) fn corners(levels: &[f32], at: usize, side: usize) -> [&[f32]; 4] {
    let (above, below) = (&levels[at..][..=LANES], &levels[at + side..][..=LANES]);
    [&above[..LANES], &above[1..], &below[..LANES], &below[1..]]
}

/// The level that lies `[right, down]` from the first of four `corners`.
#[inline(always)]
pub(crate) fn interpolate([a, b, c, d]: [f32; 4], [right, down]: [f32; 2]) -> f32 {
    let (above, below) = (a + right * (b - a), c + right * (d - c));
    above + down * (below - above)
}
