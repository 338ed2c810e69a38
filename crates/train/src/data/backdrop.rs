//! Fits the light that keeps its place in the camera.

use meltwatch_detect::internal::{Backdrop, BackdropCells, CELLS_PER_PIXEL};
use meltwatch_spc::quantile;

use crate::data::sample::Sample;
use crate::data::windows::spread;

/// The most pictures that are fitted.
const MOST_PICTURES: usize = 6000;
/// The ridge, as the weight of so many more pixels that show nothing.
const RIDGE: f32 = 20.0;
/// The share of the pictures that are fitted: those nearest the mean, which leaves faults out.
const KEPT: f64 = 0.92;
/// Times that the backdrop and the mean picture are each fitted to what the other leaves.
const ROUNDS: usize = 3;

/// Fits to the pictures numbered `fitted`, which may hold faults.
pub(crate) fn fit(sample: &Sample, fitted: &[usize]) -> Backdrop {
    let mut chosen = spread(fitted, MOST_PICTURES);
    chosen.retain(|&at| !sample.prepared.frames[at].is_missing);
    if chosen.is_empty() {
        return Backdrop::default();
    }
    let pixels = sample.pictures(0, 1).len();
    let mut backdrop = vec![0.0; CELLS_PER_PIXEL.pow(2) * pixels];
    let (mean, weights) = moments(&less_backdrop(sample, &chosen, &backdrop));
    let miss = |&at: &usize| {
        let apart = sample.pictures(at, 1).iter().zip(&mean).map(|(&v, mean)| f32::from(v) - mean);
        apart.zip(&weights).map(|(apart, weight)| weight * apart * apart).sum()
    };
    let misses: Vec<f32> = chosen.iter().map(miss).collect();
    let most = quantile(&misses, KEPT) as f32;
    let kept = chosen.into_iter().zip(misses).filter(|&(_, miss)| miss <= most);
    let chosen: Vec<_> = kept.map(|(at, _)| at).collect();

    for _ in 0..ROUNDS {
        let (mean, weights) = moments(&less_backdrop(sample, &chosen, &backdrop));
        backdrop = fit_backdrop(sample, &chosen, &mean, &weights);
    }
    Backdrop(backdrop)
}

fn less_backdrop(sample: &Sample, chosen: &[usize], backdrop: &[f32]) -> Vec<Vec<f32>> {
    let mut cells = BackdropCells::new(sample.pictures(0, 1).len().isqrt());
    let less = |&at: &usize| {
        let pixels = sample.pictures(at, 1).iter().zip(cells.of(&sample.prepared.frames[at]));
        pixels.map(|(&level, &cell)| f32::from(level) - backdrop[cell as usize]).collect()
    };
    chosen.iter().map(less).collect()
}

/// Each pixel's mean, and one over its variance.
fn moments(pictures: &[Vec<f32>]) -> (Vec<f32>, Vec<f32>) {
    let (share, pixels) = (1.0 / pictures.len() as f32, pictures[0].len());
    // One grey level, so that a saturated pixel does not weigh without bound.
    let (mut mean, mut variance) = (vec![0.0; pixels], vec![1.0; pixels]);
    pictures.iter().for_each(|picture| add(&mut mean, share, picture));
    for picture in pictures {
        for (sum, (level, mean)) in variance.iter_mut().zip(picture.iter().zip(&mean)) {
            *sum += share * (level - mean) * (level - mean);
        }
    }
    (mean, variance.into_iter().map(f32::recip).collect())
}

/// The weighted mean of what the pictures have above `mean`, in and around each cell.
fn fit_backdrop(sample: &Sample, chosen: &[usize], mean: &[f32], weights: &[f32]) -> Vec<f32> {
    let (side, width) = (mean.len().isqrt(), CELLS_PER_PIXEL * mean.len().isqrt());
    let (mut cells, mut sums) = (BackdropCells::new(side), vec![[0.0; 2]; width * width]);
    for &at in chosen {
        let pixels = sample.pictures(at, 1).iter().zip(cells.of(&sample.prepared.frames[at]));
        for ((&level, &cell), (mean, weight)) in pixels.zip(mean.iter().zip(weights)) {
            sums[cell as usize][0] += weight * (f32::from(level) - mean);
            sums[cell as usize][1] += weight;
        }
    }
    let near = |at: usize| at.saturating_sub(1)..(at + 2).min(width);
    let smoothed = |at: usize| {
        let around = near(at / width).flat_map(|y| near(at % width).map(move |x| y * width + x));
        // Cells that few pixels have seen stay near 0.
        let [sum, weight] =
            around.fold([0.0, RIDGE], |[a, b], at| [a + sums[at][0], b + sums[at][1]]);
        sum / weight
    };
    (0..width * width).map(smoothed).collect()
}

fn add(sums: &mut [f32], factor: f32, values: &[f32]) {
    sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += factor * value);
}

#[cfg(test)]
mod tests {
    use meltwatch_frames::Direction;

    use super::*;

    #[test]
    fn a_glow_that_keeps_its_place_in_the_camera_is_removed_and_a_fault_is_not() {
        let mut sample = Sample::blank(&[3000]);
        sample.prepared.pictures.clear();
        let faulty = 1000..1040;
        for (at, frame) in sample.prepared.frames.iter_mut().enumerate() {
            let (sin, cos) = ((at / 50) as f32 * 1.17).sin_cos();
            frame.heading = Direction { x: cos, y: sin };
            sample.prepared.pictures.extend((0..400).map(|pixel| {
                let [x, y] = [pixel % 20, pixel / 20].map(|at| at as f32 - 9.5);
                let (right, down) = (x * cos - y * sin - 4.0, x * sin + y * cos + 5.0);
                let fault = if faulty.contains(&at) && pixel == 30 { 90.0 } else { 0.0 };
                (50.0 + 30.0 * (-(right * right + down * down) / 12.0).exp() + fault) as u8
            }));
        }
        let backdrop = fit(&sample, &(0..3000).collect::<Vec<_>>());
        backdrop.remove(&sample.prepared.frames, &mut sample.prepared.pictures);
        for at in 0..3000 {
            for (pixel, level) in sample.pictures(at, 1).iter().enumerate() {
                let fault = if faulty.contains(&at) && pixel == 30 { 90 } else { 0 };
                let apart = level.abs_diff(sample.pictures(0, 1)[pixel] + fault);
                assert!(apart <= 8, "pixel {pixel} of {at} is {apart} off");
            }
        }
    }
}
