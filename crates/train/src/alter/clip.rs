//! A window as light, in which it can be changed without a trace of how that was done.
//!
//! A network learns whatever tells the altered copies apart most easily. So only the light above
//! black is changed; the camera's noise stays where it is; a saturated core is cut off again; and
//! the pool is centred again, as in every real picture.

use meltwatch_frames::Preparation;
use meltwatch_frames::vectors::{gather, hold, round, vectorised};
use meltwatch_kernel::{Context, Whitening};
use meltwatch_spc::quantile;

use crate::whitening::standard;

/// Smoothed light counts as the pool's from the first to the second of these many times the noise.
const SIGNAL_NOISES: [f32; 2] = [1.0, 4.0];
/// A grey level from here on is taken to be saturated.
const SATURATED: u8 = 240;

/// What the user's pictures are like.
#[derive(Debug)]
pub(super) struct Scene {
    pub(super) side: usize,
    /// The pool's diameter, in pixels of a picture.
    pub(super) diameter: f32,
    /// Camera pixels to each of those.
    pub(super) scale: f32,
    /// The usual spread of each pixel's light, as a share of a normal pool's peak.
    pub(super) spreads: Vec<f32>,
    /// The same of what the modes do not explain.
    pub(super) fine_spreads: Vec<f32>,
    /// The same in the background.
    pub(super) noise: f32,
    /// The light of a grey level, as a polynomial in it.
    terms: [f32; 3],
    /// Each pixel's column, and its row.
    numbers: [Vec<f32>; 2],
}

/// A window's pictures and contexts.
pub(super) type Window = (Vec<u8>, Vec<Context>);

/// The frames of one window.
#[derive(Debug, Clone)]
pub(super) struct Clip {
    /// The pool's light, frame after frame.
    pub(super) light: Vec<f32>,
    /// All else in the pictures.
    pub(super) noise: Vec<f32>,
    /// The highest grey level that each frame can have.
    whites: Vec<u8>,
    pub(super) contexts: Vec<Context>,
}

impl Scene {
    /// From a sample of `pictures`.
    pub(super) fn new(
        preparation: &Preparation,
        whitening: &Whitening,
        pictures: &[Vec<f32>],
    ) -> Self {
        let (side, scale, terms) =
            (preparation.side, preparation.scale(), preparation.light_terms());
        let (mean, weight) = standard(pictures, 0.5);
        let in_light = |weight: &[f32]| {
            Vec::from_iter(
                mean.iter()
                    .zip(weight)
                    .map(|(mean, weight)| (terms[1] + 2.0 * terms[2] * mean) / weight),
            )
        };
        let (spreads, fine_spreads) = (in_light(&weight), in_light(&whitening.weight));
        let diameter =
            2.0 * (preparation.optics.pool_area_px / std::f32::consts::PI).sqrt() / scale;
        let noise = quantile(&spreads, 0.1) as f32;
        let numbers =
            [1, side].map(|step| (0..side * side).map(|at| (at / step % side) as f32).collect());
        Self { side, diameter, scale, numbers, noise, spreads, fine_spreads, terms }
    }

    pub(super) fn pixels(&self) -> usize {
        self.side * self.side
    }

    /// Each pixel's place along a row or a column, from the picture's centre.
    pub(super) fn places(&self) -> impl Iterator<Item = f32> + Clone + use<> {
        let centre = (self.side - 1) as f32 / 2.0;
        (0..self.side).map(move |at| at as f32 - centre)
    }

    /// A picture of `value(x, y)`.
    pub(super) fn picture(&self, value: impl Fn(f32, f32) -> f32) -> Vec<f32> {
        let mut picture = Vec::with_capacity(self.pixels());
        self.places().for_each(|y| picture.extend(self.places().map(|x| value(x, y))));
        picture
    }

    /// A Gaussian bell of height 1.
    pub(super) fn bell(&self, centre: [f32; 2], widths: [f32; 2]) -> Vec<f32> {
        let [along, across] = [0, 1].map(|axis| {
            // The floor keeps products out of the subnormal numbers, which are slow.
            let exponent =
                |at: f32| (-0.5 * ((at - centre[axis]) / widths[axis]).powi(2)).max(-20.0);
            Vec::from_iter(self.places().map(|at| exponent(at).exp()))
        });
        let mut bell = Vec::with_capacity(self.pixels());
        across.iter().for_each(|y| bell.extend(along.iter().map(|x| x * y)));
        bell
    }

