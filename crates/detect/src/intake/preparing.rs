//! Follows one stream from frame to frame, and says how each is to be cropped.

use meltwatch_frames::{
    CameraState, CameraTracker, Crop, Frame, FrameError, HeadingTracker, Mounting, Pool, Position,
    Preparation, TailMeter,
};
use meltwatch_process::Conditions;
use serde::{Deserialize, Serialize};

use super::dropouts::Dropouts;
use super::following::{CentreLevel, RunningMean, SizeLevel};
use super::picture_check::PictureCheck;
use super::replay::ReplayCheck;
use super::{Commands, Crops, Machine, PictureState, PreparedFrame, PreparedFrames, Scan};

/// The lit frames that a note about the camera speaks of.
const NOTED_FRAMES: f32 = 20_000.0;

/// The state that preparing consecutive frames needs.
#[derive(Debug)]
pub struct Intake {
    pub(super) camera: CameraTracker,
    pub(super) expectation: Expectation,
    pub(super) pictures: Option<PictureCheck>,
    replay: Option<ReplayCheck>,
    /// The first and the latest layer with frames that repeat earlier ones.
    pub(super) repeated: Option<[u32; 2]>,
    tail: TailMeter,
    pub(crate) crops: Crops,
    mounting: Option<Mounting>,
    heading: HeadingTracker,
    dropouts: Dropouts,
    /// The latest frame, headed away from its tail, if it still waits for the next one's position.
    waiting: Option<(PreparedFrame, Crop)>,
    /// The pool's centre in the latest frame, if that was lit.
    centre_px: Option<[f32; 2]>,
    repeats: u32,
    age: u32,
}

/// What an [`Intake`] has learned of its stream, for another to go on with.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct IntakeState {
    camera: Option<CameraState>,
    scan: Scan,
    size: SizeLevel,
    centre: CentreLevel,
    shift_px: [RunningMean; 2],
}

/// What the process model expects of a stream, and how the stream has lately differed from that.
#[derive(Debug)]
pub(super) struct Expectation {
    pub(super) machine: Machine,
    usable: Commands,
    pub(super) scan: Scan,
    pub(super) size: SizeLevel,
    centre: CentreLevel,
    /// How far the pool is from where it was in training.
    pub(super) shift_px: [RunningMean; 2],
}

impl Intake {
    /// Of a frame's commands, only the `usable` ones shape its picture. With a `mounting`, frames
    /// that have positions are turned by those, and otherwise by the pool's tail.
    pub fn new(
        preparation: Preparation,
        mounting: Option<Mounting>,
        machine: &Machine,
        usable: Commands,
    ) -> Self {
        let pictures = machine.camera.and_then(|it| PictureCheck::new(preparation.optics, &it));
        Self {
            replay: pictures.as_ref().map(|_| ReplayCheck::new(&preparation.optics)),
            pictures,
            repeated: None,
            camera: CameraTracker::new(preparation.optics, machine.camera.as_ref()),
            expectation: Expectation {
                machine: machine.clone(),
                usable,
                scan: Scan::new(machine),
                size: SizeLevel::new(machine),
                centre: CentreLevel::new(&machine.timing),
                shift_px: [RunningMean::new(0.0, NOTED_FRAMES); 2],
            },
            tail: TailMeter::new(&preparation),
            crops: Crops::new(preparation, machine),
            mounting: mounting.filter(|_| usable.positions),
            heading: HeadingTracker::default(),
            dropouts: Dropouts::new(machine),
            waiting: None,
            centre_px: None,
            repeats: 0,
            age: u32::MAX,
        }
    }

