//! The grid around an indication, through its layers, as a picture.

use std::io::Cursor;
use std::ops::RangeInclusive;

use image::{ImageFormat, Rgb, RgbImage};
use meltwatch_alarms::Indication;
use meltwatch_detect::internal::{CHANNELS, GridCell};

/// The cells that each of its panels reaches from the middle, and the pixels of a cell.
const REACH: i32 = 16;
const SIDE: i32 = 2 * REACH + 1;
const PIXELS: u32 = 4;
/// The mean of each channel that gets the full colour.
const FULL: [f32; CHANNELS] = [0.3, 0.3, 0.8];

pub(super) struct Picture {
    centre: [i32; 2],
    layers: RangeInclusive<u32>,
    sums: Vec<[f32; CHANNELS + 1]>,
}

impl Picture {
    /// `None` for an `indication` without a position.
    pub(super) fn new(indication: &Indication) -> Option<Self> {
        let layers = indication.first_layer..=indication.last_layer;
        Some(Self { centre: GridCell::of(indication.position?), layers, sums: Vec::new() })
    }

    pub(super) fn add(&mut self, layer: u32, cells: &[GridCell]) {
        for cell in cells.iter().take_while(|_| self.layers.contains(&layer)) {
            let [x, y] = [0, 1].map(|axis| cell.at[axis] - self.centre[axis] + REACH);
            if let Some(at) = place(x, y) {
                self.sums.resize((SIDE * SIDE) as usize, [0.0; CHANNELS + 1]);
                self.sums[at].iter_mut().zip(cell.sums).for_each(|(sum, more)| *sum += more);
            }
        }
    }

    /// A panel for each channel, with y upwards. Blue is less than expected, and red more.
    pub(super) fn png(&self) -> Vec<u8> {
        let panel = SIDE as u32 + 1;
        let pixel = |x: u32, y: u32| {
            let (channel, x, y) = ((x / panel) as usize, (x % panel) as i32, SIDE - 1 - y as i32);
            let sums =
                |x, y| place(x, y).and_then(|at| self.sums.get(at)).copied().unwrap_or_default();
            if x == SIDE {
                return Rgb([255; 3]);
            }
            // One cell has too few frames to show anything but noise.
            let near = (0..9).map(|at| sums(x + at % 3 - 1, y + at / 3 - 1));
            let [sum, frames] =
                near.fold([0.0; 2], |[a, b], it| [a + it[channel], b + it[CHANNELS]]);
            if frames == 0.0 {
                return Rgb([200; 3]);
            }
            let share = (sum / frames / FULL[channel]).clamp(-1.0, 1.0);
            let full = if share > 0.0 { [178.0, 24.0, 43.0] } else { [33.0, 102.0, 172.0] };
            Rgb(full.map(|level| (250.0 + share.abs() * (level - 250.0)) as u8))
        };
        let cells = RgbImage::from_fn(CHANNELS as u32 * panel - 1, SIDE as u32, pixel);
        let large = RgbImage::from_fn(PIXELS * cells.width(), PIXELS * cells.height(), |x, y| {
            cells[(x / PIXELS, y / PIXELS)]
        });
        let mut png = Cursor::new(Vec::new());
        large.write_to(&mut png, ImageFormat::Png).expect("memory takes any picture");
        png.into_inner()
    }
}

fn place(x: i32, y: i32) -> Option<usize> {
    ((0..SIDE).contains(&x) && (0..SIDE).contains(&y)).then_some((y * SIDE + x) as usize)
}
