//! A bounded sample of the builds' prepared pictures.

use std::collections::BTreeMap;
use std::ops::Range;

use meltwatch_detect::internal::{Intake, PreparedFrame, PreparedFrames, Timing};
use meltwatch_frames::Mark;
use meltwatch_kernel::{Context, Input};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::TrainError;
use crate::data::reading::Batch;

/// Where there is no room for all pictures, pieces of this many consecutive ones are kept or dropped
/// at random. They are short, so that a contour of 1 % of the frames is all but sure to be among them.
const PIECE: usize = 480;

/// Consecutive pictures of one layer, with no gap between them.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Stretch {
    pub(crate) build: usize,
    pub(crate) pictures: Range<usize>,
}

/// The pictures that training works on.
#[derive(Debug)]
pub(crate) struct Sample {
    pub(crate) prepared: PreparedFrames,
    /// One for each picture.
    pub(crate) contexts: Vec<Context>,
    pub(crate) stretches: Vec<Stretch>,
    /// Frames read, dark ones included.
    pub(crate) frames: u64,
    /// Pictures made of them, of which only some may be kept.
    pictures: usize,
}

impl Sample {
    /// The share of the builds' pictures that are kept.
    pub(crate) fn share(&self) -> f32 {
        self.prepared.frames.len() as f32 / self.pictures.max(1) as f32
    }

    /// Each frame, after its build's place among the builds.
    pub(crate) fn each_frame(&self) -> impl Iterator<Item = (usize, &PreparedFrame)> + Clone {
        self.stretches.iter().flat_map(|stretch| {
            self.prepared.frames[stretch.pictures.clone()]
                .iter()
                .map(|frame| (stretch.build, frame))
        })
    }

    /// All of it, for the network.
    pub(crate) fn input(&self) -> Input<'_> {
        Input { pictures: &self.prepared.pictures, contexts: &self.contexts }
    }

    /// The bytes of `count` pictures from `first` on.
    pub(crate) fn pictures(&self, first: usize, count: usize) -> &[u8] {
        let pixels = self.prepared.pictures.len() / self.prepared.frames.len();
        &self.prepared.pictures[first * pixels..][..count * pixels]
    }
}

pub(crate) fn is_marked(PreparedFrame { info, .. }: &PreparedFrame, mark: &Mark) -> bool {
    mark.covers(info.layer, info.index, info.position)
}

/// Mirrors a square `picture` along its track. A pool looks as right that way.
pub(crate) fn mirror(picture: &mut [u8]) {
    picture.reverse();
    picture.chunks_mut(picture.len().isqrt()).for_each(<[u8]>::reverse);
}

/// Prepares frames and samples them. One seed picks the same frames however they are prepared.
pub(crate) struct Sampler {
    intake: Intake,
    timing: Timing,
    prepared: PreparedFrames,
    reservoir: Reservoir,
    next_index: u64,
    frames: u64,
}

impl Sampler {
    /// Keeps at most so many `bytes` of pictures that have so many `pixels`.
    pub(crate) fn new(
        intake: Intake,
        timing: Timing,
        [pixels, bytes]: [usize; 2],
        seed: u64,
    ) -> Self {
        let (prepared, reservoir) =
            (PreparedFrames::default(), Reservoir::new(pixels, bytes, seed));
        Self { intake, timing, prepared, reservoir, next_index: 0, frames: 0 }
    }

    /// Makes it keep the pictures that the `marks` of their build cover.
    pub(crate) fn keeping(mut self, marks: &[Vec<Mark>]) -> Self {
        self.reservoir.marks = marks.to_vec();
        self
    }

    pub(crate) fn intake(&self) -> &Intake {
        &self.intake
    }

    pub(crate) fn take(&mut self, batch: &Batch) -> Result<(), TrainError> {
        for frame in &batch.frames {
            match frame.info.index.wrapping_sub(self.next_index) {
                lost if self.timing.bridges(lost) => self.intake.bridge(lost),
                _ => self.end_stretch(batch.build),
            }
            (self.next_index, self.frames) = (frame.info.index + 1, self.frames + 1);
            self.intake
                .push(frame, &mut self.prepared)
                .map_err(|cause| batch.refusal(frame, cause))?;
            if self.prepared.frames.len() >= PIECE {
                self.intake.render(&mut self.prepared);
                self.reservoir.offer(batch.build, &mut self.prepared);
            }
        }
        if batch.ends_layer {
            self.end_stretch(batch.build);
            self.next_index = 0;
        }
        Ok(())
    }

    pub(crate) fn finish(self) -> Sample {
        self.reservoir.into_sample(self.frames)
    }

    fn end_stretch(&mut self, build: usize) {
        self.intake.interrupt(&mut self.prepared);
        self.intake.render(&mut self.prepared);
        self.reservoir.end_stretch(build, &mut self.prepared);
    }
}

