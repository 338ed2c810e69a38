//! Places the frames of a live camera, a few tracks after they were taken.

use std::collections::VecDeque;
use std::sync::Arc;

use meltwatch_frames::Frame;

use super::course::Course;
use super::edges::{Sighting, TIMED_FRAMES, period_ns};
use super::layer::LayerMatch;
use super::pace::Pace;
use crate::error::InFile;
use crate::formats::lit::LitMeter;
use crate::{BuildError, ScanVector, SlicerFile};

/// The frames that may wait for their places. They come out at once, so this is half of what a service
/// queues by default.
const HELD_BYTES: usize = 32 << 20;
const HELD_FRAMES: usize = 4096;

/// Whether the file is that of the job which is being printed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Trust {
    /// Frames wait as long as they can, and are then placed if all has fitted.
    Unproven,
    /// They are placed as soon as their tracks are beyond doubt.
    Proven,
    /// A layer has not matched. None is placed until one has, whole.
    Refuted,
}

/// Gives a live camera's frames their positions, powers and parts from a slicer's file.
///
/// Frames come out in the order in which they went in. One that cannot be placed for sure comes out as
/// it was. A frame's layer is that of the file.
pub struct Placer {
    job: SlicerFile,
    laser: u32,
    meter: LitMeter,
    trust: Trust,
    /// That of the latest layer that matched.
    pace: Option<Pace>,
    held: VecDeque<Frame>,
    /// The first frames of a layer, until they tell the camera's period.
    first: Vec<Sighting>,
    layer: Option<LayerMatch>,
}

impl Placer {
    /// Fails if the file's first layer has several lasers, and its options do not say which is filmed.
    pub fn new(job: SlicerFile) -> Result<Self, BuildError> {
        let first = job.layer(1)?;
        let only = first.iter().all(|it| it.laser == first[0].laser).then(|| first[0].laser);
        let laser = job.options().laser.or(only);
        let laser = laser
            .ok_or("it has several lasers; name this camera's with --laser")
            .reading(job.path())?;
        let (meter, held, first) = Default::default();
        Ok(Self { job, laser, meter, trust: Trust::Unproven, pace: None, held, first, layer: None })
    }

    /// Takes the next frame, and gives those that need wait no longer. A frame of another layer ends the
    /// one before.
    pub fn push(&mut self, frame: Frame) -> Vec<Frame> {
        let is_next = self.held.back().is_some_and(|latest| latest.info.layer != frame.info.layer);
        let mut ready = if is_next { self.end_layer() } else { Vec::new() };
        let (index, time_ns) = (frame.info.index, frame.info.time_ns);
        let sighting =
            Sighting { index, time_ns, is_lit: self.meter.is_lit(frame.data(), frame.format()) };
        let room = (HELD_BYTES / frame.data().len()).clamp(TIMED_FRAMES, HELD_FRAMES);
        self.held.push_back(frame);
        let Some(layer) = &mut self.layer else {
            self.first.push(sighting);
            if self.first.len() == TIMED_FRAMES {
                self.layer = Some(self.begin());
            }
            return ready;
        };
        if layer.see(sighting) && self.trust == Trust::Proven {
            layer.place_agreed();
        }
        if self.held.len() > room {
            if layer.place_agreed() && self.trust == Trust::Unproven {
                self.trust = Trust::Proven;
            }
            layer.release(room / 8, self.trust == Trust::Proven && self.pace.is_some());
        }
        // The last frame of a layer has to tell what was commanded in it.
        ready.extend(self.take(1));
        ready
    }

    /// Gives the frames that still wait.
    pub fn end_layer(&mut self) -> Vec<Frame> {
        let Some(number) = self.held.back().map(|frame| frame.info.layer) else {
            return Vec::new();
        };
        let mut layer = self.layer.take().unwrap_or_else(|| self.begin());
        let outcome = layer.finish();
        (self.trust, self.pace) = match &outcome.doubt {
            Some(doubt) => {
                tracing::warn!(
                    "layer {number} does not match {}: {doubt}",
                    self.job.path().display()
                );
                (Trust::Refuted, None)
            }
            None => (Trust::Proven, Some(outcome.pace)),
        };
        if let Some(last) = self.held.back_mut() {
            last.commanded = Some(outcome.commanded);
        }
        self.layer = Some(layer);
        let frames = self.take(0);
        self.layer = None;
        frames
    }

    /// A layer that cannot be read is watched all the same.
    fn begin(&mut self) -> LayerMatch {
        let number = self.held.back().map_or(0, |frame| frame.info.layer);
        let read = self.job.layer(number).inspect_err(|error| tracing::warn!("{error}"));
        let vectors: Arc<[ScanVector]> = read.unwrap_or_default().into();
        let mut layer = LayerMatch::new(
            Course::new(vectors, self.laser),
            period_ns(&self.first),
            self.pace.as_ref(),
        );
        self.first.drain(..).for_each(|frame| _ = layer.see(frame));
        layer
    }

    /// The frames that have their commands, but for the latest so many that are `kept`.
    fn take(&mut self, kept: usize) -> Vec<Frame> {
        let Some(LayerMatch { commands, .. }) = &mut self.layer else { return Vec::new() };
        let count = commands.len().min(self.held.len().saturating_sub(kept));
        let mut frames = Vec::from_iter(self.held.drain(..count));
        for (Frame { info, .. }, command) in frames.iter_mut().zip(commands.drain(..count)) {
            if self.trust != Trust::Refuted {
                (info.position, info.part) =
                    (info.position.or(command.position), info.part.or(command.part));
                info.power_w = info.power_w.or(command.power_w);
            }
        }
        frames
    }
}
