//! The ways in which a window is altered. They know nothing of what real faults look like.

use std::f32::consts::TAU;

use meltwatch_detect::internal::{Class, OFFSET, STEP, TRACK_START};
use meltwatch_kernel::Context;
use rand::Rng;

use super::clip::{Clip, Scene, smoothed};
use super::random::{Random, normal, ratio_between, sign};

/// The share of alterations that begin or end within their window.
const PARTLY: f64 = 0.35;

/// What is changed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Change {
    /// A wide patch of light is added, which stays or drifts.
    Glow,
    /// The same with a small one.
    Spot,
    /// Small ones appear anew in each frame.
    Specks,
    /// A part of the picture, or all of it, gets brighter or dimmer.
    Gain,
    Size,
    /// It is stretched, sheared or dented.
    Shape,
    Sharpness,
    /// The pool moves in the camera's frame, which only the context shows.
    Place,
}

/// A window on its way to being altered.
pub(super) struct Altering<'a> {
    pub(super) scene: &'a Scene,
    pub(super) clip: Clip,
    /// How much of the change each frame gets: 0 outside its frames.
    pub(super) amounts: Vec<f32>,
    /// The warp that is still to be made, in x and y, for an amount of 1.
    pub(super) moves: Option<[Vec<f32>; 2]>,
}

/// How much of a change each of `frames` gets. It reaches at least half of them, since a shorter one
/// may be a spark.
pub(super) fn amounts(class: Class, frames: usize, rng: &mut Random) -> Vec<f32> {
    let (rhythm, period) = (rng.gen_range(0..3), ratio_between(rng, 2.5, 8.0));
    let (phase, first_sign) = (rng.gen_range(0.0..TAU), sign(rng));
    let reached =
        if rng.gen_bool(PARTLY) { rng.gen_range(frames.div_ceil(2)..=frames) } else { frames };
    let first = if rng.r#gen() { 0 } else { frames - reached };
    let amount = |frame: usize| match (class, rhythm) {
        _ if !(first..first + reached).contains(&frame) => 0.0,
        (Class::Lasting, _) => 1.0,
        (Class::Motion, 0) => {
            if frame.is_multiple_of(2) {
                first_sign
            } else {
                -first_sign
            }
        }
        (Class::Motion, 1) => 1.4 * (TAU * frame as f32 / period + phase).sin(),
        (Class::Motion, _) => 1.2 * normal(rng),
    };
    (0..frames).map(amount).collect()
}

impl Altering<'_> {
    /// Makes a `change`. At a `strength` of 1 it is somewhat more than a process in control shows.
    /// `step_px` is the centre's usual step.
    pub(super) fn apply(
        &mut self,
        change: Change,
        [strength, step_px]: [f32; 2],
        rng: &mut Random,
    ) {
        let (scene, signed) = (self.scene, sign(rng) * strength);
        match change {
            Change::Glow => self.patch([0.3, 1.0], &scene.spreads, 1.5 * strength, rng),
            Change::Spot => self.patch([0.08, 0.3], &scene.fine_spreads, 5.0 * strength, rng),
            Change::Specks => {
                let most = rng.gen_range(1..=3);
                self.each_frame(|light, amount| {
                    for _ in 0..rng.gen_range(1..=most) {
                        speck(scene, light, strength * amount, rng);
                    }
                });
            }
            Change::Gain => {
                let widths = widths(scene.diameter, [0.15, 3.0], rng);
                let bell = scene.bell([(); 2].map(|()| 0.5 * scene.diameter * normal(rng)), widths);
                let depth = 0.4 * signed * (scene.diameter / widths[0]).max(1.0).sqrt();
                self.each_frame(|light, amount| {
                    let more = (depth * amount).min(3.0).exp_m1();
                    light.iter_mut().zip(&bell).for_each(|(light, at)| *light *= 1.0 + more * at);
                });
            }
            Change::Size => {
                // A larger pool is often brighter too.
                let (growth, glow) = ((0.13 * signed).clamp(-0.6, 0.5), rng.gen_range(0.0..1.2));
                self.each_frame(|light, amount| {
                    let gain = (glow * growth * amount).exp();
                    light.iter_mut().for_each(|light| *light *= gain);
                });
                self.moves =
                    Some([scene.picture(|x, _| -growth * x), scene.picture(|_, y| -growth * y)]);
            }
            Change::Shape => self.moves = Some(deformation(scene, strength, rng)),
            Change::Sharpness => {
                let passes = (2.0 * strength).clamp(1.0, 6.0);
                self.each_frame(|light, amount| {
                    let blurred = (0..passes as usize)
                        .fold(light.to_vec(), |it, _| smoothed(&it, scene.side));
                    blend(light, &blurred, amount * (2.0 * strength).min(1.0));
                });
            }
            Change::Place => {
                let (sin, cos) = rng.gen_range(0.0..TAU).sin_cos();
                let moved = self
                    .amounts
                    .iter()
                    .map(|it| [cos, sin].map(|way| 2.0 * way * it * strength * step_px));
                displace(&mut self.clip.contexts, moved);
            }
        }
    }

    /// Calls `change` with the light and the amount of each frame that is to be changed.
    fn each_frame(&mut self, mut change: impl FnMut(&mut [f32], f32)) {
        let frames = self.clip.light.chunks_mut(self.scene.pixels()).zip(&self.amounts);
        frames.filter(|(_, amount)| **amount != 0.0).for_each(|(light, &it)| change(light, it));
    }

    /// Adds a patch with a width in this `range`, as high as so many of the `spreads` under it.
    fn patch(&mut self, range: [f32; 2], spreads: &[f32], height: f32, rng: &mut Random) {
        let scene = self.scene;
        let (widths, mut centre) = (widths(scene.diameter, range, rng), place(scene, rng));
        let peak = height * spread_under(&scene.bell(centre, widths), spreads);
        let speed = if rng.gen_bool(0.25) { 0.08 * scene.diameter } else { 0.0 };
        let drift = [(); 2].map(|()| speed * normal(rng));
        let unrest = rng.gen_range(0.0..0.3);
        self.each_frame(|light, amount| {
            centre = [centre[0] + drift[0], centre[1] + drift[1]];
            let bell = scene.bell(centre.map(|at| at + 2.0 * unrest * normal(rng)), widths);
            add(light, &bell, peak * amount.max(0.0) * (unrest * normal(rng)).exp());
        });
    }
}

