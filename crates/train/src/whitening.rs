//! Fits the network's first layer.

use meltwatch_detect::internal::{OFFSET, STEP};
use meltwatch_kernel::Whitening;
use meltwatch_spc::{Covariance, Hotelling, Rows, SpcError, quantile};

use crate::Omitted;
use crate::data::sample::{Sample, mirror};
use crate::data::windows::spread;

/// The most pictures that are fitted.
const MOST_PICTURES: usize = 1400;
/// The share of them that is kept, each time that the farthest are left out as faults.
const KEPT: f64 = 0.96;
/// The share of each mode that is taken out of a picture. The rest is for the decoder to rebuild.
const REMOVED: f32 = 0.85;
/// No pixel is taken to vary less than this many grey levels, and no number of the context less
/// than this.
const LEAST_SPREAD: (f32, f32) = (1.5, 0.1);

/// Fits so many `modes` to the pictures numbered `fitted`, half of them mirrored.
pub(crate) fn fit(
    sample: &Sample,
    fitted: &[usize],
    modes: usize,
    without: &[Omitted],
) -> Result<Whitening, SpcError> {
    let (chosen, pixels) = (spread(fitted, MOST_PICTURES), sample.pictures(0, 1).len());
    let picture = |(number, &at): (usize, &usize)| {
        let mut picture = sample.pictures(at, 1).to_vec();
        if number % 2 == 1 {
            mirror(&mut picture);
        }
        Vec::from_iter(picture.into_iter().map(f32::from))
    };
    let mut pictures: Vec<_> = chosen.iter().enumerate().map(picture).collect();
    let (mean, weight) = standard(&pictures, LEAST_SPREAD.0);
    let distance = |picture: &[f32]| {
        let apart =
            picture.iter().zip(&mean).zip(&weight).map(|((it, mean), weight)| (it - mean) * weight);
        apart.map(f32::abs).sum::<f32>()
    };
    keep_nearest(&mut pictures, distance);
    let fit = |pictures: &[Vec<f32>]| {
        Hotelling::fit(Rows::new(&pictures.concat(), pixels)?, modes, Covariance::Sample)
    };
    // A fault in few pixels is still among them. It becomes a mode of its own, which would hide it.
    let first = fit(&pictures)?;
    keep_nearest(&mut pictures, |picture| first.t2(picture));
    let components = fit(&pictures)?;
    let (mean, rows) = components.parts();
    let squared = |row: &[f32]| row.iter().map(|value| value * value).sum::<f32>();
    let removed = if without.contains(&Omitted::Whitening) { 0.0 } else { REMOVED };
    let mut removal: Vec<_> = rows.chunks(pixels).map(|row| removed / squared(row)).collect();
    for picture in &mut pictures {
        let taken: Vec<_> =
            components.whiten(picture).zip(&removal).map(|(m, by)| m * by).collect();
        for (taken, row) in taken.into_iter().zip(rows.chunks(pixels)) {
            picture.iter_mut().zip(row).for_each(|(level, row)| *level -= taken * row);
        }
    }
    // A few pictures span fewer modes.
    let mut rows = rows.to_vec();
    rows.resize(modes * pixels, 0.0);
    removal.resize(modes, 0.0);

    let contexts: Vec<_> = chosen.iter().map(|&at| sample.contexts[at].to_vec()).collect();
    let (mut context_mean, mut context_weight) = standard(&contexts, LEAST_SPREAD.1);
    [STEP, OFFSET].into_iter().for_each(|pair| context_mean[pair].fill(0.0));
    if without.contains(&Omitted::Context) {
        context_weight.fill(0.0);
    }
    let (_, weight) = standard(&pictures, LEAST_SPREAD.0);
    Ok(Whitening {
        mean: mean.to_vec(),
        modes: rows,
        removal,
        weight,
        context_mean,
        context_weight,
    })
}

fn keep_nearest(pictures: &mut Vec<Vec<f32>>, distance: impl Fn(&[f32]) -> f32) {
    let most =
        quantile(&Vec::from_iter(pictures.iter().map(|picture| distance(picture))), KEPT) as f32;
    pictures.retain(|picture| distance(picture) <= most);
}

/// The mean of each column of `rows`, and one over its spread, which is at least `least`. The spread
/// comes from the mean absolute deviation, which sparks hardly move.
pub(crate) fn standard(rows: &[Vec<f32>], least: f32) -> (Vec<f32>, Vec<f32>) {
    let mean_of = |value: &dyn Fn(usize, f32) -> f32| {
        let mut sums = vec![0.0; rows[0].len()];
        for row in rows {
            for (column, (sum, &it)) in sums.iter_mut().zip(row).enumerate() {
                *sum += value(column, it) / rows.len() as f32;
            }
        }
        sums
    };
    let mean = mean_of(&|_, value| value);
    let spreads =
        mean_of(&|column, it| std::f32::consts::FRAC_PI_2.sqrt() * (it - mean[column]).abs());
    (mean, spreads.into_iter().map(|spread| 1.0 / least.hypot(spread)).collect())
}
