//! From a camera frame to the small 8-bit picture that the network sees.

use std::f32::consts::SQRT_2;

use serde::{Deserialize, Serialize};

use crate::optics::CORE;
use crate::patch::{Patch, interpolate};
use crate::{CameraTracker, Corrected, Direction, Frame, FrameError, Optics};

/// The side of a normalised crop, in pool diameters: room for the tail and for spatter nearby.
const FIELD_DIAMETERS: f32 = 5.3;
/// A published crop is scaled down once the pool is wider than this share of it.
const WIDEST_POOL: f32 = 0.4;
/// The ring in which the tail is looked for, in pool diameters from the centre.
const TAIL_RING: [f32; 2] = [0.7, 2.2];
/// Light in that ring counts up to this share of the peak, so that a spark cannot outweigh it.
const TAIL_CEILING: f32 = 0.15;
/// How far below the dark level noise may reach before it is clipped, as a share of the range.
const NOISE_ROOM: f32 = 0.015;
/// Added under the root, so that it does not blow up the background's noise.
const ROOT_OFFSET: f32 = 0.03;

/// The least and the most by which a crop is widened for a pool that is expected to be larger.
pub const ZOOM: [f32; 2] = [0.55, 1.7];

/// How a frame is prepared.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Style {
    /// As in the source: camera pixels as they lie, sharpened twice, on a linear scale.
    Published,
    /// Scaled to the pool's size, turned so that the scan runs to the right, and on a square-root
    /// scale, which evens out shot noise and gives faint light its due beside the core.
    Normalised,
}

/// The recipe for preparing one camera's frames.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Preparation {
    /// The camera.
    pub optics: Optics,
    /// What is done to its frames.
    pub style: Style,
    /// The side of a prepared picture.
    pub side: usize,
}

impl Preparation {
    /// Camera pixels along one side of a prepared pixel.
    pub fn scale(&self) -> f32 {
        let (diameter, side) = (self.optics.pool_diameter_px(), self.side as f32);
        match self.style {
            Style::Published => (diameter / (WIDEST_POOL * side)).max(1.0),
            Style::Normalised => {
                let frame = self.optics.width.min(self.optics.height) as f32;
                (FIELD_DIAMETERS * diameter).min(frame) / side
            }
        }
    }

    /// The light that each prepared grey level stands for, as a share of a normal pool's peak.
    pub fn light(&self) -> [f32; 256] {
        let range = self.range() / (self.optics.peak_level - self.optics.dark_level);
        std::array::from_fn(|level| {
            let level = level as f32 / 255.0;
            range
                * match self.style {
                    Style::Published => level,
                    Style::Normalised => {
                        let (low, high) = root_range();
                        (low + level * (high - low)).powi(2) - ROOT_OFFSET
                    }
                }
        })
    }

    /// The lowest prepared grey level that stands for at least `share` of a normal pool's peak.
    pub fn level(&self, share: f32) -> u8 {
        self.light().partition_point(|&light| light < share).min(255) as u8
    }

    /// The lowest prepared grey level of the pool's bright core.
    pub fn core_level(&self) -> u8 {
        self.level(CORE)
    }

    /// The camera's grey levels from black to white. Where the pool does not saturate the camera,
    /// there is room above it for a brighter one.
    fn range(&self) -> f32 {
        let pool = self.optics.peak_level - self.optics.dark_level;
        if self.optics.saturates() { pool } else { 1.5 * pool }
    }
}

fn root_range() -> (f32, f32) {
    ((ROOT_OFFSET - NOISE_ROOM).sqrt(), (1.0 + ROOT_OFFSET).sqrt())
}

/// Prepares frames, one at a time and without allocating.
#[derive(Debug)]
pub struct Preparer {
    preparation: Preparation,
    /// For frames that come uncorrected.
    camera: CameraTracker,
    patch: Patch,
    zoom: f32,
    /// Places in the patch where the tail may be, each with the unit vector towards the centre.
    ring: Vec<(usize, [f32; 2])>,
    /// The centre that the ring is drawn around.
    ring_centre: [f32; 2],
    crop: Vec<f32>,
    unsharpened: Vec<f32>,
}

impl Preparer {
    /// `preparation.optics` must have passed [`Optics::check`].
    pub fn new(preparation: Preparation) -> Self {
        Self::with_zoom(preparation, 1.0)
    }

