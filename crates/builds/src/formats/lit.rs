//! Tells lit frames from dark ones without a model of the camera.

use meltwatch_frames::{FrameFormat, PixelFormat};

use crate::formats::source::{Source, spread, words};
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
        let peak = peak_of(levels);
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

/// Tells of each frame as it comes whether it is lit, without a dark one to compare with.
#[derive(Debug, Default)]
pub(crate) struct LitMeter {
    frames: u64,
    /// The background's level and noise.
    background: [f32; 2],
    /// The running mean of the peaks above that, in frames that have more than noise.
    usual: Option<f32>,
    unpacked: Vec<u16>,
}

impl LitMeter {
    /// The background is taken anew after so many frames, from so many pixels.
    const BACKGROUND: (u64, u64) = (256, 201);

    pub(crate) fn is_lit(&mut self, data: &[u8], format: FrameFormat) -> bool {
        let (is_due, is_bytes) =
            (self.frames.is_multiple_of(Self::BACKGROUND.0), format.pixels() == PixelFormat::Mono8);
        self.frames += 1;
        if is_due || !is_bytes {
            format.pixels().unpack(data, &mut self.unpacked);
        }
        if is_due {
            let places = spread(Self::BACKGROUND.1, self.unpacked.len() as u64);
            let mut sample = Vec::from_iter(places.map(|at| f32::from(self.unpacked[at as usize])));
            let [low, level] = [0.08, 0.4].map(|share| quantile(&mut sample, share));
            self.background = [level, (level - low).max(1.0)];
        }
        // A pool is many rows high.
        let width = format.width() as usize;
        let peak =
            if is_bytes { peak_of_rows(data, width) } else { peak_of_rows(&self.unpacked, width) };
        let [level, noise] = self.background;
        let above = peak as f32 - level;
        if above < 8.0 * noise {
            return false;
        }
        let usual = self.usual.get_or_insert(above);
        *usual += if above > *usual { 0.05 } else { 0.002 } * (above - *usual);
        above > 0.25 * *usual
    }
}

/// The highest level that three pixels in a row reach, in every third row.
fn peak_of_rows<T: Copy + Ord + Default + Into<u32>>(levels: &[T], width: usize) -> u32 {
    levels.chunks(width).step_by(3).map(peak_of).max().unwrap_or_default().into()
}

fn peak_of<T: Copy + Ord + Default>(levels: &[T]) -> T {
    let triples = levels.iter().zip(levels.iter().skip(1)).zip(levels.iter().skip(2));
    triples.fold(T::default(), |peak, ((&a, &b), &c)| peak.max(a.min(b).min(c)))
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
