use meltwatch_frames::Position;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::shapes::{SHAPES, each_mean};
use super::*;

const SPREAD: f32 = 0.1;
const LIMITS: SearchLimits = SearchLimits { false_per_mm2: 1e-6, least_means: [0.02; CHANNELS] };

/// Two parts of 4 by 3 mm, of which one lies across the axes, where four tiles meet. Their pools
/// differ by 8 %, and `flaw` adds to the area.
fn layer(number: u32, seed: u64, flaw: impl Fn(f32, f32) -> f32) -> LayerGrid {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1000 * seed + u64::from(number));
    let mut builder = GridBuilder::default();
    for (part, left_mm, level) in [(1, -2.0, 0.0), (2, 20.0, 0.08)] {
        for at in 0..1500 {
            let (x_mm, y_mm) = (left_mm + 0.08 * (at % 50) as f32, 0.1 * (at / 50) as f32 - 1.5);
            let mut residuals = [(); CHANNELS]
                .map(|()| SPREAD * (0..3).map(|_| rng.gen_range(-1.0..1.0)).sum::<f32>());
            residuals[0] += level + flaw(x_mm, y_mm);
            let place = Some((part, Position { x_mm, y_mm }));
            let sample = Sample { place, power_w: None, residuals: Some(residuals) };
            builder.push(&sample, [SPREAD; CHANNELS]);
        }
    }
    builder.finish(number, 3000)
}

fn search_of(seed: u64, flaw: impl Fn(u32, f32, f32) -> f32) -> Vec<Excursion> {
    let sound = Vec::from_iter((1..=4).map(|number| layer(number, 0, |_, _| 0.0)));
    let noise = GridNoise::fit([SPREAD; CHANNELS], &sound).unwrap();
    let grids = Vec::from_iter((1..=6).map(|at| layer(at, seed, |x, y| flaw(at, x, y))));
    search(&Vec::from_iter(&grids), &noise, &LIMITS)
}

#[test]
fn each_mean_is_that_of_the_cells_under_its_shape() {
    let grids = [1, 2, 4].map(|number| layer(number, 1, |x, y| 0.02 * x * y));
    let mut visits = 0;
    each_mean(&grids.each_ref(), |centre, shape, depth, means, frames| {
        visits += 1;
        if visits % 97 == 0 {
            let within = grids.iter().filter(|grid| 4 - grid.layer() < depth);
            let under = within.flat_map(LayerGrid::grid_cells).filter(|cell| {
                SHAPES[shape].cells.contains(&[0, 1].map(|axis| cell.at[axis] - centre.at[axis]))
            });
            let sum = |channel: usize| under.clone().map(|cell| cell.sums[channel]).sum::<f32>();
            assert_eq!(frames, sum(CHANNELS));
            assert!((0..CHANNELS).all(|at| (means[at] - sum(at) / frames).abs() < 1e-5));
        }
    });
    assert!(visits > 10_000);
}

#[test]
fn unequal_parts_and_a_hot_first_layer_are_no_flaws() {
    for seed in 1..8 {
        assert_eq!(search_of(seed, |layer, _, _| if layer == 1 { 0.2 } else { 0.0 }), []);
    }
}

#[test]
fn a_spot_and_a_streak_that_no_frame_shows_are_found_at_their_places() {
    let found = search_of(1, |layer, x, y| match layer {
        3.. if x.hypot(y) < 0.4 => 0.8 * SPREAD,
        5.. if (x - 22.0).abs() < 1.5 && (y - 0.6).abs() < 0.15 => -1.3 * SPREAD,
        _ => 0.0,
    });
    let [spot, streak] = [1, 2].map(|part| found.iter().find(|it| it.part == part).unwrap());
    let [from, to] = spot.ends;
    assert!(from == to && from.x_mm.hypot(from.y_mm) < 0.25 && spot.means[0] > 0.0, "{spot:?}");
    assert!(streak.ends[0] != streak.ends[1] && streak.means[0] < 0.0, "{streak:?}");
    assert!(streak.ends.iter().all(|end| (end.y_mm - 0.6).abs() < 0.2), "{streak:?}");
    assert_eq!([spot.layers, streak.layers], [[3, 6], [5, 6]]);
}

#[test]
fn a_grid_comes_back_from_its_bytes_and_from_no_others() {
    let (grid, bytes) = (layer(7, 1, |_, _| 0.0), layer(7, 1, |_, _| 0.0).to_bytes());
    assert_eq!(LayerGrid::from_bytes(&bytes), Some(grid));
    assert!(
        [0, 11, bytes.len() - 4].iter().all(|&len| LayerGrid::from_bytes(&bytes[..len]).is_none())
    );
}
