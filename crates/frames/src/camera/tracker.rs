//! Follows one camera from frame to frame.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::bad_pixels::{BadPixels, Scene};
use super::black::BlackLevel;
use super::correction::Correction;
use super::mask::Mask;
use super::{Camera, Pool, depth};
use crate::levels::{Level, Levels, Pixels};
use crate::{Crop, Direction, Frame, FrameError, Optics, PixelFormat};

/// The lit frames whose mean centre is where the next pool is looked for.
const AVERAGED: f32 = 32.0;
/// Until a layer has shown a pool, the whole of every so-manieth frame is searched for one.
const SEARCH_EVERY: u32 = 16;

/// A lit frame without what its camera added.
#[derive(Debug, Clone, Copy)]
pub struct Corrected<'a> {
    /// The grey levels, with bad pixels replaced.
    pub(crate) levels: Levels<'a>,
    mask: Option<&'a Arc<Mask>>,
    ceiling: Option<u16>,
    /// The pool. Without a camera model, it is the trained one.
    pub pool: Pool,
    /// Whether the pool repeats that of the frame before, bit for bit.
    pub is_repeat: bool,
}

impl Corrected<'_> {
    /// The usual crop around the pool, unturned. `frame` is the one that was corrected.
    pub fn crop(&self, frame: &Frame) -> Crop {
        let (mask, offsets) = (self.mask.cloned(), self.levels.offsets.to_vec());
        Crop {
            frame: frame.clone(),
            correction: Correction { mask, ceiling: self.ceiling, offsets },
            centre_px: self.pool.centre_px,
            zoom: 1.0,
            heading: Direction::RIGHT,
        }
    }
}

/// What a [`CameraTracker`] has learned of its stream, for another to go on with.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct CameraState {
    centre_px: [f32; 2],
    black: (f32, f32),
    masked: Vec<(usize, bool)>,
}

/// The state of one stream's camera.
#[derive(Debug)]
pub struct CameraTracker {
    /// The latest frame that could not be used as it was stored.
    unpacked: Vec<u16>,
    state: State,
}

#[derive(Debug)]
struct State {
    optics: Optics,
    /// `None` for a model that takes its camera never to change.
    following: Option<(BlackLevel, BadPixels)>,
    offsets: Vec<f32>,
    /// The latest frame, unless that was dark.
    latest: Option<Frame>,
    /// Where the pool is looked for.
    centre_px: [f32; 2],
    layer: Option<u32>,
    /// The layer's frames with a clear pool, and its dark frames before the first of those.
    pools: f32,
    dark_frames: u32,
    clipped_frames: u64,
}

impl CameraTracker {
    /// `optics` must have passed [`Optics::check`]. Without a `camera`, frames stay as they are.
    pub fn new(optics: Optics, camera: Option<&Camera>) -> Self {
        let follow = |camera: &Camera| {
            (
                BlackLevel::new(&optics, camera.noise, camera.border_level),
                BadPixels::new(&optics, camera),
            )
        };
        let state = State {
            optics,
            following: camera.map(follow),
            offsets: vec![0.0; optics.height as usize],
            latest: None,
            centre_px: [optics.pool_x_px, optics.pool_y_px],
            layer: None,
            pools: 0.0,
            dark_frames: 0,
            clipped_frames: 0,
        };
        Self { unpacked: Vec::new(), state }
    }

    /// Takes the next frame, and gives it back corrected if it is lit.
    pub fn correct<'a>(
        &'a mut self,
        frame: &'a Frame,
    ) -> Result<Option<Corrected<'a>>, FrameError> {
        let Self { unpacked, state } = self;
        let (optics, format, bytes) = (state.optics, frame.format(), &frame.data()[..]);
        optics.check_format(format)?;
        let is_bytes = format.pixels() == PixelFormat::Mono8;
        let is_repeat = if is_bytes {
            state.examine(frame, bytes)
        } else {
            format.pixels().unpack(bytes, unpacked);
            state.examine(frame, unpacked)
        };

        let (pixels, pool, is_clipped) = if is_bytes && state.mask().is_none() {
            (Pixels::Bytes(bytes), state.find_pool(bytes), false)
        } else {
            if is_bytes {
                format.pixels().unpack(bytes, unpacked);
            }
            state.mask().inspect(|mask| mask.apply(unpacked));
            let is_clipped = depth::check(&optics, format, state.centre_px, unpacked)?;
            (Pixels::Words(unpacked), state.find_pool(unpacked), is_clipped)
        };
        state.clipped_frames += u64::from(is_clipped);
        if pool.is_none() {
            state.latest = None;
        }
        Ok(pool.map(|pool| Corrected {
            levels: Levels { pixels, offsets: &state.offsets },
            mask: state.mask(),
            ceiling: is_clipped.then_some(optics.full_scale() as u16),
            pool,
            is_repeat,
        }))
    }

    /// Says that the next frame does not follow on from the latest.
    pub fn interrupt(&mut self) {
        self.state.latest = None;
    }

    /// `None` for a camera that is not followed.
    pub fn state(&self) -> Option<CameraState> {
        let (black, bad) = self.state.following.as_ref()?;
        Some(CameraState {
            centre_px: self.state.centre_px,
            black: (black.offset, black.frames),
            masked: bad.masked(),
        })
    }

    /// Goes on from the `earlier` state of a tracker of the same camera.
    pub fn resume(&mut self, earlier: &CameraState) {
        if let Some((black, bad)) = &mut self.state.following {
            (self.state.centre_px, (black.offset, black.frames)) =
                (earlier.centre_px, earlier.black);
            bad.resume(&earlier.masked);
        }
    }

    /// How far the black level is above that in training, in grey levels.
    pub fn black_offset(&self) -> f32 {
        self.state.following.as_ref().map_or(0.0, |(black, _)| black.offset())
    }

    /// The pixels that are masked now.
    pub fn masked_pixels(&self) -> usize {
        self.state.mask().map_or(0, |mask| mask.len())
    }

    /// The frames so far in which a level beyond the camera's depth was cut down.
    pub fn clipped_frames(&self) -> u64 {
        self.state.clipped_frames
    }
}