    /// Takes the next frame and says whether it belongs in a window. If so, it reaches `prepared`
    /// now or with the next call, and its picture with [`Intake::render`].
    pub fn push(
        &mut self,
        frame: &Frame,
        prepared: &mut PreparedFrames,
    ) -> Result<bool, FrameError> {
        let info = frame.info;
        if self.expectation.scan.has_paused(&info) {
            if let Some(waiting) = self.waiting.take() {
                self.hand_on(waiting, None, prepared);
            }
            (self.heading, self.centre_px, self.age) = (HeadingTracker::default(), None, 0);
        }
        let corrected = self.camera.correct(frame)?;
        let against_plume = self.expectation.machine.plume.scaled(-1.0);
        let mut expected = self.expectation.advance(frame, corrected.map(|frame| frame.pool));
        if let Some(check) = &mut self.pictures {
            let agreement = || {
                let track = self.mounting?.in_frame(self.heading.arrival(info.position)?);
                Some(self.tail.away_from_tail(&corrected?).plus(against_plume).agreement(track))
            };
            check.examine(frame, corrected.map(|frame| frame.pool.centre_px), agreement);
            expected.picture = check.state;
        }
        let lit = corrected.map(|corrected| {
            // Along a straight track, the positions say all.
            let is_commanded = self.expectation.machine.camera.is_some()
                && self.mounting.is_some()
                && self.waiting.is_none()
                && info.position.is_some()
                && !self.heading.needs_next(info.position);
            let tail =
                (!is_commanded).then(|| self.tail.away_from_tail(&corrected).plus(against_plume));
            let (zoom, heading) = (expected.zoom(), tail.unwrap_or_default());
            let mut crop = corrected.crop(frame);
            (crop.zoom, crop.heading) = (zoom, heading);
            (crop, corrected.is_repeat)
        });
        if let Some(waiting) = self.waiting.take() {
            self.hand_on(waiting, info.position.filter(|_| lit.is_some()), prepared);
        }
        settle(prepared, expected.picture);
        if info.index == 0 {
            self.age = 0;
        }
        let before_px =
            std::mem::replace(&mut self.centre_px, lit.as_ref().map(|_| expected.centre_px));
        let Some((crop, is_repeat)) = lit else { return Ok(self.push_dark(expected, prepared)) };

        self.repeats = if is_repeat { self.repeats.saturating_add(1) } else { 0 };
        let is_frozen = self.replay.as_mut().is_some_and(|check| check.is_replay(frame))
            || self.repeats >= self.expectation.machine.rules.frozen_from;
        if is_frozen && self.replay.is_some() {
            self.repeated.get_or_insert([info.layer; 2])[1] = info.layer;
        }
        let before_px = before_px.unwrap_or(expected.centre_px);
        let frame = PreparedFrame {
            age: self.age,
            is_frozen,
            step_px: [0, 1].map(|axis| expected.centre_px[axis] - before_px[axis]),
            ..expected
        };
        self.age = self.age.saturating_add(1);
        self.dropouts.lit();
        match self.heading.needs_next(info.position) {
            true => self.waiting = Some((frame, crop)),
            false => self.hand_on((frame, crop), None, prepared),
        }
        Ok(true)
    }

    /// Makes the pictures that the `prepared` frames still lack.
    pub fn render(&mut self, prepared: &mut PreparedFrames) {
        self.crops.render(&mut prepared.pictures);
    }

    /// Spares making those pictures, for a caller that reads none.
    pub fn discard_pictures(&mut self) {
        self.crops.discard();
    }

    /// Says that the next frame does not follow on from the latest.
    pub fn interrupt(&mut self, prepared: &mut PreparedFrames) {
        if let Some(waiting) = self.waiting.take() {
            self.hand_on(waiting, None, prepared);
        }
        (self.heading, self.centre_px, self.age) = (HeadingTracker::default(), None, u32::MAX);
        self.camera.interrupt();
        self.dropouts.interrupt();
        self.expectation.scan.interrupt();
    }

    /// After [`Intake::interrupt`], lets the pictures that are still in doubt pass as sound.
    pub(crate) fn end_doubt(&mut self, prepared: &mut PreparedFrames) {
        self.pictures.iter_mut().for_each(PictureCheck::end_doubt);
        settle(prepared, PictureState::Sound);
    }

    pub(crate) fn state(&self) -> IntakeState {
        let Expectation { ref scan, size, centre, shift_px, .. } = self.expectation;
        IntakeState { camera: self.camera.state(), scan: scan.clone(), size, centre, shift_px }
    }

