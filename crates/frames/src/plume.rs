//! Measures how far the plume pulls the tail's direction.
//!
//! The gas carries the vapour to one side of the pool, whichever way the scan runs, and its light
//! passes for a tail. The true tails of opposite tracks cancel, and what is left is the plume.

use crate::Direction;
use crate::quantile::quantile;

/// The lit frames that give one estimate: enough for several long tracks.
const STRETCH: usize = 2000;
/// The fewest frames, and the least share of a stretch, that each of the two ways must have.
const LEAST: (usize, f32) = (50, 0.25);
/// The cosine below which two tails are those of opposite tracks.
const OPPOSITE: f32 = -0.5;

/// Takes the tails of training's frames, in order.
#[derive(Debug, Default)]
pub struct PlumeSurvey {
    layer: u32,
    stretch: Vec<Direction>,
    /// The x and the y of each estimate.
    estimates: [Vec<f32>; 2],
}

impl PlumeSurvey {
    /// Takes what [`TailMeter`](crate::TailMeter) gives for the next lit frame.
    pub fn add(&mut self, layer: u32, away_from_tail: Direction) {
        if std::mem::replace(&mut self.layer, layer) != layer || self.stretch.len() == STRETCH {
            self.end_stretch();
        }
        self.stretch.push(away_from_tail);
    }

    /// What the plume adds to each tail. It is 0 where all tracks run one way.
    pub fn finish(mut self) -> Direction {
        self.end_stretch();
        let median = |all: Vec<f32>| quantile(all, 0.5);
        let [x, y] = self.estimates.map(median);
        Direction { x, y }
    }

    fn end_stretch(&mut self) {
        let tails = std::mem::take(&mut self.stretch);
        // With their angles doubled, opposite tails add up, to twice the angle of the hatch.
        let doubled = mean(tails.iter().map(|tail| tail.unit().turned(tail.unit())).collect());
        let (y, x) = (0.5 * doubled.y.atan2(doubled.x)).sin_cos();
        let least = LEAST.0.max((LEAST.1 * tails.len() as f32) as usize);
        let (there, back): (Vec<_>, Vec<_>) =
            tails.into_iter().partition(|tail| tail.agreement(Direction { x, y }) > 0.0);
        let is_balanced = there.len().min(back.len()) >= least;
        let (there, back) = (mean(there), mean(back));
        if is_balanced && there.agreement(back) < OPPOSITE {
            let Direction { x, y } = there.plus(back).scaled(0.5);
            self.estimates[0].push(x);
            self.estimates[1].push(y);
        }
    }
}

fn mean(directions: Vec<Direction>) -> Direction {
    let share = 1.0 / directions.len().max(1) as f32;
    directions.into_iter().fold(Direction::default(), Direction::plus).scaled(share)
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    const PLUME: Direction = Direction { x: -0.1, y: 0.25 };

    /// Layers that turn by 67°, each a repeat of tracks with these angles and numbers of frames.
    fn survey(tracks: &[(f32, usize)]) -> Direction {
        let (mut survey, mut rng) = (PlumeSurvey::default(), Xoshiro256PlusPlus::seed_from_u64(1));
        for layer in 0..3 {
            let angles = tracks.iter().flat_map(|&(angle, frames)| vec![angle; frames]);
            for angle in angles.cycle().take(4500) {
                let (y, x) = (angle + 67.0 * layer as f32).to_radians().sin_cos();
                let [x, y] = [x, y].map(|part| part + rng.gen_range(-0.5..0.5));
                survey.add(layer, Direction { x, y }.plus(PLUME));
            }
        }
        survey.finish()
    }

    #[test]
    fn the_plume_is_found_however_unequal_the_two_ways_are() {
        for tracks in [[(10.0, 12), (190.0, 12)], [(0.0, 500), (180.0, 250)]] {
            let miss = survey(&tracks).plus(PLUME.scaled(-1.0));
            assert!(miss.length() < 0.03, "{miss:?}");
        }
    }

    #[test]
    fn the_tail_of_tracks_that_run_one_way_is_no_plume() {
        assert_eq!(survey(&[(10.0, 40)]), Direction::default());
        assert_eq!(survey(&[(0.0, 300), (90.0, 300)]), Direction::default());
        assert_eq!(PlumeSurvey::default().finish(), Direction::default());
    }
}
