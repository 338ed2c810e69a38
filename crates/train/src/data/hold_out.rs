//! Chooses the frames that are fitted, and so those that are held out to set the limits.
//!
//! Frames beside fitted ones share their layer, their part and their heat, and flatter the model.
//! The next job has none of those, so whole layers and whole parts are held out where there are
//! enough of them.

use std::collections::BTreeSet;

use meltwatch_detect::internal::PartMap;

use crate::data::sample::Sample;

/// Pictures among which one block is fitted and the rest held out. Blocks are long beside a window,
/// so that little leaks from one to the next, and short beside a layer, so that both kinds see
/// every contour and direction.
const PERIOD: usize = 240;
/// One picture in this many is fitted. A small network needs little data, whereas a limit at one
/// in a hundred needs a great deal.
const FITTED_ONE_IN: usize = 3;
/// One layer in this many is held out whole, and one part, if there are at least `LEAST_GROUPS`.
const UNSEEN_ONE_IN: usize = 4;
const LEAST_GROUPS: usize = 3;
/// Layers or parts are not held out if they are more than this share of the frames.
const MOST_UNSEEN: f32 = 0.4;

/// What a picture, or a window of them, is used for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    /// The network and the charts are fitted to it.
    Fitted,
    /// It shares no frame with a fitted window, and sets the limits.
    HeldOut,

    /// A window that has fitted frames and others. It is only annotated.
    Between,
}

/// The role of each picture. Without `whole_groups`, only blocks are held out.
pub(crate) fn roles(sample: &Sample, whole_groups: bool) -> Vec<Role> {
    let mut unseen = vec![false; sample.prepared.frames.len()];
    if whole_groups {
        for groups in [layers(sample), parts(sample)] {
            unseen.iter_mut().zip(chosen(&groups)).for_each(|(unseen, chosen)| *unseen |= chosen);
        }
    }
    let rest = unseen.iter().filter(|&&unseen| !unseen).count().max(1);
    let period = PERIOD.min(rest / 3).max(FITTED_ONE_IN);
    let fitted = (period * unseen.len() / (rest * FITTED_ONE_IN)).min(period);
    // The fitted block's place in its period follows the golden ratio. In a fixed place it could
    // fall in step with the tracks, and never hold a turn.
    let is_fitted = |at: usize| {
        let place = ((at / period) as f64 * 0.618_033_988_75).fract();
        let first = (place * (period - fitted) as f64) as usize;
        (first..first + fitted).contains(&(at % period))
    };
    let role = |(at, unseen): (usize, bool)| {
        if !unseen && is_fitted(at) { Role::Fitted } else { Role::HeldOut }
    };
    unseen.into_iter().enumerate().map(role).collect()
}

/// A picture's build, with its layer or its part if it has one.
type Group = Option<(usize, u32)>;

fn layers(sample: &Sample) -> Vec<Group> {
    sample.each_frame().map(|(build, frame)| Some((build, frame.info.layer))).collect()
}

/// The parts that the commands name, or else those that the positions show.
pub(crate) fn parts(sample: &Sample) -> Vec<Group> {
    let mut plates =
        vec![PartMap::default(); sample.stretches.last().map_or(0, |last| last.build + 1)];
    for (build, frame) in sample.each_frame() {
        if let Some(at) = frame.info.position {
            plates[build].add(at, (1..u32::MAX).contains(&frame.age));
        }
    }
    let part = |(build, frame): (usize, &meltwatch_detect::internal::PreparedFrame)| {
        Some((build, frame.info.part.or_else(|| plates[build].part_at(frame.info.position?))?))
    };
    sample.each_frame().map(part).collect()
}

/// Which pictures lie in the groups that are held out.
fn chosen(groups: &[Group]) -> Vec<bool> {
    let all: BTreeSet<_> = groups.iter().flatten().collect();
    // Periods of four in a row would pick one hatch direction, so the place moves on by one.
    let is_chosen =
        |rank: usize| rank % UNSEEN_ONE_IN == (1 + rank / UNSEEN_ONE_IN) % UNSEEN_ONE_IN;
    let held: BTreeSet<_> =
        all.iter().enumerate().filter(|&(rank, _)| is_chosen(rank)).map(|(_, &g)| g).collect();
    let chosen: Vec<_> =
        groups.iter().map(|group| group.is_some_and(|group| held.contains(&group))).collect();
    let share = chosen.iter().filter(|&&chosen| chosen).count() as f32 / groups.len() as f32;
    if all.len() >= LEAST_GROUPS && share <= MOST_UNSEEN {
        chosen
    } else {
        vec![false; groups.len()]
    }
}

#[cfg(test)]
mod tests {
    use meltwatch_frames::Position;

    use super::*;

    #[test]
    fn nothing_is_fitted_to_one_layer_of_four_nor_to_one_part_of_five() {
        let mut sample = Sample::blank(&[3000; 4]);
        for frame in &mut sample.prepared.frames {
            let (part, along) = (frame.info.index / 600, frame.info.index % 40);
            frame.info.position =
                Some(Position { x_mm: 20.0 * part as f32, y_mm: 0.1 * along as f32 });
        }
        let roles = roles(&sample, true);
        let fitted = sample.each_frame().zip(&roles).filter(|&(_, &role)| role == Role::Fitted);
        let (layers, parts): (BTreeSet<_>, BTreeSet<_>) = fitted
            .clone()
            .map(|((_, frame), _)| (frame.info.layer, frame.info.index / 600))
            .unzip();
        assert_eq!((layers.len(), parts.len()), (3, 4));
        assert!((3700..4300).contains(&fitted.count()));
    }
}