    /// A preparer whose crop can be widened by up to `most_zoom`.
    #[doc(hidden)]
    pub fn with_zoom(preparation: Preparation, most_zoom: f32) -> Self {
        let (side, scale) = (preparation.side, preparation.scale());
        let half_px = side as f32 * scale / 2.0;
        let patch = Patch::new(preparation.optics, half_px * SQRT_2 * most_zoom, scale);

        let [inner, outer] = TAIL_RING.map(|d| d * preparation.optics.pool_diameter_px());
        let (inner, outer) = (inner.min(0.6 * half_px), outer.min(half_px));
        let [x, y] = patch.centre();
        let step = (scale / patch.pitch_px()).round().max(1.0) as usize;
        let lines = || (0..patch.side()).step_by(step);
        let ring = (lines().flat_map(|row| lines().map(move |column| (row, column))))
            .filter_map(|(row, column)| {
                let (dx, dy) = (x - column as f32, y - row as f32);
                let distance = dx.hypot(dy);
                let inside = (inner..outer).contains(&(distance * patch.pitch_px()));
                inside.then(|| (row * patch.side() + column, [dx / distance, dy / distance]))
            })
            .collect();
        let crop = vec![0.0; side * side];
        let camera = CameraTracker::new(preparation.optics, None);
        let (zoom, ring_centre, unsharpened) = (1.0, [x, y], crop.clone());
        Self { preparation, camera, patch, zoom, ring, ring_centre, unsharpened, crop }
    }

    /// Looks at `frame` and says whether it is lit. The other methods work on the latest lit one.
    pub fn load(&mut self, frame: &Frame) -> Result<bool, FrameError> {
        let reach_px = self.reach_px(1.0);
        let Some(frame) = self.camera.correct(frame)? else { return Ok(false) };
        self.patch.load(&frame, reach_px);
        self.zoom = 1.0;
        Ok(true)
    }

    /// Takes a lit frame, to be centred on its pool and cropped `zoom` times as wide as usual.
    /// That may not be more than the preparer was made for.
    #[doc(hidden)]
    pub fn load_corrected(&mut self, frame: &Corrected, zoom: f32) {
        self.patch.load(frame, self.reach_px(zoom));
        self.zoom = zoom;
    }

    /// To the corners of the crop, and at least to the outside of the tail's ring.
    fn reach_px(&self, zoom: f32) -> f32 {
        self.preparation.side as f32 * self.preparation.scale() / 2.0 * (SQRT_2 * zoom).max(1.0)
    }

    /// Points away from the pool's tail, the longer the clearer that is.
    pub fn away_from_tail(&self) -> Direction {
        let Optics { dark_level, peak_level, .. } = self.preparation.optics;
        let ceiling = TAIL_CEILING * (peak_level - dark_level);
        let (levels, mut sum) = (self.patch.levels(), Direction { x: 0.0, y: 0.0 });
        // The ring moves with the pool by a fraction of a pixel, or the core would pass for a tail.
        let (side, centre) = (self.patch.side(), self.patch.centre());
        let shift = [0, 1].map(|axis| centre[axis] - self.ring_centre[axis]);
        let back = usize::from(shift[0] < 0.0) + side * usize::from(shift[1] < 0.0);
        let [right, down] = shift.map(|shift| shift - shift.floor());
        for &(at, [x, y]) in &self.ring {
            let level = interpolate(&levels[at - back..], side, [right, down]);
            let light = (level - dark_level).clamp(-ceiling, ceiling);
            sum.x += light * x;
            sum.y += light * y;
        }
        sum.scaled(1.0 / (ceiling * self.ring.len().max(1) as f32))
    }

    /// Appends the prepared picture to `pictures`. `heading` is the scan's direction in the frame;
    /// the published style ignores it.
    pub fn render(&mut self, heading: Direction, pictures: &mut Vec<u8>) {
        let Preparation { optics, style, side } = self.preparation;
        let heading = if style == Style::Published { Direction::RIGHT } else { heading.unit() };
        let along = heading.scaled(self.zoom * self.preparation.scale() / self.patch.pitch_px());
        let ([x, y], half) = (self.patch.centre(), (side - 1) as f32 / 2.0);
        for (row, line) in self.crop.chunks_exact_mut(side).enumerate() {
            let across = row as f32 - half;
            let start =
                [x - half * along.x - across * along.y, y - half * along.y + across * along.x];
            self.patch.sample(start, [along.x, along.y], line);
        }

        let gain = 1.0 / self.preparation.range();
        let share = move |level: f32| (level - optics.dark_level) * gain;
        match style {
            Style::Published => {
                sharpen(&self.crop, &mut self.unsharpened, side);
                sharpen(&self.unsharpened, &mut self.crop, side);
                pictures.extend(self.crop.iter().map(|&level| to_byte(share(level))));
            }
            Style::Normalised => {
                let (low, high) = root_range();
                let stretch = 1.0 / (high - low);
                let tone =
                    |level| ((share(level).max(-NOISE_ROOM) + ROOT_OFFSET).sqrt() - low) * stretch;
                pictures.extend(self.crop.iter().map(|&level| to_byte(tone(level))));
            }
        }
    }
}

/// Rounds a value in [0, 1] to 8 bits.
fn to_byte(value: f32) -> u8 {
    // Adding 2²³ leaves the rounded whole number in the low bits. Unlike `as u8`, that vectorises.
    ((value * 255.0).clamp(0.0, 255.0) + 8_388_608.0).to_bits() as u8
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
