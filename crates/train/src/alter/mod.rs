//! Makes what the classifier learns from: the user's windows, each beside a slightly altered copy.
//!
//! The idea is that of CutPaste (Li et al., 2021) and DRAEM (Zavrtanik et al., 2021).

mod changes;
mod clip;
mod day;
mod modes;
mod random;
mod strengths;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

use meltwatch_detect::parts::{Backdrop, Class, OFFSET, STEP, TRACK_START, ZOOM};

use meltwatch_kernel::{Architecture, Input, Whitening};
use meltwatch_net::Batch;
use rand::Rng;

use self::Alteration::{OfLight, OfModes, Unexplained};
use self::changes::{Change, amounts};
use self::clip::{Clip, Scene, Window};
use self::day::{Day, leave_backdrop};
use self::modes::{ModeChange, Modes};
pub(crate) use self::random::Random;
pub(crate) use self::strengths::Strengths;
use crate::Omitted;
use crate::fitter::Fitter;
use crate::sample::mirror;
use crate::whitening::standard;
use crate::windows::spread;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Alteration {
    OfLight(Change),
    OfModes(ModeChange),
    /// The pool is cropped as it is without commands, where that makes it clearly larger or smaller.
    Unexplained,
}

/// Each kind of alteration. Some come several times: a pool of the wrong size is the commonest sign
/// of trouble, and spots and shifts have the most ways to be made.
const KINDS: [(Class, Alteration); 21] = [
    (Class::Lasting, OfLight(Change::Glow)),
    (Class::Lasting, OfLight(Change::Spot)),
    (Class::Lasting, OfLight(Change::Specks)),
    (Class::Lasting, OfLight(Change::Gain)),
    (Class::Lasting, OfLight(Change::Size)),
    (Class::Lasting, OfLight(Change::Shape)),
    (Class::Lasting, OfLight(Change::Sharpness)),
    (Class::Lasting, OfLight(Change::Place)),
    (Class::Lasting, Unexplained),
    (Class::Lasting, OfModes(ModeChange::Size)),
    (Class::Lasting, OfModes(ModeChange::Size)),
    (Class::Lasting, OfModes(ModeChange::Size)),
    (Class::Lasting, OfModes(ModeChange::Shift)),
    (Class::Lasting, OfLight(Change::Spot)),
    (Class::Motion, OfModes(ModeChange::Size)),
    (Class::Motion, OfLight(Change::Shape)),
    (Class::Motion, OfLight(Change::Place)),
    (Class::Motion, OfModes(ModeChange::Shift)),
    (Class::Motion, OfModes(ModeChange::Shift)),
    (Class::Motion, OfModes(ModeChange::Order)),
    (Class::Motion, OfModes(ModeChange::Stillness)),
];
/// One sound window in this many is also rebuilt. The decoder needs far fewer than the classifier.
const REBUILT_ONE_IN: usize = 4;
/// The share of windows that are taken as a stream with fewer commands would give them.
const FEWER_COMMANDS: f64 = 0.15;
/// The windows that lend their modes to another.
const DONORS: usize = 3;
/// Windows are similar if the logarithms of their zooms differ by about this.
const SIMILAR_ZOOM: f32 = 0.2;
/// The logarithm of a zoom that is more than a pool varies by itself.
const EXPLAINED_ZOOM: f32 = 0.15;
/// The pool's centre is taken to move at least this much from frame to frame.
const LEAST_STEP_PX: f32 = 0.1;
/// The pictures whose spread sets the strength of added light.
const SCENE_PICTURES: usize = 1000;

/// Draws windows and alters them.
pub(crate) struct Alterer<'a> {
    scene: Scene,
    modes: Modes,
    backdrop: &'a Backdrop,
    without: &'a [Omitted],
    architecture: &'a Architecture,
    whitening: Whitening,
    /// The same frames for each set of commands, the fullest first.
    inputs: Vec<Input<'a>>,
    starts: &'a [usize],
    /// Those of each [`situation`].
    similar: BTreeMap<Situation, Vec<usize>>,
    /// Those whose size the commands explain, and nothing else does.
    explained: Vec<usize>,
    /// The usual step of the pool's centre.
    step_px: f32,
    /// The places in [`KINDS`] of those that can show in these windows.
    kinds: Vec<usize>,
}

/// Where in a window a track starts, if one does, and the class of its zoom.
type Situation = (Option<usize>, i32);

