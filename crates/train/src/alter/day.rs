//! What a camera or a day changes. A window and its altered copy both get it, so that the network
//! learns to pass over it.

use std::f32::consts::TAU;

use meltwatch_detect::internal::{Backdrop, BackdropCells, PreparedFrame, ZOOM};
use meltwatch_frames::Direction;
use meltwatch_frames::vectors::{hold, round};
use rand::Rng;

use super::changes::{Altering, blend, displace, speck};
use super::clip::{Clip, Scene, Window, smoothed};
use super::random::{Random, normal, ratio_between};

/// The standard deviations of the logarithms of the light, the pool's width and the noise.
const GAIN: f32 = 0.025;
const WIDTH: f32 = 0.01;
const NOISE: f32 = 0.06;
/// Those of the heading in radians, the centre in pixels, the black level in noises, and the focus
/// in passes of smoothing.
const TURN: f32 = 0.025;
const SHIFT: f32 = 0.06;
const BLACK: f32 = 0.2;
const FOCUS: f32 = 0.06;
/// The share of windows that get a spark.
const SPARKS: f64 = 0.2;

/// The standard deviation of the share of the backdrop that is left in a window, and in each frame.
const BACKDROP: [f32; 2] = [0.3, 0.25];

/// Adds to `pictures` what may be left of the `backdrop` on a track in any direction. One job has only
/// a few directions, and vapour is never twice the same.
pub(super) fn leave_backdrop(
    Backdrop(backdrop): &Backdrop,
    zoom: f32,
    pictures: &mut [u8],
    side: usize,
    rng: &mut Random,
) {
    if backdrop.is_empty() {
        return;
    }
    let (y, x) = rng.gen_range(0.0..TAU).sin_cos();
    let frame = PreparedFrame {
        heading: Direction { x, y },
        expected: 2.0 * zoom,
        ..PreparedFrame::default()
    };
    let levels: Vec<_> =
        BackdropCells::new(side).of(&frame).iter().map(|&cell| backdrop[cell as usize]).collect();
    let lasting = BACKDROP[0] * normal(rng);
    for picture in pictures.chunks_mut(levels.len()) {
        let share = lasting + BACKDROP[1] * normal(rng);
        for (level, more) in picture.iter_mut().zip(&levels) {
            *level = round(hold(f32::from(*level) + share * more, 255.0)) as u8;
        }
    }
}

/// One draw of it, with the window that it is for.
pub(super) struct Day<'a> {
    scene: &'a Scene,
    clip: Clip,
    /// Each frame's centre before any alteration.
    centres: Vec<[f32; 2]>,
    gain: f32,
    moves: [Vec<f32>; 2],
}

impl<'a> Day<'a> {
    /// Draws one, and makes those of its changes to `clip` that come before an alteration.
    pub(super) fn new(scene: &'a Scene, mut clip: Clip, rng: &mut Random) -> Self {
        let [gain, width, noise, turn, x, y, black, focus, zoom] =
            [GAIN, WIDTH, NOISE, TURN, SHIFT, SHIFT, BLACK, FOCUS, 2.0 * WIDTH]
                .map(|it| it * normal(rng));
        clip.contexts.iter_mut().for_each(|context| context[ZOOM] += zoom);
        let (noise, black) = (noise.exp(), black * scene.noise);
        clip.noise.iter_mut().for_each(|value| *value = *value * noise + black);
        let spark = rng.gen_bool(SPARKS).then(|| rng.gen_range(0..clip.contexts.len()));
        for (frame, light) in clip.light.chunks_mut(scene.pixels()).enumerate() {
            blend(light, &smoothed(light, scene.side), focus);
            if spark == Some(frame) {
                speck(scene, light, ratio_between(rng, 1.0, 5.0), rng);
            }
        }
        let moves = [
            scene.picture(|along, across| x + width * along - turn * across),
            scene.picture(|along, across| y + width * across + turn * along),
        ];
        let centres = clip.light.chunks(scene.pixels()).map(|light| scene.centre(light)).collect();
        Self { scene, clip, centres, gain: gain.exp(), moves }
    }

    /// The window as it is on this day.
    pub(super) fn unaltered(&self) -> Window {
        self.finish(self.copy(vec![0.0; self.centres.len()]))
    }

    /// A copy of the window, to be altered by these `amounts`.
    pub(super) fn copy(&self, amounts: Vec<f32>) -> Altering<'a> {
        Altering { scene: self.scene, clip: self.clip.clone(), amounts, moves: None }
    }

    /// Makes the rest, with the alteration's own warp, and centres each pool where it was.
    /// Every copy is thus resampled exactly once.
    pub(super) fn finish(&self, altering: Altering) -> Window {
        let Altering { scene, mut clip, amounts, moves } = altering;
        let (mut all, mut shifts) = (self.moves.clone(), Vec::new());
        for ((light, amount), was) in
            clip.light.chunks_mut(scene.pixels()).zip(amounts).zip(&self.centres)
        {
            let now = scene.centre(light);
            let shift = [0, 1].map(|axis| now[axis] - was[axis]);
            for axis in 0..2 {
                let sums = all[axis].iter_mut().zip(&self.moves[axis]);
                sums.for_each(|(sum, by_day)| *sum = by_day + shift[axis]);
                if let Some(moves) = &moves {
                    all[axis]
                        .iter_mut()
                        .zip(&moves[axis])
                        .for_each(|(sum, by)| *sum += amount * by);
                }
            }
            scene.warp(light, [&all[0], &all[1]]);
            light.iter_mut().for_each(|light| *light *= self.gain);
            shifts.push(shift.map(|pixels| pixels * scene.scale));
        }
        displace(&mut clip.contexts, shifts.into_iter());
        (scene.join(&clip), clip.contexts)
    }
}
