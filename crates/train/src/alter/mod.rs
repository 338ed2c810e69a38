//! Makes what the classifier learns from: the user's windows, each beside a slightly altered copy.
//!
//! The idea is that of CutPaste (Li et al., 2021) and DRAEM (Zavrtanik et al., 2021).

mod changes;
mod clip;
mod day;
mod detail;
mod kinds;
mod modes;
mod random;
mod sound;
mod strengths;
#[cfg(test)]
mod tests;

use meltwatch_detect::internal::{Class, OFFSET, STEP, ZOOM};
use meltwatch_kernel::{Architecture, Input, Whitening};
use meltwatch_net::Batch;
use rand::Rng;

use self::changes::{Change, amounts};
use self::clip::{Scene, Window};
use self::day::{Day, leave_backdrop};
use self::detail::lend_detail;
use self::kinds::Alteration::{self, OfLight, OfModes, Unexplained};
use self::kinds::KINDS;
use self::modes::Modes;
pub(crate) use self::random::Random;
use self::sound::{SoundWindows, any};
pub(crate) use self::strengths::Strengths;
use crate::Omitted;
use crate::data::windows::spread;
use crate::fitter::Fitter;
use crate::whitening::standard;

/// One sound window in this many is also rebuilt. The decoder needs far fewer than the classifier.
const REBUILT_ONE_IN: usize = 4;
/// The pool's centre is taken to move at least this much from frame to frame.
const LEAST_STEP_PX: f32 = 0.1;
/// The pictures whose spread sets the strength of added light.
const SCENE_PICTURES: usize = 1000;

/// Draws windows and alters them.
pub(crate) struct Alterer<'a> {
    fitter: &'a Fitter<'a>,
    architecture: &'a Architecture,
    whitening: Whitening,
    windows: SoundWindows<'a>,
    scene: Scene,
    modes: Modes,
    /// The usual step of the pool's centre.
    step_px: f32,
    /// The places in [`KINDS`] of those that can show in these windows.
    kinds: Vec<usize>,
}

impl<'a> Alterer<'a> {
    /// For the sound windows that start at `starts`, of which there is at least one. `inputs` are the
    /// same frames for each set of commands, the fullest first.
    pub(crate) fn new(
        fitter: &'a Fitter,
        whitening: Whitening,
        inputs: Vec<Input<'a>>,
        starts: &'a [usize],
    ) -> Self {
        let (architecture, preparation) = (fitter.weights.architecture(), &fitter.preparation);
        let windows = SoundWindows::new(architecture, inputs, starts);
        let (Input { pictures, contexts }, pixels) =
            (windows.with_commands(), architecture.pixels());
        let is_recurrent = architecture.recurrent.is_some();
        let has_offsets = starts.iter().any(|&at| contexts[at][OFFSET] != [0.0; 2]);
        let can_show = |&at: &usize| match KINDS[at] {
            (Class::Motion, _) => is_recurrent,
            (_, OfLight(Change::Place)) => is_recurrent && has_offsets,
            (_, Unexplained) => !windows.explained.is_empty(),
            _ => true,
        };
        let levels =
            |at: usize| pictures[at * pixels..][..pixels].iter().map(|&it| it.into()).collect();
        let some: Vec<_> = spread(starts, SCENE_PICTURES).into_iter().map(levels).collect();
        let steps: Vec<_> = starts.iter().map(|&at| contexts[at][STEP].to_vec()).collect();
        Self {
            scene: Scene::new(preparation, &whitening, &some),
            modes: Modes::new(&whitening, &some, preparation.core_level()),
            step_px: 1.0 / standard(&steps, LEAST_STEP_PX).1[0],
            kinds: (0..KINDS.len()).filter(can_show).collect(),
            fitter,
            architecture,
            whitening,
            windows,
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

    /// So many sound `windows`, each as it might be in another job.
    pub(crate) fn draw_sound(&self, windows: usize, rng: &mut Random) -> Batch {
        let mut batch = Batch::default();
        for _ in 0..windows {
            let start = any(self.windows.starts, rng);
            let (pictures, contexts) =
                self.day(self.windows.with_commands(), start, rng).unaltered();
            batch.pictures.extend(pictures);
            batch.contexts.extend(contexts);
        }
        batch
    }

    /// A window and its altered copy, both as they might be on another day.
    fn pair(
        &self,
        (class, alteration): (Class, Alteration),
        strength: f32,
        rng: &mut Random,
    ) -> [Window; 2] {
        let windows = &self.windows;
        let (input, starts) = match (class, alteration) {
            (_, Unexplained) => (windows.with_commands(), &windows.explained[..]),
            (Class::Lasting, OfLight(Change::Place)) => (windows.with_commands(), windows.starts),
            _ => (windows.any_input(rng), windows.starts),
        };
        let start = any(starts, rng);
        let same_draws = &mut rng.clone();
        let day = self.day(input, start, rng);
        let (sound, amounts) = (day.unaltered(), amounts(class, self.architecture.window, rng));
        let altered = match alteration {
            OfLight(change) => {
                let mut copy = day.copy(amounts);
                copy.apply(change, [strength, self.step_px], rng);
                day.finish(copy)
            }
            OfModes(change) => {
                let (mut copy, pixels) = (sound.clone(), self.scene.pixels());
                let other =
                    |rng: &mut Random| &input.pictures[any(starts, rng) * pixels..][..pixels];
                self.modes.alter((class, change, strength), &amounts, &mut copy, other, rng);
                copy
            }
            Unexplained => {
                let (pictures, theirs) =
                    self.day(windows.without_commands(), start, same_draws).unaltered();
                let mut contexts = sound.1.clone();
                contexts.iter_mut().zip(theirs).for_each(|(own, theirs)| own[ZOOM] = theirs[ZOOM]);
                (pictures, contexts)
            }
        };
        [sound, altered]
    }

    /// A window like that at `start`, and a day for it.
    fn day(&self, input: Input, start: usize, rng: &mut Random) -> Day<'_> {
        let Fitter { backdrop, without, .. } = self.fitter;
        let (mut pictures, contexts) = match without.contains(&Omitted::Exchange) {
            true => self.windows.window(input, start, rng),
            false => self.windows.new_window(input, start, &self.modes, rng),
        };
        if !without.contains(&Omitted::Detail) {
            let (donor, _) = self.windows.window(input, any(self.windows.starts, rng), rng);
            lend_detail(&self.whitening, &mut pictures, &donor, rng);
        }
        if !without.contains(&Omitted::LeftBackdrop) {
            leave_backdrop(backdrop, contexts[0][ZOOM], &mut pictures, self.scene.side, rng);
        }
        Day::new(&self.scene, self.scene.split(&pictures, &contexts, rng.r#gen()), rng)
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