fn situation(input: Input, start: usize, frames: usize) -> Situation {
    let contexts = &input.contexts[start..][..frames];
    let track_start = contexts.iter().position(|context| context[TRACK_START] >= 0.5);
    (track_start, (contexts[frames / 2][ZOOM] / SIMILAR_ZOOM).round() as i32)
}

impl<'a> Alterer<'a> {
    /// For the sound windows that start at `starts` in `inputs`, of which there is at least one.
    pub(crate) fn new(
        Fitter { preparation, weights, backdrop, without, .. }: &'a Fitter,
        whitening: Whitening,
        inputs: Vec<Input<'a>>,
        starts: &'a [usize],
    ) -> Self {
        let architecture = weights.architecture();
        let (Input { pictures, contexts }, pixels) = (inputs[0], architecture.pixels());
        let has_offsets = starts.iter().any(|&at| contexts[at][OFFSET] != [0.0; 2]);
        let apart = |at: usize| inputs[inputs.len() - 1].contexts[at][ZOOM] - contexts[at][ZOOM];
        let is_explained = |&start: &usize| {
            (start..start + architecture.window).map(apart).sum::<f32>().abs()
                > EXPLAINED_ZOOM * architecture.window as f32
        };
        let explained: Vec<_> = starts.iter().copied().filter(is_explained).collect();
        let can_show = |&at: &usize| match KINDS[at] {
            (Class::Motion, _) | (_, OfLight(Change::Place))
                if architecture.recurrent.is_none() =>
            {
                false
            }
            (Class::Lasting, OfLight(Change::Place)) => has_offsets,
            (_, Unexplained) if explained.is_empty() => false,
            _ => true,
        };
        let kinds = (0..KINDS.len()).filter(can_show).collect();
        let levels =
            |at: usize| pictures[at * pixels..][..pixels].iter().map(|&it| it.into()).collect();
        let some: Vec<_> = spread(starts, SCENE_PICTURES).into_iter().map(levels).collect();
        let steps: Vec<_> = starts.iter().map(|&at| contexts[at][STEP].to_vec()).collect();
        let step_px = 1.0 / standard(&steps, LEAST_STEP_PX).1[0];
        let (scene, modes) = (
            Scene::new(preparation, &whitening, &some),
            Modes::new(&whitening, &some, preparation.core_level()),
        );
        let mut similar = BTreeMap::<_, Vec<_>>::new();
        for &start in starts {
            similar
                .entry(situation(inputs[0], start, architecture.window))
                .or_default()
                .push(start);
        }
        Self {
            scene,
            modes,
            backdrop,
            without,
            architecture,
            whitening,
            inputs,
            starts,
            similar,
            explained,
            step_px,
            kinds,
        }
    }

    /// So many `pairs`: first the sound windows, then their altered copies. Beside them, the kind
    /// of each alteration.
    pub(crate) fn draw(
        &self,
        pairs: usize,
        strengths: &Strengths,
        rng: &mut Random,
    ) -> (Batch, Vec<usize>) {
        let first = rng.gen_range(0..self.kinds.len());
        let kinds: Vec<_> = self.kinds.iter().copied().cycle().skip(first).take(pairs).collect();
        let pairs: Vec<_> = kinds
            .iter()
            .map(|&kind| self.pair(KINDS[kind], strengths.draw(kind, rng), rng))
            .collect();
        let mut batch = Batch {
            targets: vec![0.0; pairs.len() * self.architecture.evidence_len()],
            rebuilt: pairs.len().div_ceil(REBUILT_ONE_IN),
            ..Batch::default()
        };
        for (pictures, contexts) in
            [0, 1].iter().flat_map(|&copy| pairs.iter().map(move |it| &it[copy]))
        {
            batch.pictures.extend(pictures);
            batch.contexts.extend(contexts);
        }
        for ([sound, altered], &kind) in pairs.iter().zip(&kinds) {
            batch.targets.extend(self.target(KINDS[kind].0, &sound.0, &altered.0));
        }
        (batch, kinds)
    }

