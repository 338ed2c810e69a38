//! Crops, turns and tones a frame into a picture.
//!
//! A [`Crop`] holds all that this needs, so any number of threads can render one stream's frames.

use std::f32::consts::SQRT_2;
use std::ops::Range;

use crate::patch::{Patch, Square};
use crate::vectors::{LANES, hold, round, vectorised};
use crate::{Crop, Direction, Preparation, Style};

/// The least and the most by which a crop is widened for a pool that is expected to be larger.
pub const ZOOM: [f32; 2] = [0.55, 1.7];
/// 1 in the fixed point that splits a coordinate into index and fraction with a shift and a mask.
const ONE: f32 = 65536.0;
/// The rows that are sampled together. What they need on the way stays in the first-level cache.
const ROWS: usize = 8;

/// The working memory of one thread.
#[derive(Debug)]
pub struct Renderer {
    preparation: Preparation,
    most_zoom: f32,
    pixels: Vec<u16>,
    patch: Patch,
    /// For each pixel of some rows: its column and its row in the patch, in fixed point.
    places: [Vec<i32>; 2],
    /// The index of the level above and to the left of that place.
    indices: Vec<u32>,
    /// The two levels above it, and the two below.
    pairs: [Vec<[f32; 2]>; 2],
    crop: Vec<f32>,
    unsharpened: Vec<f32>,
}

impl Renderer {
    /// A renderer for crops that are widened by up to `most_zoom`.
    pub fn new(preparation: Preparation, most_zoom: f32) -> Self {
        let (side, scale) = (preparation.side, preparation.scale());
        let (half_px, pixels) = (side as f32 * scale / 2.0, side * side);
        let strip = ROWS * side;
        Self {
            preparation,
            most_zoom,
            pixels: Vec::new(),
            patch: Patch::new(preparation.optics, half_px * SQRT_2 * most_zoom, scale),
            places: [vec![0; strip + LANES], vec![0; strip + LANES]],
            indices: vec![0; strip],
            pairs: [vec![[0.0; 2]; strip], vec![[0.0; 2]; strip]],
            crop: vec![0.0; pixels],
            unsharpened: vec![0.0; pixels],
        }
    }

    /// Fills `picture`, which has the preparation's side.
    pub fn render(&mut self, crop: &Crop, picture: &mut [u8]) {
        vectorised(
            #[inline(always)]
            || {
                self.sample(crop);
                self.tone(picture);
            },
        );
    }

    #[inline(always)]
    fn sample(&mut self, crop: &Crop) {
        let Preparation { style, side, .. } = self.preparation;
        let along = if style == Style::Published { Direction::RIGHT } else { crop.heading.unit() };
        let step_px = crop.zoom.min(self.most_zoom) * self.preparation.scale();
        let half = (side - 1) as f32 / 2.0;
        let square = Square { centre_px: crop.centre_px, half_side_px: half * step_px, along };
        self.patch.load(crop.correction.apply(&crop.frame, &mut self.pixels), square);

        let step = along.scaled(step_px / self.patch.pitch_px());
        for first in (0..side).step_by(ROWS) {
            let rows = first..side.min(first + ROWS);
            self.place(rows.clone(), step);
            self.interpolate(rows.start * side..rows.end * side);
        }
    }

    /// Finds where the pixels of these `rows` lie in the patch, one `step` from each other.
    #[inline(always)]
    fn place(&mut self, rows: Range<usize>, step: Direction) {
        let (side, [x, y]) = (self.preparation.side, self.patch.centre());
        let half = (side - 1) as f32 / 2.0;
        for (at, row) in rows.enumerate() {
            let across = row as f32 - half;
            let start = [x - half * step.x - across * step.y, y - half * step.y + across * step.x];
            for ((places, start), step) in self.places.iter_mut().zip(start).zip([step.x, step.y]) {
                let (start, step) = ((start * ONE) as i32, (step * ONE) as i32);
                // The last block runs on into the next row, which then overwrites it.
                for column in (0..side).step_by(LANES) {
                    let block = &mut places[at * side + column..][..LANES];
                    for (lane, place) in block.iter_mut().enumerate() {
                        *place = start.wrapping_add((column + lane) as i32 * step);
                    }
                }
            }
        }
    }