    /// Goes on from the `earlier` state of an intake for the same model.
    pub(crate) fn resume(&mut self, earlier: IntakeState) {
        let own = &mut self.expectation;
        (own.size, own.centre, own.shift_px) = (earlier.size, earlier.centre, earlier.shift_px);
        own.scan.resume(earlier.scan);
        earlier.camera.iter().for_each(|camera| self.camera.resume(camera));
    }

    /// Says that a few frames were lost, and that the track is taken to go on through them.
    pub fn bridge(&mut self, lost: u64) {
        if self.age > 0 {
            self.age = self.age.saturating_add(lost as u32);
        }
    }

    /// The scan of the frames so far.
    pub fn scan(&self) -> &Scan {
        &self.expectation.scan
    }

    fn push_dark(&mut self, frame: PreparedFrame, prepared: &mut PreparedFrames) -> bool {
        let is_missing = self.dropouts.dark(frame.info.power_w);
        (self.heading, self.age) =
            (HeadingTracker::default(), if is_missing { u32::MAX } else { 0 });
        if is_missing {
            self.crops.push(None, &mut prepared.pictures);
            prepared.frames.push(PreparedFrame { age: self.age, is_missing, ..frame });
        }
        is_missing
    }

    /// Turns a frame's crop to the scan. `next` is the position of the lit frame after it.
    fn hand_on(
        &mut self,
        (frame, mut crop): (PreparedFrame, Crop),
        next: Option<Position>,
        prepared: &mut PreparedFrames,
    ) {
        let heading = self.heading.advance(crop.heading, frame.info.position, next, self.mounting);
        let commanded = self.mounting.zip(heading.on_plate);
        crop.heading = commanded.map_or(heading.seen, |(mounting, step)| mounting.in_frame(step));
        prepared.frames.push(PreparedFrame { heading: crop.heading.unit(), ..frame });
        self.crops.push(Some(crop), &mut prepared.pictures);
    }
}

/// Gives the latest frames, if they were in doubt, the `state` that has been found.
fn settle(prepared: &mut PreparedFrames, state: PictureState) {
    if state != PictureState::InDoubt {
        let latest = prepared.frames.iter_mut().rev();
        latest
            .take_while(|it| it.picture == PictureState::InDoubt)
            .for_each(|it| it.picture = state);
    }
}

impl Expectation {
    /// Takes the next frame, with its pool if it is lit.
    fn advance(&mut self, frame: &Frame, pool: Option<Pool>) -> PreparedFrame {
        let (info, measured) = (frame.info, frame.measured);
        let (machine, given) = (&self.machine, Commands::of(&info).and(self.usable));
        let process = machine.processes.iter().find(|process| given.cover(process.commands));
        let now = self.scan.advance(&info, pool.is_some(), process.map_or(given, |p| p.commands));
        let mut frame = PreparedFrame { info, ..PreparedFrame::default() };
        let Some(process) = process else { return frame };

        let log_area = process.model.log_area(&now) + process.model.log_light(now.position);
        let expected = log_area - machine.area_px.ln();
        frame.expected = if expected.is_finite() { expected.clamp(-3.0, 3.0) } else { 0.0 };
        (frame.spread, frame.level) = (process.model.spread(), self.size.value());
        let area = (frame.expected + frame.level).exp();
        frame.departure = machine.sensors.departure(&measured, &now, area);
        if let Some(Pool { centre_px, area_px }) = pool {
            frame.size = (area_px.max(1e-3) / machine.area_px).ln() - frame.expected;
            self.size.add(frame.size);
            let placed =
                |now: &Conditions| process.placement?.centre_px(now).zip(process.placement);
            let placed = placed(&now).filter(|(at, _)| (at[0] + at[1]).is_finite());
            let trained_px = placed.map_or(machine.centre_px, |(at, _)| at);
            let misplaced = [0, 1].map(|axis| centre_px[axis] - trained_px[axis]);
            self.shift_px.iter_mut().zip(misplaced).for_each(|(mean, px)| mean.add(px));
            frame.centre_px = centre_px;
            if let Some((_, placement)) = placed {
                frame.offset_px = self.centre.add(misplaced, &now, &placement);
            }
        }
        frame
    }
}
