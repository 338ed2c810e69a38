//! Pairs frames with triggers where some of either were lost.
//!
//! The laser goes off between tracks, which shows both in the commands and in the frames. The two
//! patterns are aligned like two strings, by least edit cost within a band around the diagonal.

/// A frame that is lit where it should be dark, or the reverse.
const MISMATCH: u32 = 2;
/// A trigger without a frame, or the reverse. Dearer than a mismatch, so that a pool that glows on
/// for a frame is not explained by one frame too many and one too few.
const SKIP: u32 = 3;
/// How far the offset may stray beyond what the difference in counts needs.
const SLACK: usize = 8;
/// The same at a second try, for frames that were lost in one place and added in another.
const WIDE_SLACK: usize = 128;
/// A wider band finds more likeness by chance, so its result counts only from this kappa on.
const CERTAIN: f64 = 0.9;
/// Bounds the table of steps, at one byte each.
const MAX_CELLS: u64 = 64 << 20;

/// The largest difference in counts that is aligned.
pub(crate) fn tolerance(frames: u64) -> u64 {
    let affordable = (MAX_CELLS / frames.max(1)).saturating_sub(2 * SLACK as u64 + 1);
    (frames / 20).max(16).min(affordable)
}

#[derive(Debug)]
pub(crate) struct Alignment {
    /// The trigger of each frame.
    pub(crate) triggers: Vec<Option<usize>>,
    /// The share of pairs in which frame and command agree on whether the laser is on.
    pub(crate) agreement: f64,
    /// Cohen's kappa: 1 if all agree, 0 if no more do than by chance.
    pub(crate) confidence: f64,
}

#[derive(Clone, Copy)]
enum Step {
    Pair,
    SkipFrame,
    SkipTrigger,
}

/// `lit` is `None` for a damaged frame. The lengths differ by no more than [`tolerance`].
pub(crate) fn align(lit: &[Option<bool>], on: &[bool]) -> Alignment {
    let narrow = align_within(lit, on, SLACK);
    let band = (MAX_CELLS / lit.len().max(1) as u64) as usize;
    let slack = (band.saturating_sub(lit.len().abs_diff(on.len())) / 2).min(WIDE_SLACK);
    if narrow.confidence >= CERTAIN || slack <= SLACK {
        return narrow;
    }
    Some(align_within(lit, on, slack)).filter(|wide| wide.confidence >= CERTAIN).unwrap_or(narrow)
}

fn align_within(lit: &[Option<bool>], on: &[bool], slack: usize) -> Alignment {
    // Cell `k` of row `i` stands for the first `i` frames and the first `i + k - behind` triggers.
    let behind = lit.len().saturating_sub(on.len()) + slack;
    let band = lit.len().abs_diff(on.len()) + 2 * slack + 1;
    const NEVER: u32 = u32::MAX / 2;
    let mut steps = vec![Step::Pair; (lit.len() + 1) * band];
    let mut costs = vec![NEVER; band + 1];
    for (i, row) in steps.chunks_exact_mut(band).enumerate() {
        let mut left = NEVER;
        for (k, step) in row.iter_mut().enumerate() {
            let mut best = (NEVER, Step::Pair);
            if let Some(j) = (i + k).checked_sub(behind).filter(|&j| j <= on.len()) {
                if i > 0 && j > 0 {
                    best.0 = costs[k] + MISMATCH * u32::from(lit[i - 1] == Some(!on[j - 1]));
                } else if i == 0 && j == 0 {
                    best.0 = 0;
                }
                for other in
                    [(costs[k + 1] + SKIP, Step::SkipFrame), (left + SKIP, Step::SkipTrigger)]
                {
                    if other.0 < best.0 {
                        best = other;
                    }
                }
            }
            (costs[k], *step) = best;
            left = best.0;
        }
    }

    let mut triggers = vec![None; lit.len()];
    let (mut i, mut j) = (lit.len(), on.len());
    while i > 0 && j > 0 {
        match steps[i * band + j + behind - i] {
            Step::Pair => {
                (i, j) = (i - 1, j - 1);
                triggers[i] = Some(j);
            }
            Step::SkipFrame => i -= 1,
            Step::SkipTrigger => j -= 1,
        }
    }
    let pairs = lit.iter().zip(&triggers).filter_map(|(lit, &j)| Some(((*lit)?, on[j?])));
    let (agreement, confidence) = kappa(pairs);
    Alignment { triggers, agreement, confidence }
}

/// The share of pairs that agree, and Cohen's kappa.
pub(crate) fn kappa(pairs: impl Iterator<Item = (bool, bool)>) -> (f64, f64) {
    let mut counts = [[0.0; 2]; 2];
    for (lit, on) in pairs {
        counts[usize::from(lit)][usize::from(on)] += 1.0;
    }
    let [[dark_off, dark_on], [lit_off, lit_on]] = counts;
    let all = f64::max(dark_off + dark_on + lit_off + lit_on, 1.0);
    let (lit, on) = ((lit_off + lit_on) / all, (dark_on + lit_on) / all);
    let chance = lit * on + (1.0 - lit) * (1.0 - on);
    let agreement = (dark_off + lit_on) / all;
    (agreement, if chance < 1.0 { (agreement - chance) / (1.0 - chance) } else { 0.0 })
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    fn hatch(rng: &mut impl Rng, turn: usize, len: usize) -> Vec<bool> {
        let track = |_| [vec![true; rng.gen_range(35..110)], vec![false; turn]].concat();
        (0..).flat_map(track).take(len).collect()
    }

    #[test]
    fn lost_and_extra_frames_cost_no_more_than_a_step_or_two() {
        for seed in 0..40 {
            let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
            let on = hatch(&mut rng, [1, 6][seed as usize % 2], 6000);
            let mut truth: Vec<_> = (0..on.len()).collect();
            for _ in 0..rng.gen_range(1..12) {
                let at = rng.gen_range(0..truth.len());
                if seed % 4 < 2 {
                    truth.remove(at);
                } else {
                    truth.insert(at, truth[at]);
                }
            }
            let mut lit: Vec<_> = truth.iter().map(|&j| Some(on[j])).collect();
            lit[1000..1030].fill(Some(false));
            lit[2000] = None;

            let alignment = align(&lit, &on);
            let errors = alignment.triggers.iter().zip(&truth);
            let errors: Vec<_> =
                errors.filter_map(|(&found, &j)| Some(found?.abs_diff(j))).collect();
            assert!(errors.iter().all(|&error| error <= 2), "seed {seed}");
            assert!(errors.iter().filter(|&&error| error == 0).count() > 5200, "seed {seed}");
            assert!(alignment.confidence > 0.75, "seed {seed}: {}", alignment.confidence);
        }
    }

    #[test]
    fn another_layers_commands_inspire_no_confidence() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
        for turn in [1, 6] {
            let lit: Vec<_> = hatch(&mut rng, turn, 6000).into_iter().map(Some).collect();
            let alignment = align(&lit, &hatch(&mut rng, turn, 6020));
            assert!(
                alignment.agreement > 0.8 && alignment.confidence < 0.5,
                "{turn}: {}",
                alignment.confidence
            );
        }
    }
}