    /// Fills these `pixels` of the crop from their places. Only the fetching goes one by one.
    #[inline(always)]
    fn interpolate(&mut self, pixels: Range<usize>) {
        let (levels, patch_side) = (self.patch.levels(), self.patch.side());
        let ([columns, rows], indices) = (&self.places, &mut self.indices[..pixels.len()]);
        for (index, (x, y)) in indices.iter_mut().zip(columns.iter().zip(rows)) {
            *index = ((y >> 16) * patch_side as i32 + (x >> 16)) as u32;
        }
        let [above, below] = &mut self.pairs;
        gather_squares(levels, patch_side, indices, above, below);
        let sources = columns.iter().zip(rows).zip(above.iter().zip(&*below));
        for (value, ((x, y), (&[a, b], &[c, d]))) in self.crop[pixels].iter_mut().zip(sources) {
            let fraction = |place: i32| (place & 0xffff) as f32 * (1.0 / ONE);
            let (above, below) = (a + fraction(*x) * (b - a), c + fraction(*x) * (d - c));
            *value = above + fraction(*y) * (below - above);
        }
    }

    #[inline(always)]
    fn tone(&mut self, picture: &mut [u8]) {
        let (preparation, gain) = (self.preparation, 1.0 / self.preparation.range());
        let share = move |level: f32| (level - preparation.optics.dark_level) * gain;
        match preparation.style {
            Style::Published => {
                sharpen(&self.crop, &mut self.unsharpened, preparation.side);
                sharpen(&self.unsharpened, &mut self.crop, preparation.side);
                for (byte, &level) in picture.iter_mut().zip(&self.crop) {
                    *byte = to_byte(share(level));
                }
            }
            Style::Normalised => {
                for (byte, &level) in picture.iter_mut().zip(&self.crop) {
                    *byte = to_byte(crate::prepare::root_scale(share(level)));
                }
            }
        }
    }
}

/// Fetches the two levels at each of `indices`, and the two in the next row. No vector does this
/// faster, and in a function of its own the compiler knows that the slices do not overlap.
#[inline(never)]
fn gather_squares(
    levels: &[f32],
    side: usize,
    indices: &[u32],
    above: &mut [[f32; 2]],
    below: &mut [[f32; 2]],
) {
    let (upper, lower) = (&levels[..levels.len() - side], &levels[side..]);
    let last = upper.len().checked_sub(2).expect("a patch has several rows");
    for (&index, (above, below)) in indices.iter().zip(above.iter_mut().zip(below)) {
        let at = last.min(index as usize);
        (*above, *below) = ([upper[at], upper[at + 1]], [lower[at], lower[at + 1]]);
    }
}

/// Rounds a value in [0, 1] to 8 bits.
#[inline(always)]
fn to_byte(value: f32) -> u8 {
    round(hold(value * 255.0, 255.0)) as u8
}