    /// A window and its altered copy, both as they might be on another day.
    fn pair(
        &self,
        (class, alteration): (Class, Alteration),
        strength: f32,
        rng: &mut Random,
    ) -> [Window; 2] {
        let (scene, frames, placed) = (&self.scene, self.architecture.window, self.inputs[0]);
        let (input, start) = match (alteration, self.inputs.len()) {
            (Unexplained, _) => (placed, self.explained[rng.gen_range(0..self.explained.len())]),
            (OfLight(Change::Place), _) if class == Class::Lasting => (placed, self.start(rng)),
            (_, cases @ 2..) if rng.gen_bool(FEWER_COMMANDS) => {
                (self.inputs[rng.gen_range(1..cases)], self.start(rng))
            }
            _ => (placed, self.start(rng)),
        };
        let same_draws = &mut rng.clone();
        let day = Day::new(scene, self.clip(input, start, rng), rng);
        let (sound, amounts) =
            (day.finish(day.copy(vec![0.0; frames])), amounts(class, frames, rng));
        let altered = match alteration {
            OfLight(change) => {
                let mut copy = day.copy(amounts);
                copy.apply(change, [strength, self.step_px], rng);
                day.finish(copy)
            }
            Unexplained => {
                let blind = self.inputs[self.inputs.len() - 1];
                let day = Day::new(scene, self.clip(blind, start, same_draws), same_draws);
                let (pictures, unplaced) = day.finish(day.copy(vec![0.0; frames]));
                let mut contexts = sound.1.clone();
                contexts
                    .iter_mut()
                    .zip(unplaced)
                    .for_each(|(context, it)| context[ZOOM] = it[ZOOM]);
                (pictures, contexts)
            }
            OfModes(change) => {
                let (mut copy, pixels) = (sound.clone(), scene.pixels());
                let other =
                    |rng: &mut Random| &input.pictures[self.start(rng) * pixels..][..pixels];
                self.modes.alter(
                    (class, change, strength),
                    &amounts,
                    (&mut copy.0, &mut copy.1),
                    other,
                    rng,
                );
                copy
            }
        };
        [sound, altered]
    }

    fn start(&self, rng: &mut Random) -> usize {
        self.starts[rng.gen_range(0..self.starts.len())]
    }

    /// A sound window that the network has never seen, since it would learn the few real ones by heart:
    /// one of `input`, some of whose modes are those of similar windows.
    fn clip(&self, input: Input, start: usize, rng: &mut Random) -> Clip {
        let (mut pictures, mut contexts) = self.window(input, start, rng);
        let similar = &self.similar[&situation(self.inputs[0], start, contexts.len())];
        if !self.without.contains(&Omitted::Exchange) {
            let donors = [(); DONORS]
                .map(|()| self.window(input, similar[rng.gen_range(0..similar.len())], rng));
            self.modes.exchange(&mut pictures, &donors.each_ref().map(|donor| &donor.0[..]), rng);
            for (context, theirs) in contexts.iter_mut().zip(&donors[0].1) {
                STEP.chain(OFFSET).for_each(|at| context[at] = theirs[at]);
            }
        }
        if !self.without.contains(&Omitted::LeftBackdrop) {
            leave_backdrop(self.backdrop, contexts[0][ZOOM], &mut pictures, self.scene.side, rng);
        }
        self.scene.split(&pictures, &contexts, rng.r#gen())
    }

    /// The window at `start`, mirrored or not.
    fn window(&self, input: Input, start: usize, rng: &mut Random) -> Window {
        let Batch { mut pictures, mut contexts, .. } =
            Batch::of(self.architecture, input, &[start]);
        if rng.r#gen() {
            pictures.chunks_mut(self.scene.pixels()).for_each(mirror);
            for context in &mut contexts {
                [STEP, OFFSET].into_iter().for_each(|pair| context[pair][1] *= -1.0);
            }
        }
        (pictures, contexts)
    }

    /// The share of the difference between two copies that lies under each value of the evidence.
    fn target(&self, class: Class, sound: &[u8], altered: &[u8]) -> Vec<f32> {
        let (side, pixels) = (self.scene.side, self.scene.pixels());
        let mut squares = vec![0.0; pixels];
        for (sound, altered) in sound.chunks(pixels).zip(altered.chunks(pixels)) {
            for (sum, (&a, &b)) in squares.iter_mut().zip(sound.iter().zip(altered)) {
                *sum += (f32::from(a) - f32::from(b)).powi(2);
            }
        }
        let cells = self.architecture.bottleneck().side;
        let mut target = vec![0.0; self.architecture.evidence_len()];
        let shares = &mut target[class as usize * cells * cells..][..cells * cells];
        // What only the context shows belongs to the pool.
        shares[cells / 2 * (cells + 1)] = 1.0;
        for (at, (square, weight)) in squares.iter().zip(&self.whitening.weight).enumerate() {
            shares[at / side * cells / side * cells + at % side * cells / side] +=
                square * weight * weight;
        }
        shares.iter_mut().for_each(|share| *share *= *share);
        let total: f32 = shares.iter().sum();
        shares.iter_mut().for_each(|share| *share /= total);
        target
    }
}
