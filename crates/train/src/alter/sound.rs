//! Draws the sound windows that are then altered.

use std::collections::BTreeMap;

use meltwatch_detect::internal::{OFFSET, STEP, TRACK_START, ZOOM};
use meltwatch_kernel::{Architecture, Input};
use meltwatch_net::Batch;
use rand::Rng;

use super::clip::Window;
use super::modes::Modes;
use super::random::Random;
use crate::data::sample::mirror;

/// The share of windows that are taken as a stream with fewer commands would give them.
const FEWER_COMMANDS: f64 = 0.15;
/// The windows that lend their modes to another.
const DONORS: usize = 3;
/// Windows are similar if the logarithms of their zooms differ by about this.
const SIMILAR_ZOOM: f32 = 0.2;
/// The logarithm of a zoom that is more than a pool varies by itself.
const EXPLAINED_ZOOM: f32 = 0.15;

/// Where in a window a track starts, if one does, and the class of its zoom.
type Situation = (Option<usize>, i32);

/// The windows to learn from.
pub(super) struct SoundWindows<'a> {
    architecture: &'a Architecture,
    /// The same frames for each set of commands, from all that the builds have down to none.
    inputs: Vec<Input<'a>>,
    pub(super) starts: &'a [usize],
    similar: BTreeMap<Situation, Vec<usize>>,
    /// The starts of those whose size the commands explain, and nothing else does.
    pub(super) explained: Vec<usize>,
}

/// Any of `starts`, which are not empty.
pub(super) fn any(starts: &[usize], rng: &mut Random) -> usize {
    starts[rng.gen_range(0..starts.len())]
}

impl<'a> SoundWindows<'a> {
    pub(super) fn new(
        architecture: &'a Architecture,
        inputs: Vec<Input<'a>>,
        starts: &'a [usize],
    ) -> Self {
        let mut windows =
            Self { architecture, inputs, starts, similar: BTreeMap::new(), explained: Vec::new() };
        let (with, without) =
            (windows.with_commands().contexts, windows.without_commands().contexts);
        for &start in starts {
            windows.similar.entry(windows.situation(start)).or_default().push(start);
            let apart =
                (start..start + architecture.window).map(|at| without[at][ZOOM] - with[at][ZOOM]);
            if apart.sum::<f32>().abs() > EXPLAINED_ZOOM * architecture.window as f32 {
                windows.explained.push(start);
            }
        }
        windows
    }

    pub(super) fn with_commands(&self) -> Input<'a> {
        self.inputs[0]
    }

    pub(super) fn without_commands(&self) -> Input<'a> {
        self.inputs[self.inputs.len() - 1]
    }

    /// Mostly the frames with all commands, and sometimes those with fewer.
    pub(super) fn any_input(&self, rng: &mut Random) -> Input<'a> {
        match self.inputs.len() {
            cases @ 2.. if rng.gen_bool(FEWER_COMMANDS) => self.inputs[rng.gen_range(1..cases)],
            _ => self.inputs[0],
        }
    }

    /// The window at `start`, mirrored or not.
    pub(super) fn window(&self, input: Input, start: usize, rng: &mut Random) -> Window {
        let Batch { mut pictures, mut contexts, .. } =
            Batch::of(self.architecture, input, &[start]);
        if rng.r#gen() {
            pictures.chunks_mut(self.architecture.pixels()).for_each(mirror);
            for context in &mut contexts {
                [STEP, OFFSET].into_iter().for_each(|pair| context[pair][1] *= -1.0);
            }
        }
        (pictures, contexts)
    }

    /// The same with some of its `modes`, and the moves of its centre, from similar windows.
    ///
    /// The network would otherwise learn the few real windows by heart. It would also tell an altered
    /// mode by how it no longer fits the others, which no real fault shows.
    pub(super) fn new_window(
        &self,
        input: Input,
        start: usize,
        modes: &Modes,
        rng: &mut Random,
    ) -> Window {
        let (mut pictures, mut contexts) = self.window(input, start, rng);
        let similar = &self.similar[&self.situation(start)];
        let donors = [(); DONORS].map(|()| self.window(input, any(similar, rng), rng));
        modes.exchange(&mut pictures, &donors.each_ref().map(|donor| &donor.0[..]), rng);
        for (context, theirs) in contexts.iter_mut().zip(&donors[0].1) {
            STEP.chain(OFFSET).for_each(|at| context[at] = theirs[at]);
        }
        (pictures, contexts)
    }

    fn situation(&self, start: usize) -> Situation {
        let contexts = &self.with_commands().contexts[start..][..self.architecture.window];
        let track_start = contexts.iter().position(|context| context[TRACK_START] >= 0.5);
        (track_start, (contexts[contexts.len() / 2][ZOOM] / SIMILAR_ZOOM).round() as i32)
    }
}
