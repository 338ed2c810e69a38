//! Which axis of an array is time, and which are rows, columns and channels.

use meltwatch_frames::MAX_SIDE;

use crate::error::Cause;
use crate::formats::source::MAX_FRAMES;
use crate::options::TimeAxis;

/// The place of each axis in the array's shape.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Axes {
    /// `None` for an array that is one frame.
    pub(crate) time: Option<usize>,
    pub(crate) y: usize,
    pub(crate) x: usize,
    pub(crate) channel: Option<usize>,
}

/// What a shape allows.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Reading {
    Certain(Axes),
    /// Time may be the first axis or the last, and only the data can tell.
    Either {
        first: Axes,
        last: Axes,
    },
}

impl Reading {
    pub(crate) fn of(shape: &[u64], asked: Option<TimeAxis>) -> Result<Self, Cause> {
        let one = |channel| Ok(Self::Certain(Axes { time: None, y: 0, x: 1, channel }));
        let channel = match shape {
            [_, _] => return one(None),
            [_, _, 1..=4] => return one(Some(2)),
            [_, _, _] => None,
            [_, _, _, 1..=4] => Some(3),
            [_, 1..=4, _, _] => Some(1),
            [_, _, 1..=4, _] => Some(2),
            [1..=4, _, _, _] => Some(0),
            _ => return Err(format!("its shape is {shape:?}, not (frames, height, width)").into()),
        };
        let others: Vec<_> = (0..shape.len()).filter(|&axis| Some(axis) != channel).collect();
        let first = Axes { time: Some(others[0]), y: others[1], x: others[2], channel };
        let last = Axes { time: Some(others[2]), y: others[0], x: others[1], channel };
        let fits = |axes: Axes| shape[axes.y].max(shape[axes.x]) <= MAX_SIDE.into();
        let axes = match asked {
            Some(TimeAxis::First) => first,
            Some(TimeAxis::Last) => last,
            None if fits(last) && !fits(first) => last,
            None if fits(last) && last.oblong(shape) < 2.0 * first.oblong(shape) => {
                return Ok(Self::Either { first, last });
            }
            None => first,
        };
        match axes.frames(shape) {
            frames @ MAX_FRAMES.. => Err(format!("its header claims {frames} frames").into()),
            _ => Ok(Self::Certain(axes)),
        }
    }

    pub(crate) fn is_stack(self) -> bool {
        !matches!(self, Self::Certain(Axes { time: None, .. }))
    }

    /// The number of frames, if the shape alone gives it.
    pub(crate) fn frames(self, shape: &[u64]) -> Option<u64> {
        match self {
            Self::Certain(axes) => Some(axes.frames(shape)),
            Self::Either { first, last } => {
                Some(first.frames(shape)).filter(|&frames| frames == last.frames(shape))
            }
        }
    }
}

impl Axes {
    pub(crate) fn frames(self, shape: &[u64]) -> u64 {
        self.time.map_or(1, |axis| shape[axis])
    }

    /// A frame's longer side over its shorter one.
    pub(crate) fn oblong(self, shape: &[u64]) -> f64 {
        let (height, width) = (shape[self.y] as f64, shape[self.x] as f64);
        height.max(width) / height.min(width)
    }

    /// The same axes, in a shape of `rank` axes that is written backwards.
    pub(crate) fn reversed(self, rank: usize) -> Self {
        let flip = |axis| rank - 1 - axis;
        let (time, channel) = (self.time.map(flip), self.channel.map(flip));
        Self { time, y: flip(self.y), x: flip(self.x), channel }
    }
}

/// Finds the axis of time from a grid of values: `planes[a]` holds rows of `columns` values.
///
/// A co-axial camera keeps the pool in one place. The mean over time is therefore a picture that
/// explains most of the variance, while the mean over a side of the frames explains little.
pub(crate) fn steady_axis(planes: &[Vec<f64>], columns: usize) -> Option<TimeAxis> {
    let all = || planes.iter().flatten().copied();
    let total = variance(all());
    let over_first = (0..planes.first()?.len()).map(|at| mean(planes.iter().map(|p| p[at])));
    let rows = planes.iter().flat_map(|plane| plane.chunks(columns));
    let over_last = rows.map(|row| mean(row.iter().copied()));
    let (first, last) = (variance(over_first) / total, variance(over_last.clone()) / total);
    // Flicker and the noise of rows are steady along a row too, but they make no bright spot.
    let (centre, spread) = (mean(over_last.clone()), (last * total).sqrt());
    let skewness = mean(over_last.map(|value| ((value - centre) / spread).powi(3)));
    if last > 0.3 && last > 2.0 * first && first > 1e-9 && skewness > 1.0 {
        Some(TimeAxis::Last)
    } else {
        (first > 0.3 && first > last).then_some(TimeAxis::First)
    }
}

fn mean(values: impl Iterator<Item = f64>) -> f64 {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    sum / count
}

fn variance(values: impl Iterator<Item = f64> + Clone) -> f64 {
    let centre = mean(values.clone());
    mean(values.map(|value| (value - centre).powi(2)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shape_settles_the_axes_where_it_can() {
        let frames = |shape: &[u64]| Reading::of(shape, None).unwrap().frames(shape);
        assert_eq!(frames(&[600, 120, 128]), Some(600));
        assert_eq!(frames(&[120, 128, 95_000]), Some(95_000));
        assert_eq!(frames(&[120, 128, 3, 5000]), Some(5000));
        assert_eq!(frames(&[1, 600, 120, 128]), Some(600));
        assert_eq!(frames(&[120, 128, 3]), Some(1));
        assert_eq!(frames(&[120, 128, 600]), None);
        assert_eq!(frames(&[400, 80, 1024]), None);
    }

    #[test]
    fn what_is_no_stack_of_frames_is_refused_with_the_cause() {
        let cases: [(&[u64], _); 2] =
            [(&[64], "shape is [64]"), (&[9_000_000_000_000, 8, 8], "claims 9000000000000 frames")];
        for (shape, cause) in cases {
            let error = Reading::of(shape, None).unwrap_err().to_string();
            assert!(error.contains(cause), "{error}");
        }
    }
}
