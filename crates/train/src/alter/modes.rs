//! Alterations in the pool's own modes. They leave each picture one that a sound process might give,
//! but for the amount or the order.

use meltwatch_detect::internal::{Class, STEP};
use meltwatch_frames::vectors::{hold, round, vectorised};
use meltwatch_kernel::Whitening;
use meltwatch_spc::dot;
use rand::Rng;

use super::clip::Window;
use super::random::{Random, normal, sign};

/// The standard deviations by which the modes are shifted at a strength of 1, for good and to and fro.
const SHIFTS: [f32; 2] = [2.2, 1.0];

/// What is done to the modes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum ModeChange {
    /// They move in one direction, more often that of the leading ones.
    Shift,
    /// They move as they do when the pool is larger or smaller.
    Size,
    /// They are those of frames from elsewhere.
    Order,
    /// They differ less from frame to frame than they did.
    Stillness,
}

/// The modes of the user's pictures.
pub(super) struct Modes {
    mean: Vec<f32>,
    /// The rows that measure them.
    rows: Vec<Vec<f32>>,
    /// The grey levels that one standard deviation of each adds.
    patterns: Vec<Vec<f32>>,
    /// The direction in which they move as the core grows.
    growth: Vec<f32>,
}

impl Modes {
    /// In `pictures`, the core begins at `core_level`.
    pub(super) fn new(
        Whitening { mean, modes, .. }: &Whitening,
        pictures: &[Vec<f32>],
        core_level: u8,
    ) -> Self {
        let rows: Vec<_> = modes.chunks(mean.len()).map(<[f32]>::to_vec).collect();
        let pattern = |row: &Vec<f32>| {
            let squared = row.iter().map(|value| value * value).sum::<f32>().max(f32::MIN_POSITIVE);
            row.iter().map(|value| value / squared).collect()
        };
        let area = |picture: &Vec<f32>| {
            picture.iter().filter(|&&level| level >= core_level.into()).count() as f32
        };
        let usual = pictures.iter().map(area).sum::<f32>() / pictures.len() as f32;
        let mut grown = vec![0.0; mean.len()];
        for (picture, more) in pictures.iter().map(|picture| (picture, area(picture) - usual)) {
            grown.iter_mut().zip(picture).for_each(|(sum, level)| *sum += more * level);
        }
        let growth = unit(rows.iter().map(|row| dot(row, &grown)).collect());
        Self { growth, mean: mean.clone(), patterns: rows.iter().map(pattern).collect(), rows }
    }

    /// Changes the frames of a window by their `amounts`. `other` gives a picture from elsewhere.
    pub(super) fn alter<'a>(
        &self,
        (class, change, strength): (Class, ModeChange, f32),
        amounts: &[f32],
        (pictures, contexts): &mut Window,
        other: impl Fn(&mut Random) -> &'a [u8],
        rng: &mut Random,
    ) {
        let pixels = self.mean.len();
        let held = self.measure(&pictures[rng.gen_range(0..amounts.len()) * pixels..][..pixels]);
        let direction = match change {
            ModeChange::Size => {
                let sign = sign(rng);
                self.growth.iter().map(|way| sign * way).collect()
            }
            _ => self.direction(rng),
        };
        let (sigmas, holds_centre) = (SHIFTS[class as usize], rng.r#gen());
        let left = (0.25 / strength).min(0.5);
        let frames = pictures.chunks_mut(pixels).zip(contexts).zip(amounts);
        for ((picture, context), amount) in frames.filter(|(_, amount)| **amount != 0.0) {
            let towards = |goal: &[f32], share: f32| {
                Vec::from_iter(
                    goal.iter().zip(self.measure(picture)).map(|(to, at)| share * (to - at)),
                )
            };
            let moves = match change {
                ModeChange::Shift | ModeChange::Size => {
                    direction.iter().map(|way| way * sigmas * strength * amount).collect()
                }
                ModeChange::Order if rng.r#gen::<f32>() > 0.6 * strength => continue,
                ModeChange::Order => towards(&self.measure(other(rng)), 1.0),
                ModeChange::Stillness => towards(&held, 1.0 - left),
            };
            if change == ModeChange::Stillness && holds_centre {
                context[STEP].iter_mut().for_each(|step| *step *= left);
            }
            self.add(&moves, picture);
        }
    }

    /// Gives each mode of a window the course that it has in one of the `donors`, or leaves it.
    pub(super) fn exchange(&self, pictures: &mut [u8], donors: &[&[u8]], rng: &mut Random) {
        let sources: Vec<_> = self.rows.iter().map(|_| rng.gen_range(0..=donors.len())).collect();
        let pixels = self.mean.len();
        for (frame, picture) in pictures.chunks_mut(pixels).enumerate() {
            let apart = |donor: &&[u8]| {
                let pairs = donor[frame * pixels..].iter().zip(&*picture);
                Vec::from_iter(pairs.map(|(&theirs, &own)| f32::from(theirs) - f32::from(own)))
            };
            let apart: Vec<_> = donors.iter().map(apart).collect();
            let moves = self
                .rows
                .iter()
                .zip(&sources)
                .map(|(row, &it)| apart.get(it).map_or(0.0, |apart| dot(row, apart)));
            self.add(&moves.collect::<Vec<_>>(), picture);
        }
    }

    /// A direction of length 1.
    fn direction(&self, rng: &mut Random) -> Vec<f32> {
        let fall = rng.gen_range(0.5..3.0);
        let ways = (1..=self.rows.len()).map(|rank| normal(rng) * (rank as f32).powf(-fall));
        unit(ways.collect())
    }

    fn measure(&self, picture: &[u8]) -> Vec<f32> {
        let centred: Vec<_> =
            picture.iter().zip(&self.mean).map(|(&it, mean)| f32::from(it) - mean).collect();
        self.rows.iter().map(|row| dot(row, &centred)).collect()
    }

    fn add(&self, moves: &[f32], picture: &mut [u8]) {
        let mut levels: Vec<f32> = picture.iter().map(|&level| level.into()).collect();
        vectorised(
            #[inline(always)]
            || {
                for (by, pattern) in moves.iter().zip(&self.patterns) {
                    for (level, more) in levels.iter_mut().zip(pattern) {
                        *level += by * more;
                    }
                }
                for (byte, &level) in picture.iter_mut().zip(&levels) {
                    *byte = round(hold(level, 255.0)) as u8;
                }
            },
        );
    }
}

fn unit(ways: Vec<f32>) -> Vec<f32> {
    let length = dot(&ways, &ways).sqrt().max(f32::MIN_POSITIVE);
    ways.into_iter().map(|way| way / length).collect()
}
