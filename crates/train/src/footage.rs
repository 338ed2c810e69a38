//! Reads builds into a bounded sample of prepared pictures.

use std::collections::BTreeMap;
use std::ops::Range;

use meltwatch_builds::Build;
use meltwatch_detect::parts::{Intake, Reel};
use meltwatch_frames::{Mounting, Preparation};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::{Progress, Stage, TrainError};

/// The most bytes of pictures that are kept: 160,000 frames of the default preset.
const MOST_BYTES: usize = 256_000_000;
/// Beyond that, pieces of this many consecutive pictures are kept or dropped at random. They are
/// short, so that a contour of 1 % of the frames is all but sure to be among them.
const PIECE: usize = 480;

/// Consecutive pictures of one layer, with no gap between them.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Stretch {
    pub(crate) build: usize,
    pub(crate) pictures: Range<usize>,
}

/// The pictures that training works on.
#[derive(Debug)]
pub(crate) struct Footage {
    pub(crate) reel: Reel,
    pub(crate) stretches: Vec<Stretch>,
    /// Frames read, dark ones included.
    pub(crate) frames: u64,
    /// Pictures made of them, of which the reel may hold only a sample.
    pictures: usize,
}

impl Footage {
    /// The same builds and seed give the same frames, whatever the `mounting`.
    pub(crate) fn read(
        builds: &[Build],
        preparation: Preparation,
        mounting: Option<Mounting>,
        seed: u64,
        progress: &mut dyn FnMut(Progress),
    ) -> Result<Self, TrainError> {
        let mut sample = Sample::new(preparation.side.pow(2), MOST_BYTES, seed);
        let (mut intake, mut reel, mut frames) =
            (Intake::new(preparation, mounting), Reel::default(), 0);
        let layers = builds
            .iter()
            .enumerate()
            .flat_map(|(index, build)| build.layers().iter().map(move |layer| (index, layer)));
        let total = layers.clone().count();
        for (done, (build, layer)) in layers.enumerate() {
            progress(Progress { stage: Stage::Reading, done, total });
            let mut expected = 0;
            for frame in layer.frames()? {
                let frame = frame?;
                if frame.info.index != expected {
                    intake.interrupt(&mut reel);
                    sample.end_stretch(build, &mut reel);
                }
                (expected, frames) = (frame.info.index + 1, frames + 1);
                intake.push(&frame, &mut reel).map_err(|cause| TrainError::Frame {
                    place: format!(
                        "{}, layer {}, frame {}",
                        builds[build].name(),
                        frame.info.layer,
                        frame.info.index
                    ),
                    cause,
                })?;
                if reel.shots.len() >= PIECE {
                    sample.offer(build, &mut reel);
                }
            }
            intake.interrupt(&mut reel);
            sample.end_stretch(build, &mut reel);
        }
        Ok(sample.into_footage(frames))
    }

    /// The share of the builds' pictures that the reel holds.
    pub(crate) fn share(&self) -> f32 {
        self.reel.shots.len() as f32 / self.pictures.max(1) as f32
    }

    /// How the camera is mounted, if tails and commands show that.
    pub(crate) fn mounting(&self) -> Option<Mounting> {
        let headings = self.reel.shots.iter().filter_map(|shot| shot.heading);
        let pairs: Vec<_> =
            headings.filter_map(|heading| Some((heading.on_plate?, heading.seen))).collect();
        Mounting::fit(&pairs).filter(|_| 2 * pairs.len() > self.reel.shots.len())
    }

    /// The bytes of `count` pictures from `first` on.
    pub(crate) fn pictures(&self, first: usize, count: usize) -> &[u8] {
        let pixels = self.reel.pictures.len() / self.reel.shots.len();
        &self.reel.pictures[first * pixels..][..count * pixels]
    }
}

struct Piece {
    build: usize,
    /// Rises by one from piece to piece within a stretch, and by more between stretches.
    serial: usize,
    reel: Reel,
}