/// The source does not give its kernel. This is the usual one: five times a pixel less its four
/// neighbours, with the edge repeated.
fn sharpen(from: &[f32], to: &mut [f32], side: usize) {
    let at = |y: usize, x: usize| from[y.min(side - 1) * side + x.min(side - 1)];
    for (y, row) in to.chunks_exact_mut(side).enumerate() {
        for (x, value) in row.iter_mut().enumerate() {
            let neighbours = at(y.saturating_sub(1), x)
                + at(y + 1, x)
                + at(y, x.saturating_sub(1))
                + at(y, x + 1);
            *value = 5.0 * at(y, x) - neighbours;
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::{CameraTracker, Frame, FrameFormat, FrameInfo, Optics, PixelFormat};

    /// One pixel of a normalised picture, straight from the definition and in double precision.
    fn plain(preparation: &Preparation, crop: &Crop, [column, row]: [usize; 2]) -> f64 {
        let (optics, levels) = (preparation.optics, crop.frame.levels());
        let (scale, size) = (f64::from(preparation.scale()), [optics.width, optics.height]);
        let bin = (scale / 2.0).round().max(1.0) as i64;
        let taps = if scale / bin as f64 >= 1.4 { 2 } else { 1 };
        let binned = |at: [i64; 2]| {
            let [x, y] = [0, 1].map(|axis| crop.centre_px[axis] as i64 + at[axis] * bin);
            if x < 0 || y < 0 || x + bin > size[0].into() || y + bin > size[1].into() {
                return f64::from(optics.dark_level);
            }
            let pixels = (0..bin * bin).map(|i| (y + i / bin) * i64::from(size[0]) + x + i % bin);
            pixels.map(|at| f64::from(levels[at as usize])).sum::<f64>() / (bin * bin) as f64
        };
        let smoothed = |[x, y]: [i64; 2]| {
            let cells = (0..taps * taps).map(|i| binned([x + i % taps, y + i / taps]));
            cells.sum::<f64>() / (taps * taps) as f64
        };
        let [u, v] = [column, row].map(|at| at as f64 - (preparation.side - 1) as f64 / 2.0);
        let [cos, sin] = [crop.heading.x, crop.heading.y].map(f64::from);
        let offset = [u * cos - v * sin, u * sin + v * cos];
        let [x, y] = [0, 1].map(|axis| {
            let px = f64::from(crop.centre_px[axis].fract())
                + offset[axis] * scale * f64::from(crop.zoom);
            px / bin as f64 - 0.5 * taps as f64
        });
        let corner = |[dx, dy]: [f64; 2]| {
            let (cx, cy) = (x.floor() + dx, y.floor() + dy);
            (1.0 - (x - cx).abs()) * (1.0 - (y - cy).abs()) * smoothed([cx as i64, cy as i64])
        };
        let level: f64 = [[0.0, 0.0], [1.0, 0.0], [0.0, 1.0], [1.0, 1.0]].map(corner).iter().sum();
        let share = (level - f64::from(optics.dark_level)) / f64::from(preparation.range());
        let root = |share: f64| (share.max(-0.015) + 0.03).sqrt();
        (255.0 * (root(share) - root(-1.0)) / (root(1.0) - root(-1.0))).min(255.0)
    }

    #[test]
    fn any_crop_of_noise_is_what_the_plain_formula_gives() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(3);
        for _ in 0..40 {
            let [width, height] = [(); 2].map(|()| rng.gen_range(20..300_u32));
            let optics = Optics {
                width,
                height,
                bits: 8,
                dark_level: 6.0,
                peak_level: 255.0,
                pool_x_px: width as f32 / 2.0,
                pool_y_px: height as f32 / 2.0,
                pool_area_px: rng.gen_range(20.0..0.1 * (width * height) as f32),
            };
            let side = rng.gen_range(8..44);
            let preparation = Preparation { optics, style: Style::Normalised, side };
            let format = FrameFormat::new(width, height, PixelFormat::Mono8).unwrap();
            let (mut camera, mut renderer) =
                (CameraTracker::new(optics, None), Renderer::new(preparation, ZOOM[1]));
            // Several frames, since a wrong margin would show what the one before has left.
            for _ in 0..3 {
                let data: Vec<u8> = (0..width * height).map(|_| rng.r#gen()).collect();
                let frame = Frame::new(FrameInfo::default(), format, data.into()).unwrap();
                let angle = rng.gen_range(0..48) as f32 * std::f32::consts::PI / 24.0;
                let crop = Crop {
                    centre_px: [width, height].map(|side| rng.gen_range(0.0..side as f32)),
                    zoom: rng.gen_range(ZOOM[0]..ZOOM[1]),
                    heading: Direction { x: angle.cos(), y: angle.sin() },
                    ..camera.correct(&frame).unwrap().unwrap().crop(&frame)
                };
                let mut picture = vec![0; side * side];
                renderer.render(&crop, &mut picture);
                for at in (0..side * side).step_by(7).chain([side - 1, side * side - 1]) {
                    let expected = plain(&preparation, &crop, [at % side, at / side]);
                    let found = f64::from(picture[at]);
                    assert!((found - expected).abs() < 1.0, "{found} for {expected}: {optics:?}");
                }
            }
        }
    }
}
