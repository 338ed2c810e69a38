//! From lobes of light to the camera's grey levels.
//!
//! The inner loops hold no branch, no call and no random draw, so that they vectorise.

use std::ops::Range;

use meltwatch_frames::FrameFormat;
use rand::Rng;

use crate::Camera;
use crate::pool::Lobe;
use crate::process::normal;

const ROW_NOISE: f32 = 1.3;
const READ_NOISE: f32 = 1.2;
/// Shot noise for each grey level of light: a line through the square-root law.
const SHOT_NOISE: f32 = 0.015;
/// Each row takes its noise from one of this many places in a table.
const NOISE_OFFSETS: usize = 1 << 14;
/// A lobe ends this many standard deviations from its centre.
const REACH: f32 = 3.0;

/// What all exposures of one camera share.
#[derive(Debug)]
pub(crate) struct Sensor {
    pub(crate) format: FrameFormat,
    pool_px: [f32; 2],
    magnification: f32,
    black_level: f32,
    noise: Vec<f32>,
}

impl Sensor {
    pub(crate) fn new(camera: &Camera, format: FrameFormat, rng: &mut impl Rng) -> Self {
        let off_centre = [0.45 * camera.width as f32, 0.53 * camera.height as f32];
        Self {
            format,
            pool_px: camera.pool_px.unwrap_or(off_centre),
            magnification: camera.magnification,
            black_level: camera.black_level,
            noise: (0..NOISE_OFFSETS + camera.width as usize).map(|_| normal(rng)).collect(),
        }
    }

    /// The light on each pixel when there is none.
    pub(crate) fn darkness(&self) -> Vec<f32> {
        vec![0.0; self.format.width() as usize * self.format.height() as usize]
    }

    /// Adds a lobe of a pool that moves along `heading`. Up in the image is the machine's +y,
    /// and `shift_px` moves the pool to the right and up.
    pub(crate) fn draw(&self, light: &mut [f32], lobe: &Lobe, heading: f32, shift_px: [f32; 2]) {
        let [along, across] = lobe.centre.map(|length| length * self.magnification);
        let (sin, cos) = heading.sin_cos();
        let x = self.pool_px[0] + shift_px[0] + along * cos - across * sin;
        let y = self.pool_px[1] - shift_px[1] - along * sin - across * cos;
        let [ahead, behind, side] =
            [lobe.ahead, lobe.behind, lobe.across].map(|sigma| REACH * sigma * self.magnification);

        // The box round both half ellipses, the rear one at its widest.
        let (sin, cos) = (heading + lobe.angle).sin_cos();
        let widest = side * (1.0 + lobe.flare);
        let pixels = |centre: f32, forward: f32, sideways: f32, size: u32| -> Range<usize> {
            let front = (ahead * forward).hypot(side * sideways);
            let rear = (behind * forward).hypot(widest * sideways);
            let flank = (widest * sideways).abs();
            let (with, against) = (front.max(flank), rear.max(flank));
            let (low, high) = if forward > 0.0 { (against, with) } else { (with, against) };
            let clip = |edge: f32| (edge as usize).min(size as usize);
            clip(centre - low)..clip(centre + high + 1.0)
        };
        let columns = pixels(x, cos, sin, self.format.width());
        let rows = pixels(y, -sin, cos, self.format.height());

        let (per_ahead, per_behind) = (ahead.recip(), behind.recip());
        let first_dx = columns.start as f32 + 0.5 - x;
        let lines = light.chunks_exact_mut(self.format.width() as usize).enumerate();
        for (row, line) in lines.take(rows.end).skip(rows.start) {
            let up = y - (row as f32 + 0.5);
            for (column, pixel) in line[columns.clone()].iter_mut().enumerate() {
                let dx = first_dx + column as i32 as f32;
                let (u, v) = (dx * cos + up * sin, up * cos - dx * sin);
                let (front, rear) = (positive(u) * per_ahead, positive(-u) * per_behind);
                let flank = v / (side + side * lobe.flare * rear);
                // (1 − r²)⁴ is close to a Gaussian, and ends.
                let bell = positive(1.0 - front * front - rear * rear - flank * flank);
                *pixel += lobe.peak * (bell * bell) * (bell * bell);
            }
        }
    }

    /// Reads the light out with noise, and leaves darkness behind.
    pub(crate) fn read_out(&self, light: &mut [f32], rng: &mut impl Rng) -> Vec<u8> {
        let mut bytes = vec![0; self.format.byte_len()];
        match self.format.pixels().bits() {
            8 => self.digitise(light, &mut bytes, rng, |level| level as u8),
            _ => {
                let (words, _) = bytes.as_chunks_mut();
                self.digitise(light, words, rng, |level| (level as u16).to_le_bytes());
            }
        }
        light.fill(0.0);
        bytes
    }

    fn digitise<T>(
        &self,
        light: &[f32],
        out: &mut [T],
        rng: &mut impl Rng,
        store: impl Fn(u32) -> T,
    ) {
        // Adding 2²³ leaves the nearest integer in the low bits, where a cast would not vectorise.
        const ROUNDER: f32 = 8_388_608.0;
        let top = ((1_u32 << self.format.pixels().bits()) - 1) as f32;
        let (gain, width) = (top / 255.0, self.format.width() as usize);
        for (line, out) in light.chunks_exact(width).zip(out.chunks_exact_mut(width)) {
            let dark = self.black_level + ROW_NOISE * normal(rng);
            let noise = &self.noise[rng.next_u32() as usize % NOISE_OFFSETS..];
            for ((out, &light), noise) in out.iter_mut().zip(line).zip(noise) {
                let level = gain * (dark + light + noise * (READ_NOISE + SHOT_NOISE * light));
                let level = positive(if level < top { level } else { top });
                *out = store((level + ROUNDER).to_bits());
            }
        }
    }
}

/// One instruction, where `max` would spend three on NaN.
fn positive(value: f32) -> f32 {
    if value > 0.0 { value } else { 0.0 }
}
