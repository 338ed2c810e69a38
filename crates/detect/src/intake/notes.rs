//! Says how a stream differs from training in ways that are no fault of the process.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::Intake;

/// Lit frames from which their mean is worth a note.
const LEAST_FRAMES: f32 = 200.0;
/// The least shift of the pool, in pixels, and the least change in its size that are noted.
const NOTABLE_PX: f32 = 0.75;
const NOTABLE_SIZE: f32 = 0.05;
/// The factor by which frame rates may differ and still be the same.
const SAME_RATE: f32 = 1.05;

/// What a [`Note`] is about.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Topic {
    /// The pool sits elsewhere in the frame.
    PoolShift,
    /// The black level has changed.
    BlackLevel,
    /// Pixels are stuck, or carry a counter or text.
    MaskedPixels,
    /// Grey levels lay beyond the camera's depth.
    Depth,
    /// The pools are larger or smaller than expected.
    PoolSize,
    /// The camera runs at another rate.
    FrameRate,
    /// The frames were compressed with loss, and those in training were not.
    Lossy,
    /// The build has places, powers or tracks that training had not.
    BeyondTraining,
    /// The model cannot search the parts for faint flaws.
    NoSearch,
    /// The frames of a layer do not match its commands, and have no positions.
    Unplaced,
    /// Something has moved steadily over the prints of one job.
    Trend,
    /// One laser differs from the others.
    Laser,
    /// The pictures are not those of a camera as it was trained, or repeat earlier ones.
    Picture,
}

impl Topic {
    /// Whether the stated false-signal rate may not hold. The detector allows for the others.
    pub fn is_warning(self) -> bool {
        matches!(self, Self::FrameRate | Self::Lossy | Self::BeyondTraining | Self::Picture)
    }
}

/// One way in which a stream differs from the builds that the model was trained on.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Note {
    /// What it is about.
    pub topic: Topic,
    /// The fact, as in "the pool sits 3 px to the left of where it was trained".
    pub message: String,
}

impl Note {
    /// A note.
    pub fn new(topic: Topic, message: impl Into<String>) -> Self {
        Self { topic, message: message.into() }
    }
}

impl fmt::Display for Note {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl Intake {
    /// How the frames so far differ from those in training.
    pub fn notes(&self) -> Vec<Note> {
        let (machine, scan) = (&self.expectation.machine, &self.expectation.scan);
        let [x, y] = self.expectation.shift_px;
        let is_settled = x.count >= LEAST_FRAMES;
        let notes = [
            (Topic::PoolShift, shift([x.value, y.value]).filter(|_| is_settled)),
            (Topic::BlackLevel, self.black_level()),
            (Topic::MaskedPixels, self.masked_pixels()),
            (Topic::Depth, depth(self.camera.clipped_frames())),
            (Topic::PoolSize, size(self.expectation.size.value()).filter(|_| is_settled)),
            (Topic::FrameRate, scan.rate_hz().zip(machine.timing.rate_hz).and_then(rate)),
        ];
        let notes = notes.into_iter().filter_map(|(topic, note)| Some(Note::new(topic, note?)));
        let beyond = scan.coverage().beyond(&machine.coverage).into_iter();
        let beyond = beyond.map(|note| Note::new(Topic::BeyondTraining, note));
        self.picture_notes().into_iter().chain(notes).chain(beyond).collect()
    }

    /// Where the camera has failed to show the process, and why.
    pub fn picture_notes(&self) -> Vec<Note> {
        let found = self.pictures.iter().flat_map(|check| &check.found);
        let found = found.map(|(fault, layers)| (fault.to_string(), *layers));
        let repeated = self.repeated.map(|layers| {
            (
                "frames repeat earlier ones; check for a frozen camera or a buffer that replays"
                    .to_owned(),
                layers,
            )
        });
        let note = |(fault, [first, last]): (String, [u32; 2])| {
            let layers = if first == last {
                format!("layer {first}")
            } else {
                format!("layers {first} to {last}")
            };
            Note::new(
                Topic::Picture,
                format!("camera trouble: {fault} (seen in {layers}; such frames are not judged)"),
            )
        };
        found.chain(repeated).map(note).collect()
    }

    /// For an intake that was made for these very frames: also what is odd about all of them.
    pub fn own_picture_notes(&self) -> Vec<Note> {
        let oddity = self.pictures.as_ref().and_then(|check| check.oddity());
        let oddity =
            oddity.map(|fault| Note::new(Topic::Picture, format!("camera trouble: {fault}")));
        oddity.into_iter().chain(self.picture_notes()).collect()
    }

    fn black_level(&self) -> Option<String> {
        let (offset, noise) = (self.camera.black_offset(), self.expectation.machine.camera?.noise);
        let way = if offset > 0.0 { "higher" } else { "lower" };
        let levels = counted(offset.abs().round() as u64, "grey level");
        (offset.abs() >= (0.3 * noise).max(0.5))
            .then(|| format!("the black level is {levels} {way} than in training"))
    }

    fn masked_pixels(&self) -> Option<String> {
        let (pixels, camera) = (self.camera.masked_pixels(), self.expectation.machine.camera?);
        let before = if camera.has_bad_pixels { "some too" } else { "none" };
        let pixels = (pixels > 0).then(|| counted(pixels as u64, "pixel"))?;
        Some(format!(
            "a mask covers {pixels} for being stuck, a counter or text; training had {before}"
        ))
    }
}

fn counted(count: u64, thing: &str) -> String {
    format!("{count} {thing}{}", if count == 1 { "" } else { "s" })
}

fn shift([x, y]: [f32; 2]) -> Option<String> {
    let way = |px: f32, [less, more]: [&str; 2]| {
        let way = if px < 0.0 { less } else { more };
        (px.abs() >= 0.5).then(|| format!("{:.0} px {way}", px.abs().max(1.0)))
    };
    let ways = [way(y, ["above", "below"]), way(x, ["to the left of", "to the right of"])];
    let ways = ways.into_iter().flatten().collect::<Vec<_>>().join(" and ");
    (x.hypot(y) >= NOTABLE_PX).then(|| format!("the pool sits {ways} where it was trained"))
}

fn depth(frames: u64) -> Option<String> {
    let frames = (frames > 0).then(|| counted(frames, "frame"))?;
    Some(format!("{frames} had a grey level beyond the camera's depth, which was cut down to it"))
}

fn size(level: f32) -> Option<String> {
    let (percent, way) =
        (100.0 * level.exp_m1().abs(), if level > 0.0 { "larger" } else { "smaller" });
    (level.abs() >= NOTABLE_SIZE).then(|| {
        format!("the latest pools look {percent:.0} % {way} than training leads one to expect")
    })
}

fn rate((seen, trained): (f32, f32)) -> Option<String> {
    ((seen / trained).max(trained / seen) > SAME_RATE).then(|| {
        format!(
            "the camera runs at {seen:.0} frames/s and was trained at {trained:.0}, so the \
             false-signal rate will not hold; train at this rate"
        )
    })
}