struct Piece {
    build: usize,
    /// Rises by one from piece to piece within a stretch, and by more between stretches.
    serial: usize,
    prepared: PreparedFrames,
}

/// A uniform sample of pieces: each draws a lot, and the highest lots go when room runs out.
struct Reservoir {
    pixels: usize,
    room: usize,
    rng: Xoshiro256PlusPlus,
    pieces: BTreeMap<u64, Piece>,
    /// Those of each build.
    marks: Vec<Vec<Mark>>,
    serial: usize,
    kept: usize,
    offered: usize,
}

impl Reservoir {
    fn new(pixels: usize, bytes: usize, seed: u64) -> Self {
        let rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        Self {
            pixels,
            room: bytes / pixels,
            rng,
            pieces: BTreeMap::new(),
            marks: Vec::new(),
            serial: 0,
            kept: 0,
            offered: 0,
        }
    }

    /// Takes one piece from the front of `prepared`.
    fn offer(&mut self, build: usize, prepared: &mut PreparedFrames) {
        let len = prepared.frames.len().min(PIECE);
        let prepared = PreparedFrames {
            pictures: prepared.pictures.drain(..len * self.pixels).collect(),
            frames: prepared.frames.drain(..len).collect(),
        };
        let mut marks = self.marks.get(build).into_iter().flatten();
        let is_reviewed =
            marks.any(|mark| prepared.frames.iter().any(|frame| is_marked(frame, mark)));
        let lot = self.rng.r#gen::<u64>() >> if is_reviewed { 16 } else { 0 };
        self.pieces.insert(lot, Piece { build, serial: self.serial, prepared });
        (self.serial, self.kept, self.offered) =
            (self.serial + 1, self.kept + len, self.offered + len);
        while self.kept > self.room
            && let Some((_, dropped)) = self.pieces.pop_last()
        {
            self.kept -= dropped.prepared.frames.len();
        }
    }

    fn end_stretch(&mut self, build: usize, prepared: &mut PreparedFrames) {
        while !prepared.frames.is_empty() {
            self.offer(build, prepared);
        }
        self.serial += 1;
    }

    fn into_sample(self, frames: u64) -> Sample {
        let mut pieces: Vec<_> = self.pieces.into_values().collect();
        pieces.sort_by_key(|piece| piece.serial);
        let mut prepared = PreparedFrames {
            pictures: Vec::with_capacity(self.kept * self.pixels),
            frames: Vec::new(),
        };
        let (mut stretches, mut next_serial) = (Vec::<Stretch>::new(), 0);
        for piece in pieces {
            let start = prepared.frames.len();
            prepared.pictures.extend(piece.prepared.pictures);
            prepared.frames.extend(piece.prepared.frames);
            match stretches.last_mut() {
                Some(stretch) if piece.serial == next_serial => {
                    stretch.pictures.end = prepared.frames.len()
                }
                _ => stretches
                    .push(Stretch { build: piece.build, pictures: start..prepared.frames.len() }),
            }
            next_serial = piece.serial + 1;
        }
        let contexts = prepared.frames.iter().map(PreparedFrame::context).collect();
        Sample { prepared, contexts, stretches, frames, pictures: self.offered }
    }
}

#[cfg(test)]
mod tests {
    use meltwatch_frames::FrameInfo;

    use super::*;

    impl Sample {
        /// One-pixel pictures in layers of these lengths, of which a hundred pieces are kept.
        pub(crate) fn blank(layers: &[usize]) -> Self {
            let mut reservoir = Reservoir::new(1, 100 * PIECE, 1);
            for (layer, &len) in (0..).zip(layers) {
                let frame = |index| PreparedFrame {
                    info: FrameInfo { layer, index, ..Default::default() },
                    ..Default::default()
                };
                reservoir.end_stretch(
                    0,
                    &mut PreparedFrames {
                        pictures: vec![0; len],
                        frames: (0..len as u64).map(frame).collect(),
                    },
                );
            }
            reservoir.into_sample(0)
        }
    }

    #[test]
    fn a_long_build_is_sampled_throughout_in_unbroken_stretches() {
        let sample = Sample::blank(&[9000; 50]);
        assert_eq!(sample.pictures, 450_000);
        assert!((99 * PIECE..=100 * PIECE).contains(&sample.prepared.frames.len()));
        let frames = &sample.prepared.frames;
        assert!(frames[0].info.layer < 15 && frames[frames.len() - 1].info.layer > 35);
        for stretch in &sample.stretches {
            let follows = |pair: &[PreparedFrame]| {
                pair[1].info.layer == pair[0].info.layer
                    && pair[1].info.index == pair[0].info.index + 1
            };
            assert!(frames[stretch.pictures.clone()].windows(2).all(follows));
        }
    }
}