/// Adds one small patch of light, anywhere.
pub(super) fn speck(scene: &Scene, light: &mut [f32], strength: f32, rng: &mut Random) {
    let widths = widths(scene.diameter, [0.08, 0.2], rng);
    let bell = scene.bell(place(scene, rng), widths);
    add(light, &bell, 8.0 * strength * spread_under(&bell, &scene.fine_spreads));
}

/// Moves the pool's centre in each of `contexts` by one of `moves`, in camera pixels.
pub(super) fn displace(contexts: &mut [Context], moves: impl Iterator<Item = [f32; 2]>) {
    let mut before = None;
    for (context, moved) in contexts.iter_mut().zip(moves) {
        let before = before.replace(moved).unwrap_or(moved);
        // A track's first frame has no step, and a stream without positions no offset.
        let (has_step, has_offset) = (context[TRACK_START] < 1.0, context[OFFSET] != [0.0; 2]);
        for axis in 0..2 {
            context[STEP][axis] += if has_step { moved[axis] - before[axis] } else { 0.0 };
            context[OFFSET][axis] += if has_offset { moved[axis] } else { 0.0 };
        }
    }
}

/// The typical one of the `spreads` under a `bell`.
fn spread_under(bell: &[f32], spreads: &[f32]) -> f32 {
    let under = bell.iter().zip(spreads).filter(|(share, _)| **share > 0.05);
    let [sum, weight] =
        under.fold([0.0, 1e-3], |[a, b], (share, it)| [a + share * it.sqrt(), b + share]);
    (sum / weight).powi(2)
}

/// A stretch, a shear or a turn of the whole picture, or a push at one place.
fn deformation(scene: &Scene, strength: f32, rng: &mut Random) -> [Vec<f32>; 2] {
    if rng.gen_bool(0.4) {
        let matrix = [(); 4].map(|()| normal(rng));
        let scale = (0.3 * strength).min(0.8) / matrix.iter().map(|it| it * it).sum::<f32>().sqrt();
        return [0, 2]
            .map(|row| scene.picture(|x, y| scale * (matrix[row] * x + matrix[row + 1] * y)));
    }
    let widths = widths(scene.diameter, [0.25, 1.0], rng);
    let bell = scene.bell([(); 2].map(|()| 0.7 * scene.diameter * normal(rng)), widths);
    let (push, (sin, cos)) =
        ((0.6 * strength).min(1.5) * widths[0], rng.gen_range(0.0..TAU).sin_cos());
    // The pool's middle stays, as it does in a picture that is centred on it.
    let middle = bell[scene.side / 2 * (scene.side + 1)];
    [cos, sin].map(|way| bell.iter().map(|at| way * push * (at - middle)).collect())
}

/// A place anywhere outside the core, more often near it.
fn place(scene: &Scene, rng: &mut Random) -> [f32; 2] {
    let (radius, (sin, cos)) = (
        rng.gen_range((0.6 * scene.diameter / scene.side as f32).min(0.4)..0.5),
        rng.gen_range(0.0..TAU).sin_cos(),
    );
    [cos, sin].map(|way| way * radius * scene.side as f32)
}

/// The widths of a bell in x and y, within a range of shares of the pool's `diameter`.
fn widths(diameter: f32, [least, most]: [f32; 2], rng: &mut Random) -> [f32; 2] {
    let (width, stretch) =
        (diameter * ratio_between(rng, least, most), ratio_between(rng, 0.75, 1.33));
    [width * stretch, width / stretch]
}

fn add(light: &mut [f32], more: &[f32], factor: f32) {
    light.iter_mut().zip(more).for_each(|(light, more)| *light += factor * more);
}

pub(super) fn blend(light: &mut [f32], other: &[f32], share: f32) {
    light.iter_mut().zip(other).for_each(|(light, other)| *light += share * (other - *light));
}