impl State {
    /// `None` unless a pixel is masked.
    fn mask(&self) -> Option<&Arc<Mask>> {
        self.following.as_ref().map(|(_, bad)| bad.mask()).filter(|mask| !mask.is_empty())
    }

    /// Looks for bad pixels among the `levels` of `frame`, and says whether it is a repeat.
    fn examine(&mut self, frame: &Frame, levels: &[impl Level]) -> bool {
        let (is_repeat, is_first) = (self.note_repeat(frame, levels), self.layer.is_none());
        if self.layer.replace(frame.info.layer) != Some(frame.info.layer) {
            (self.pools, self.dark_frames) = (0.0, 0);
        }
        let Some((black, bad)) = &mut self.following else { return is_repeat };
        if is_first {
            black.measure(levels, &mut self.offsets);
        }
        // A frozen image would convict its own sparks.
        if !is_repeat {
            let is_lit = self.optics.has_pool(levels, self.centre_px, black.offset());
            let pool_px = is_lit.then_some(self.centre_px);
            bad.examine(levels, Scene { black: self.optics.dark_level + black.offset(), pool_px });
        }
        is_repeat
    }

    /// A counter or a time stamp goes on changing in a frozen image, so a camera that is followed
    /// is judged by the pixels around its pool.
    fn note_repeat(&mut self, frame: &Frame, levels: &[impl Level]) -> bool {
        let before = self.latest.replace(frame.clone());
        let Some(before) = before.filter(|it| it.format() == frame.format()) else { return false };
        let (before, now) = (before.data(), frame.data());
        if self.following.is_none() {
            return before == now;
        }
        let byte = |pixel: usize| pixel * now.len() / levels.len();
        self.optics.search_rows(levels, self.centre_px).all(|(x, y, row)| {
            let first = y * self.optics.width as usize + x;
            let bytes = byte(first)..byte(first + row.len());
            before[bytes.clone()] == now[bytes]
        })
    }

    fn find_pool(&mut self, levels: &[impl Level]) -> Option<Pool> {
        let optics = &self.optics;
        let Some((black, _)) = &mut self.following else {
            let trained = Pool { centre_px: self.centre_px, area_px: optics.pool_area_px };
            return optics.has_pool(levels, self.centre_px, 0.0).then_some(trained);
        };
        black.measure(levels, &mut self.offsets);
        if !optics.has_pool(levels, self.centre_px, black.offset()) {
            self.dark_frames = self.dark_frames.wrapping_add(1);
            if self.pools > 0.0 || !self.dark_frames.is_multiple_of(SEARCH_EVERY) {
                return None;
            }
            self.centre_px = Pool::search(optics, levels, black.offset())?;
        }
        black.average_lit(levels, &mut self.offsets);

        let mut pool = Pool::measure(optics, levels, &self.offsets, self.centre_px);
        let apart = [0, 1].map(|axis| (pool.centre_px[axis] - self.centre_px[axis]).abs());
        if apart[0].max(apart[1]) > 0.5 * optics.pool_diameter_px() {
            pool = Pool::measure(optics, levels, &self.offsets, pool.centre_px);
        }
        if pool.area_px > 0.3 * optics.pool_area_px {
            self.pools = (self.pools + 1.0).min(AVERAGED);
            for (centre, found) in self.centre_px.iter_mut().zip(pool.centre_px) {
                *centre += (found - *centre) / self.pools;
            }
        }
        Some(pool)
    }
}
