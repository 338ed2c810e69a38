//! The draws that alterations are made from.

use rand::Rng;
use rand_distr::StandardNormal;

pub(crate) type Random = rand_xoshiro::Xoshiro256PlusPlus;

pub(super) fn normal(rng: &mut Random) -> f32 {
    rng.sample(StandardNormal)
}

pub(super) fn sign(rng: &mut Random) -> f32 {
    if rng.r#gen() { 1.0 } else { -1.0 }
}

/// A value whose logarithm is uniform.
pub(super) fn ratio_between(rng: &mut Random, least: f32, most: f32) -> f32 {
    rng.gen_range(least.ln()..most.ln()).exp()
}
