//! The picture of where the network found a window unusual.

use super::{Class, Readout};

/// Grey levels for each standard deviation of a pixel's residual over the window.
const CONTRAST: f32 = 16.0;
/// The share of that which is shown where the classifier found nothing.
const ELSEWHERE: f32 = 0.25;
/// The grey levels that mark the place of the strongest evidence, however small the residual is.
const MARK: f32 = 48.0;

/// The residual, brought out where the classifier's evidence lies: 128 is normal, more is brighter.
pub(crate) fn attention_picture(readout: Readout) -> Vec<u8> {
    let (side, root_frames) = (readout.map.len().isqrt(), (readout.squares.len() as f32).sqrt());
    let [lasting, motion] = [Class::Lasting, Class::Motion].map(|class| readout.evidence_of(class));
    let most = readout.evidence.iter().copied().fold(f32::MIN, f32::max);
    let cells: Vec<_> = lasting.iter().zip(motion).map(|(a, b)| (a.max(*b) - most).exp()).collect();
    let level = |(at, sum): (usize, &f32)| {
        let z = sum / root_frames;
        let Some(share) = interpolate(&cells, [at % side, at / side], side) else {
            return 128.0 + CONTRAST * z;
        };
        128.0 + (ELSEWHERE + (1.0 - ELSEWHERE) * share) * CONTRAST * z + share * MARK * z.tanh()
    };
    readout.map.iter().enumerate().map(|pixel| level(pixel) as u8).collect()
}

/// The value at a `pixel` of a picture with this `side`, which the square of `cells` covers.
fn interpolate(cells: &[f32], pixel: [usize; 2], side: usize) -> Option<f32> {
    let count = cells.len().isqrt();
    let last = count.checked_sub(1)?;
    let [x, y] = pixel.map(|at| {
        let place = ((at as f32 + 0.5) * count as f32 / side as f32 - 0.5).max(0.0);
        [(place as usize, 1.0 - place.fract()), (last.min(place as usize + 1), place.fract())]
    });
    let row = |row: usize| x.iter().map(|(at, share)| share * cells[row * count + at]).sum::<f32>();
    Some(y.iter().map(|&(at, share)| share * row(at)).sum())
}

#[test]
fn an_even_residual_shows_most_where_the_evidence_is() {
    // Four cells of 4×4 pixels, with evidence of motion in the top right one.
    let mut evidence = [-9.0; 8];
    evidence[4 + 1] = 5.0;
    let picture = |evidence| {
        attention_picture(Readout {
            bottleneck: &[],
            evidence,
            squares: &[0.0],
            excess: &[],
            map: &[-1.0; 64],
        })
    };
    let marked = picture(&evidence);
    assert_eq!([marked[7], marked[0], marked[63]], [75, 123, 123]);
    assert_eq!(picture(&[]), [112; 64]);
}