    /// Parts `pictures` into light and noise. A saturated core is taken to rise by `overexposure`
    /// times the white level, so that dimming makes it smaller, as it would a real one.
    pub(super) fn split(&self, pictures: &[u8], contexts: &[Context], overexposure: f32) -> Clip {
        let ([constant, linear, square], [from, to]) = (self.terms, SIGNAL_NOISES);
        let light_of = |level: f32| constant + (linear + square * level) * level;
        let mut noise: Vec<_> = pictures.iter().map(|&level| light_of(level.into())).collect();
        let (mut light, mut whites) = (Vec::with_capacity(noise.len()), Vec::new());
        let (per_noise, rise) = (1.0 / self.noise, overexposure * light_of(255.0));
        for (all, levels) in noise.chunks_mut(self.pixels()).zip(pictures.chunks(self.pixels())) {
            let core: Vec<f32> =
                levels.iter().map(|&it| u8::from(it >= SATURATED).into()).collect();
            let (smooth, depth) = (smoothed(all, self.side), smoothed(&core, self.side));
            light.extend(all.iter_mut().zip(smooth).zip(depth).map(|((all, smooth), depth)| {
                let own = *all * ((smooth * per_noise - from) / (to - from)).clamp(0.0, 1.0);
                *all -= own;
                own + rise * (2.0 * depth - 1.0).max(0.0)
            }));
            let highest = levels.iter().copied().fold(0, u8::max);
            whites.push(if highest >= SATURATED { highest } else { u8::MAX });
        }
        Clip { light, noise, whites, contexts: contexts.to_vec() }
    }

    /// The pictures of `clip`.
    pub(super) fn join(&self, clip: &Clip) -> Vec<u8> {
        let mut pictures = Vec::with_capacity(clip.light.len());
        let [constant, linear, square] = self.terms;
        let frames = clip.light.chunks(self.pixels()).zip(clip.noise.chunks(self.pixels()));
        for ((light, noise), &white) in frames.zip(&clip.whites) {
            let first = pictures.len();
            pictures.resize(first + light.len(), 0);
            vectorised(
                #[inline(always)]
                || {
                    for (byte, (&light, noise)) in
                        pictures[first..].iter_mut().zip(light.iter().zip(noise))
                    {
                        let above = hold(hold(light, f32::MAX) + noise - constant, 1e6);
                        let level = 2.0 * above
                            / (linear + (linear * linear + 4.0 * square * above).sqrt());
                        *byte = round(hold(level, white.into())) as u8;
                    }
                },
            );
        }
        pictures
    }

    /// The centre of the bright light in one `picture`, weighted as the camera model does it.
    pub(super) fn centre(&self, picture: &[f32]) -> [f32; 2] {
        let middle = (self.side - 1) as f32 / 2.0;
        let first = (self.side / 2).saturating_sub((1.5 * self.diameter) as usize);
        let (near, mut sums) =
            (first..self.side - first, [middle, middle, 1.0].map(|it| 1e-3 * it));
        for row in near.clone() {
            let pixels = row * self.side + near.start..row * self.side + near.end;
            for at in pixels.filter(|&at| picture[at] > 0.2) {
                let weight = ((picture[at] - 0.2) / 0.6).min(1.0).powi(2);
                sums = [
                    sums[0] + weight * self.numbers[0][at],
                    sums[1] + weight * self.numbers[1][at],
                    sums[2] + weight,
                ];
            }
        }
        [sums[0] / sums[2], sums[1] / sums[2]]
    }

    /// Gives each pixel of `picture` the light that lies `moves` further in x and in y. The
    /// interpolation is cubic, since the blur of a linear one would give it away.
    pub(super) fn warp(&self, picture: &mut [f32], moves: [&[f32]; 2]) {
        let (side, pixels, last) = (self.side, self.pixels(), (self.side - 1) as f32);
        let (mut fractions, mut firsts) = (vec![0.0; pixels], vec![0; pixels]);
        let mut near = [(); 4].map(|()| vec![0.0; pixels]);
        for (axis, moves) in moves.into_iter().enumerate() {
            // Beyond the ends of a row lies background, as it does at the ends of the next.
            let step = [1, side][axis];
            let padded = [&picture[..step], &*picture, &picture[pixels - 2 * step..]].concat();
            vectorised(
                #[inline(always)]
                || {
                    let places = moves.iter().zip(&self.numbers[axis]).enumerate();
                    for ((pixel, (by, own)), (fraction, first)) in
                        places.zip(fractions.iter_mut().zip(&mut firsts))
                    {
                        let from = hold(own + by, last);
                        let whole = from.floor();
                        *fraction = from - whole;
                        *first = round(pixel as i32 as f32 + (whole - own) * step as f32);
                    }
                    for (tap, levels) in near.iter_mut().enumerate() {
                        let padded = &padded[tap * step..];
                        gather(&firsts, levels, |at| padded[at]);
                    }
                    let [a, b, c, d] = &near;
                    let taps = a.iter().zip(b).zip(c.iter().zip(d));
                    for ((light, t), ((a, b), (c, d))) in
                        picture.iter_mut().zip(&fractions).zip(taps)
                    {
                        let bend = 2.0 * a - 5.0 * b + 4.0 * c - d + t * (3.0 * (b - c) + d - a);
                        *light = b + 0.5 * t * (c - a + t * bend);
                    }
                },
            );
        }
    }
}

/// One `picture` under a binomial filter of three by three.
pub(super) fn smoothed(picture: &[f32], side: usize) -> Vec<f32> {
    [1, side].into_iter().fold(picture.to_vec(), |from, step| {
        let mut to = from.clone();
        let around = from.iter().zip(&from[2 * step..]);
        for (own, (before, after)) in to[step..].iter_mut().zip(around) {
            *own = 0.5 * *own + 0.25 * (before + after);
        }
        to
    })
}
