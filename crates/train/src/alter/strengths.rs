//! Keeps each kind of alteration as faint as the network can just tell.
//!
//! What is faint depends on how much the user's own pools vary, so no fixed strength would suit every
//! printer. A kind that is often missed gets stronger, and one that is not gets fainter.

use rand::Rng;
use serde::{Deserialize, Serialize};

use super::random::Random;

/// The share of altered windows that may be taken for sound ones.
const MISSED: f32 = 0.15;
/// How far one window moves the logarithm of its kind's strength.
const PACE: f32 = 0.02;
/// The least and the greatest of those logarithms. Far fainter ones would teach the network to flag
/// what harms nothing, or to look for traces of how the copies are made.
const RANGE: [f32; 2] = [-0.2, 1.0];
/// How far above that one alteration may be. Faint ones are drawn more often.
const SPREAD: f32 = 1.4;

/// The logarithm of each kind's least strength.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Strengths(std::collections::BTreeMap<usize, f32>);

impl Strengths {
    pub(super) fn draw(&self, kind: usize, rng: &mut Random) -> f32 {
        (self.0.get(&kind).unwrap_or(&0.0) + SPREAD * rng.r#gen::<f32>().powi(2)).exp()
    }

    /// Takes the probability with which an alteration of this `kind` was called `sound`.
    pub(crate) fn adapt(&mut self, kind: usize, sound: f32) {
        let level = self.0.entry(kind).or_default();
        *level = (*level + PACE * (sound - MISSED)).clamp(RANGE[0], RANGE[1]);
    }
}
