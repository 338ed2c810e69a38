//! What format 2 takes out of each picture beside the backdrop: a regression of each pixel on the scan.

use meltwatch_frames::Direction;
use meltwatch_frames::vectors::vectorised;

use crate::intake::PreparedFrame;

/// The terms that each pixel is regressed on.
const TERMS: usize = 9;

/// What each pixel is expected to have above its mean. The default explains nothing.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Appearance {
    /// For each term, its least, its mean and its greatest value in training.
    pub(crate) ranges: Vec<[f32; 3]>,
    /// For each term, a picture of the grey levels that one unit of it adds.
    pub(crate) slopes: Vec<f32>,
}

impl Appearance {
    /// The harmonics of the heading, the zoom, their products, and the start of a track. The finer
    /// a term is, the smaller, so that it takes more data to give it weight.
    fn terms(frame: &PreparedFrame) -> [f32; TERMS] {
        let Direction { x: cos, y: sin } = frame.heading;
        let (cos2, sin2) = (0.5 * (cos * cos - sin * sin), cos * sin);
        let (zoom, start) = (4.0 * frame.zoom().ln(), 2.0 / (1.0 + frame.age as f32));
        [cos, sin, cos2, sin2, zoom, 0.5 * zoom * zoom, 0.5 * zoom * cos, 0.5 * zoom * sin, start]
    }

    /// Adds what it explains of `frame` to `levels`.
    pub(crate) fn add(&self, frame: &PreparedFrame, levels: &mut [f32]) {
        let terms = Self::terms(frame).into_iter().zip(&self.ranges);
        for ((term, &[least, mean, most]), slopes) in terms.zip(self.slopes.chunks(levels.len())) {
            let term = term.max(least).min(most) - mean;
            vectorised(
                #[inline(always)]
                || {
                    levels
                        .iter_mut()
                        .zip(slopes)
                        .for_each(|(sum, slope)| *sum = term.mul_add(*slope, *sum));
                },
            );
        }
    }

    /// Whether it is for pictures of so many `pixels`, or for none.
    pub(super) fn fits(&self, pixels: usize) -> bool {
        self.slopes.is_empty() || [self.ranges.len(), self.slopes.len()] == [TERMS, TERMS * pixels]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::intake::{Backdrop, CELLS_PER_PIXEL};

    #[test]
    fn any_number_of_pictures_lose_what_the_plain_formula_gives() {
        let wave = |len: usize| (0..len).map(|at| 9.0 * (1.7 * at as f32).sin()).collect();
        for (side, count) in [(5, 1), (9, 6), (12, 7)] {
            let (pixels, width) = (side * side, CELLS_PER_PIXEL * side);
            let (backdrop, slopes): (Vec<_>, Vec<_>) = (wave(width * width), wave(TERMS * pixels));
            let backdrop = Backdrop(backdrop);
            let appearance = Appearance { ranges: vec![[-0.7, 0.1, 0.8]; TERMS], slopes };
            let frame = |at: usize| PreparedFrame {
                heading: Direction { x: (0.3 + at as f32).cos(), y: (0.3 + at as f32).sin() },
                expected: 0.1 * at as f32,
                is_missing: at == 2,
                ..PreparedFrame::default()
            };
            let frames: Vec<_> = (0..count).map(frame).collect();
            let before: Vec<_> = (0..count * pixels).map(|at| (at * at % 251) as u8).collect();
            let mut after = before.clone();
            backdrop
                .remove_with(&frames, &mut after, |frame, levels| appearance.add(frame, levels));

            for (at, (&before, &after)) in before.iter().zip(&after).enumerate() {
                let (frame, pixel) = (&frames[at / pixels], at % pixels);
                let [x, y] =
                    [pixel % side, pixel / side].map(|at| at as f32 - 0.5 * (side - 1) as f32);
                let Direction { x: cos, y: sin } = frame.heading.scaled(2.0 * frame.zoom());
                let [column, row] = [x * cos - y * sin, x * sin + y * cos].map(|offset| {
                    ((0.5 * (width - 1) as f32 + offset).round() as usize).min(width - 1)
                });
                let terms =
                    Appearance::terms(frame).into_iter().enumerate().map(|(term, value)| {
                        (value.clamp(-0.7, 0.8) - 0.1) * appearance.slopes[term * pixels + pixel]
                    });
                let explained = backdrop.0[row * width + column] + terms.sum::<f32>();
                let expected = f32::from(before) - if frame.is_missing { 0.0 } else { explained };
                assert!((f32::from(after) - expected.clamp(0.0, 255.0)).abs() < 0.501, "{at}");
            }
        }
    }
}
