//! Fits the part of a picture that the scan explains, by ridge regression of each pixel.

use meltwatch_detect::parts::{Appearance, TERMS};
use meltwatch_spc::quantile;

use crate::sample::Sample;
use crate::windows::spread;

/// The most pictures that are fitted.
const MOST_PICTURES: usize = 8000;
/// The ridge, as a variance of the terms, and as so many more pictures that show no effect.
const RIDGE: (f32, f32) = (0.005, 20.0);
/// The second fit keeps this share of the pictures: those that the first explains best.
const KEPT: f64 = 0.92;
/// Sweeps of Gauss and Seidel's method.
const SWEEPS: usize = 100;

/// Fits to the pictures numbered `fitted`, which may hold faults.
pub(crate) fn fit(sample: &Sample, fitted: &[usize]) -> Appearance {
    let mut chosen = spread(fitted, MOST_PICTURES);
    chosen.retain(|&at| !sample.prepared.frames[at].is_missing);
    if chosen.is_empty() {
        return Appearance::default();
    }
    let (first, mean) = regress(sample, &chosen);
    let miss = |&at: &usize| {
        let mut picture = sample.pictures(at, 1).to_vec();
        first.remove(&sample.prepared.frames[at..=at], &mut picture);
        picture.iter().zip(&mean).map(|(&level, mean)| (f32::from(level) - mean).powi(2)).sum()
    };
    let misses: Vec<f32> = chosen.iter().map(miss).collect();
    let most = quantile(&misses, KEPT) as f32;
    let kept = chosen.into_iter().zip(misses).filter(|&(_, miss)| miss <= most).map(|(at, _)| at);
    regress(sample, &kept.collect::<Vec<_>>()).0
}

/// The model, and the mean picture.
fn regress(sample: &Sample, chosen: &[usize]) -> (Appearance, Vec<f32>) {
    let terms: Vec<_> =
        chosen.iter().map(|&at| Appearance::terms(&sample.prepared.frames[at])).collect();
    let (share, pixels) = (1.0 / chosen.len() as f32, sample.pictures(0, 1).len());
    let range = |term: usize| {
        let values = terms.iter().map(|row| row[term]);
        let [least, most] = [f32::min, f32::max].map(|end| values.clone().reduce(end));
        [least.unwrap_or(0.0), share * values.sum::<f32>(), most.unwrap_or(0.0)]
    };
    let ranges: Vec<_> = (0..TERMS).map(range).collect();

    let add = |sums: &mut [f32], factor: f32, values: &[f32]| {
        sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += factor * value);
    };
    let (mut mean, mut among) = (vec![0.0; pixels], [[0.0; TERMS]; TERMS]);
    let mut with_pixels = vec![vec![0.0; pixels]; TERMS];
    for (&at, row) in chosen.iter().zip(&terms) {
        let picture: Vec<_> = sample.pictures(at, 1).iter().map(|&level| level.into()).collect();
        let centred: [f32; TERMS] = std::array::from_fn(|term| row[term] - ranges[term][1]);
        add(&mut mean, share, &picture);
        for (term, value) in centred.into_iter().enumerate() {
            add(&mut among[term], share * value, &centred);
            add(&mut with_pixels[term], share * value, &picture);
        }
    }

    let (ridge, mut slopes) = (RIDGE.0 + RIDGE.1 * share, vec![vec![0.0; pixels]; TERMS]);
    for term in (0..TERMS).cycle().take(SWEEPS * TERMS) {
        let mut left = with_pixels[term].clone();
        for other in (0..TERMS).filter(|&other| other != term) {
            add(&mut left, -among[term][other], &slopes[other]);
        }
        slopes[term] = left.iter().map(|value| value / (among[term][term] + ridge)).collect();
    }
    (Appearance { ranges, slopes: slopes.concat() }, mean)
}

#[cfg(test)]
mod tests {
    use meltwatch_frames::Direction;

    use super::*;

    #[test]
    fn what_follows_the_heading_is_removed_and_a_fault_is_not() {
        let mut sample = Sample::blank(&[3000]);
        sample.prepared.pictures.clear();
        for (at, frame) in sample.prepared.frames.iter_mut().enumerate() {
            let angle = (at / 50) as f32 * 1.17;
            frame.heading = Direction { x: angle.cos(), y: angle.sin() };
            let fault = if (1000..1040).contains(&at) { 90.0 } else { 0.0 };
            let levels = [100.0 + 30.0 * (angle - 1.0).cos(), 50.0 + fault];
            sample.prepared.pictures.extend(levels.map(|level: f32| level.round() as u8));
        }
        let appearance = fit(&sample, &(0..3000).collect::<Vec<_>>());
        appearance.remove(&sample.prepared.frames, &mut sample.prepared.pictures);
        for (at, picture) in sample.prepared.pictures.chunks(2).enumerate() {
            let fault = if (1000..1040).contains(&at) { 90 } else { 0 };
            assert!(picture[0].abs_diff(100) <= 3 && picture[1] == 50 + fault, "{at}: {picture:?}");
        }
    }
}
