//! Sorts a camera's frames into dark ones and prepared pictures.

use meltwatch_frames::{
    Compass, Direction, Frame, FrameError, FrameInfo, Heading, Mounting, Position, Preparation,
    Preparer,
};

/// Dark frames with the laser commanded on that are still normal, beside the first of each run. A
/// pool takes a moment to form, and commands and frames are seldom matched exactly.
const DARK_GRACE: f32 = 3.0;
/// How much of that each lit frame earns back. A pool that keeps dropping out uses it up.
const GRACE_PER_LIT: f32 = 0.25;
/// Exact repeats of a lit frame from which the camera counts as frozen. A video may hold one.
const FROZEN_FROM: u32 = 2;

/// What is known about a prepared picture.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Shot {
    /// Its frame.
    pub info: FrameInfo,
    /// Lit frames before it in its track; `u32::MAX` if the track's start was not seen.
    pub age: u32,
    /// The scan's direction, where there is a pool.
    pub heading: Option<Heading>,
    /// Whether it repeats the frames before it.
    pub frozen: bool,
}

impl Shot {
    /// Whether the laser was commanded on and there is no pool.
    pub fn is_missing(&self) -> bool {
        self.heading.is_none()
    }
}

/// Prepared pictures in time order.
#[derive(Debug, Clone, Default)]
pub struct Reel {
    /// The pictures, one after another.
    pub pictures: Vec<u8>,
    /// One for each picture.
    pub shots: Vec<Shot>,
}

/// The state that preparing consecutive frames needs.
#[derive(Debug)]
pub struct Intake {
    preparer: Preparer,
    mounting: Option<Mounting>,
    black: Vec<u8>,
    compass: Compass,
    /// The latest frame, if it was lit.
    latest: Option<Frame>,
    /// Whether that frame still waits for the next one's position.
    waiting: bool,
    repeats: u32,
    age: u32,
    /// Whether the latest frame was dark with the laser on.
    dark_while_on: bool,
    grace_used: f32,
}

impl Intake {
    /// Turns frames by their commanded positions if `mounting` is given, else by the pool's tail.
    pub fn new(preparation: Preparation, mounting: Option<Mounting>) -> Self {
        Self {
            preparer: Preparer::new(preparation),
            mounting,
            black: vec![preparation.level(0.0); preparation.side.pow(2)],
            compass: Compass::default(),
            latest: None,
            waiting: false,
            repeats: 0,
            age: u32::MAX,
            dark_while_on: false,
            grace_used: 0.0,
        }
    }

    /// Takes the next frame and says whether it belongs in a window. If so, it reaches `reel` now
    /// or with the next call. A frame that is refused changes nothing.
    pub fn push(&mut self, frame: &Frame, reel: &mut Reel) -> Result<bool, FrameError> {
        let lit = self.preparer.load(frame)?;
        if self.waiting {
            self.release(frame.info.position.filter(|_| lit), reel);
            self.preparer.load(frame)?;
        }
        if frame.info.index == 0 {
            self.age = 0;
        }
        if !lit {
            return Ok(self.push_dark(frame.info, reel));
        }
        let repeated = self.latest.as_ref().is_some_and(|latest| latest.data() == frame.data());
        self.repeats = if repeated { self.repeats.saturating_add(1) } else { 0 };
        self.latest = Some(frame.clone());
        (self.dark_while_on, self.grace_used) = (false, (self.grace_used - GRACE_PER_LIT).max(0.0));
        self.waiting = self.compass.needs_next(frame.info.position);
        if !self.waiting {
            self.render(frame.info, None, reel);
        }
        Ok(true)
    }

    /// Says that the next frame does not follow on from the latest.
    pub fn interrupt(&mut self, reel: &mut Reel) {
        if self.waiting {
            self.release(None, reel);
        }
        (self.compass, self.latest) = (Compass::default(), None);
        (self.age, self.dark_while_on, self.grace_used) = (u32::MAX, false, 0.0);
    }

    fn push_dark(&mut self, info: FrameInfo, reel: &mut Reel) -> bool {
        (self.compass, self.latest, self.age) = (Compass::default(), None, 0);
        let commanded_on = info.power_w.is_some_and(|power_w| power_w > 0.0);
        let goes_on = std::mem::replace(&mut self.dark_while_on, commanded_on) && commanded_on;
        if !commanded_on {
            self.grace_used = 0.0;
        } else if goes_on {
            self.grace_used = (self.grace_used + 1.0).min(DARK_GRACE + 1.0);
        }
        let missing = goes_on && self.grace_used > DARK_GRACE;
        if missing {
            self.age = u32::MAX;
            reel.pictures.extend_from_slice(&self.black);
            reel.shots.push(Shot { info, age: self.age, heading: None, frozen: false });
        }
        missing
    }

    fn release(&mut self, next: Option<Position>, reel: &mut Reel) {
        self.waiting = false;
        if let Some(frame) = self.latest.clone()
            && self.preparer.load(&frame).is_ok()
        {
            self.render(frame.info, next, reel);
        }
    }

    fn render(&mut self, info: FrameInfo, next: Option<Position>, reel: &mut Reel) {
        let heading = self.compass.advance(
            self.preparer.away_from_tail(),
            info.position,
            next,
            self.mounting,
        );
        let commanded: Option<Direction> =
            self.mounting.zip(heading.on_plate).map(|(mounting, step)| mounting.in_frame(step));
        self.preparer.render(commanded.unwrap_or(heading.seen), &mut reel.pictures);
        reel.shots.push(Shot {
            info,
            age: self.age,
            heading: Some(heading),
            frozen: self.repeats >= FROZEN_FROM,
        });
        self.age = self.age.saturating_add(1);
    }
}