/// A uniform sample of pieces: each draws a lot, and the highest lots go when room runs out.
struct Sample {
    pixels: usize,
    room: usize,
    rng: Xoshiro256PlusPlus,
    pieces: BTreeMap<u64, Piece>,
    serial: usize,
    kept: usize,
    offered: usize,
}

impl Sample {
    fn new(pixels: usize, bytes: usize, seed: u64) -> Self {
        let rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        Self {
            pixels,
            room: bytes / pixels,
            rng,
            pieces: BTreeMap::new(),
            serial: 0,
            kept: 0,
            offered: 0,
        }
    }

    /// Takes one piece from the front of `reel`.
    fn offer(&mut self, build: usize, reel: &mut Reel) {
        let len = reel.shots.len().min(PIECE);
        let reel = Reel {
            pictures: reel.pictures.drain(..len * self.pixels).collect(),
            shots: reel.shots.drain(..len).collect(),
        };
        self.pieces.insert(self.rng.r#gen(), Piece { build, serial: self.serial, reel });
        (self.serial, self.kept, self.offered) =
            (self.serial + 1, self.kept + len, self.offered + len);
        while self.kept > self.room
            && let Some((_, dropped)) = self.pieces.pop_last()
        {
            self.kept -= dropped.reel.shots.len();
        }
    }

    fn end_stretch(&mut self, build: usize, reel: &mut Reel) {
        while !reel.shots.is_empty() {
            self.offer(build, reel);
        }
        self.serial += 1;
    }

    fn into_footage(self, frames: u64) -> Footage {
        let mut pieces: Vec<_> = self.pieces.into_values().collect();
        pieces.sort_by_key(|piece| piece.serial);
        let mut reel =
            Reel { pictures: Vec::with_capacity(self.kept * self.pixels), shots: Vec::new() };
        let (mut stretches, mut next_serial) = (Vec::<Stretch>::new(), 0);
        for piece in pieces {
            let start = reel.shots.len();
            reel.pictures.extend(piece.reel.pictures);
            reel.shots.extend(piece.reel.shots);
            match stretches.last_mut() {
                Some(stretch) if piece.serial == next_serial => {
                    stretch.pictures.end = reel.shots.len()
                }
                _ => stretches
                    .push(Stretch { build: piece.build, pictures: start..reel.shots.len() }),
            }
            next_serial = piece.serial + 1;
        }
        Footage { reel, stretches, frames, pictures: self.offered }
    }
}

#[cfg(test)]
mod tests {
    use meltwatch_detect::parts::Shot;
    use meltwatch_frames::FrameInfo;

    use super::*;

    impl Footage {
        /// One-pixel pictures in layers of these lengths, of which a hundred pieces are kept.
        pub(crate) fn blank(layers: &[usize]) -> Self {
            let mut sample = Sample::new(1, 100 * PIECE, 1);
            for (layer, &len) in (0..).zip(layers) {
                let shot = |index| Shot {
                    info: FrameInfo { layer, index, ..Default::default() },
                    age: 0,
                    heading: None,
                    frozen: false,
                };
                sample.end_stretch(
                    0,
                    &mut Reel {
                        pictures: vec![0; len],
                        shots: (0..len as u64).map(shot).collect(),
                    },
                );
            }
            sample.into_footage(0)
        }
    }

    #[test]
    fn a_long_build_is_sampled_throughout_in_unbroken_stretches() {
        let footage = Footage::blank(&[9000; 50]);
        assert_eq!(footage.pictures, 450_000);
        assert!((99 * PIECE..=100 * PIECE).contains(&footage.reel.shots.len()));
        let shots = &footage.reel.shots;
        assert!(shots[0].info.layer < 15 && shots[shots.len() - 1].info.layer > 35);
        for stretch in &footage.stretches {
            let follows = |pair: &[Shot]| {
                pair[1].info.layer == pair[0].info.layer
                    && pair[1].info.index == pair[0].info.index + 1
            };
            assert!(shots[stretch.pictures.clone()].windows(2).all(follows));
        }
    }
}
