//! What a caller can choose about reading.

use std::fmt;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::str::FromStr;

use crate::error::Cause;

/// How to read a build.
#[derive(Debug, Clone, Default)]
pub struct ReadOptions {
    /// Read only these layers.
    pub layers: Option<LayerRange>,
    /// Stop at the first damaged frame or file, missing layer or frames that are passed over,
    /// instead of leaving a gap.
    pub strict: bool,
}

impl ReadOptions {
    pub(crate) fn wants(&self, layer: u32) -> bool {
        self.layers.is_none_or(|range| range.contains(layer))
    }
}

/// Answers to what some files leave open. Each is needed only where a message asks for it.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct FormatOptions {
    /// The path, or the end of the path, of the frames in an HDF5 or `.npz` file.
    pub dataset: Option<String>,
    /// The channel of a TIFF file or an array, counted from 1.
    pub channel: Option<NonZeroUsize>,
    /// Which axis of an array counts the frames. `None` decides from the shape and the data.
    pub time_axis: Option<TimeAxis>,
    /// The levels that a video uses. `None` decides from its tag and its data.
    pub video_range: Option<VideoRange>,
    /// How a slicer's file goes with the frames.
    pub job: JobOptions,
}

/// How a slicer's file goes with a camera's frames.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct JobOptions {
    /// The file. `None` takes the one among the build's files.
    pub file: Option<PathBuf>,
    /// Its layer that the first layer of frames shows. `None` decides from the numbers and the frames.
    pub first_layer: Option<u32>,
    /// The laser that the camera follows, from 1. `None` decides from the frames.
    pub laser: Option<u32>,
    /// The power of the vectors that have none.
    pub power_w: Option<f32>,
    /// Their speed, likewise.
    pub speed_mm_s: Option<f32>,
}

/// Which axis of an array counts the frames.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum TimeAxis {
    /// (frames, height, width), as is usual in Python.
    First,
    /// (height, width, frames), as is usual in MATLAB.
    Last,
}

/// The levels that a video uses for black and white.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum VideoRange {
    /// 0 to 255. Levels are read as stored.
    Full,
    /// 16 to 235. Levels are stretched to the full range.
    Limited,
}

/// How the files of one build become grey levels.
#[derive(Debug, Clone, Default)]
pub(crate) struct Decoding {
    pub(crate) options: FormatOptions,
    /// The highest value seen in the build's arrays of floats or long integers.
    pub(crate) peak: f64,
}

impl Decoding {
    /// Which of `count` channels to read, from 0. They are not the colours of one picture.
    pub(crate) fn channel(&self, count: usize) -> Result<usize, Cause> {
        match self.options.channel.map(NonZeroUsize::get) {
            None if count == 1 => Ok(0),
            None => Err(format!(
                "it has {count} channels; name that of the melt pool with --channel, from 1"
            )
            .into()),
            Some(channel) if channel <= count => Ok(channel - 1),
            Some(channel) => Err(format!("it has no channel {channel}, only {count}").into()),
        }
    }
}

/// Layer numbers with both ends included, written `5`, `5-10`, `5-` or `-10`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct LayerRange {
    first: u32,
    last: u32,
}

impl LayerRange {
    /// Whether `layer` lies in the range.
    pub fn contains(self, layer: u32) -> bool {
        (self.first..=self.last).contains(&layer)
    }
}

/// The text is no [`LayerRange`].
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("write one layer (5), a rising range (5-10) or an open one (5-)")]
#[non_exhaustive]
pub struct ParseLayerRangeError;

impl FromStr for LayerRange {
    type Err = ParseLayerRangeError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let end = |text: &str| match text.trim() {
            "" => Ok(None),
            number => number.parse().map(Some).map_err(|_| ParseLayerRangeError),
        };
        let (first, last) = text.split_once('-').unwrap_or((text, text));
        let (first, last) = (end(first)?, end(last)?);
        let range = Self { first: first.unwrap_or(0), last: last.unwrap_or(u32::MAX) };
        if first.or(last).is_none() || range.first > range.last {
            return Err(ParseLayerRangeError);
        }
        Ok(range)
    }
}

impl fmt::Display for LayerRange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.first, self.last) {
            (first, last) if first == last => write!(f, "{first}"),
            (first, u32::MAX) => write!(f, "{first}-"),
            (first, last) => write!(f, "{first}-{last}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranges_include_both_ends() {
        let cases: [(_, &[u32]); 4] =
            [("2", &[2]), ("2-3", &[2, 3]), ("3-", &[3, 4]), ("-2", &[1, 2])];
        for (text, expected) in cases {
            let range: LayerRange = text.parse().unwrap();
            assert_eq!((1..=4).filter(|&n| range.contains(n)).collect::<Vec<_>>(), expected);
            assert_eq!(range.to_string().parse(), Ok(range));
        }
    }

    #[test]
    fn nonsense_is_refused() {
        for text in ["", "-", "5-2", "a", "1-2-3", "1,2"] {
            assert!(text.parse::<LayerRange>().is_err(), "{text}");
        }
    }
}
