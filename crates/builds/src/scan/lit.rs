//! Tells lit frames from dark ones without a model of the camera.

use meltwatch_frames::{FrameFormat, PixelFormat};

use crate::formats::source::{Source, words};
use meltwatch_frames::quantile;

/// The extremes of one frame.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Levels {
    floor: u32,
    /// The highest level that three pixels in a row reach, which a hot pixel cannot raise.
    peak: u32,
}

pub(crate) fn levels(data: &[u8], format: FrameFormat) -> Levels {
    fn of<T: Copy + Ord + Default + Into<u32>>(levels: &[T]) -> Levels {
        let triples = levels.iter().zip(levels.iter().skip(1)).zip(levels.iter().skip(2));
        let peak = triples.fold(T::default(), |peak, ((&a, &b), &c)| peak.max(a.min(b).min(c)));
        let floor = levels.iter().fold(peak, |floor, &level| floor.min(level));
        Levels { floor: floor.into(), peak: peak.into() }
    }
    match format.pixels() {
        PixelFormat::Mono8 => of(data),
        _ => of(&words(data, u16::from_le_bytes)),
    }
}

/// How far the lit frames of a recording stand out.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Contrast {
    floor: u32,
    /// The peak of the darkest frame, and that of a bright one.
    dark: u32,
    bright: u32,
}

impl Contrast {
    pub(crate) fn of(frames: &[Levels]) -> Self {
        let peaks = || frames.iter().map(|frame| frame.peak);
        Self {
            floor: frames.iter().map(|frame| frame.floor).min().unwrap_or(0),
            dark: peaks().min().unwrap_or(0),
            bright: quantile(peaks().collect::<Vec<_>>(), 0.95),
        }
    }

    /// Whether there are both lit frames and dark ones.
    pub(crate) fn is_clear(self) -> bool {
        2 * (self.dark - self.floor) < self.bright - self.floor
    }

    /// Means something only if the contrast is clear.
    fn is_lit(self, frame: Levels) -> bool {
        frame.peak > self.dark + (self.bright - self.dark) / 3
    }

    /// A test that needs no dark frame to compare with.
    pub(crate) fn is_above_floor(self, frame: Levels) -> bool {
        frame.peak > self.floor + (self.bright - self.floor) / 4
    }
}

/// Which of the frames at the rising `indices` show a pool; `None` for damaged ones.
pub(crate) fn lit_frames(
    source: &mut dyn Source,
    indices: impl Iterator<Item = u64>,
    ahead: bool,
) -> (Vec<Option<bool>>, Contrast) {
    let mut readable_from = 0;
    let frames = indices.map(|index| {
        if index < readable_from {
            return None;
        }
        let data = source.read(index, ahead).map_err(|lost| readable_from = index + lost.frames);
        Some(levels(&data.ok()?, source.format()))
    });
    let frames: Vec<_> = frames.collect();
    let contrast = Contrast::of(&frames.iter().flatten().copied().collect::<Vec<_>>());
    (frames.iter().map(|frame| frame.map(|frame| contrast.is_lit(frame))).collect(), contrast)
}
